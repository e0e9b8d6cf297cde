"""An assessment in words, as a page, and as JSON."""

import json
from dataclasses import asdict
from pathlib import Path

from matplotlib.figure import Figure

from companion.analysis import page
from sitl.assessment.envelope import Envelope
from sitl.campaigns.batch import Result
from spinhold.whole_files import write_whole

_VERDICTS: dict[str, tuple[str, page.Tone]] = {
    "lands": ("It lands after losing a rotor", "good"),
    "descends": ("It slows the fall, but do not count on a landing", "neutral"),
    "crashes": ("It crashes after losing a rotor", "bad"),
}
_METHOD = (
    "Simulated on the built-in board, with the flaws of a real vehicle and with a range sensor. "
    "Nothing here has flown on hardware. The limits are the worst that these flights showed."
)
BAND_HEADER = ("speed, up to", "least safe height", "stopping distance", "flights")


def headline(found: Envelope) -> str:
    return (
        f"{_VERDICTS[found.verdict][0]}: {found.landed} of {found.flights} simulated failures ended in "
        "a landing."
    )


def figures(found: Envelope) -> list[tuple[str, str]]:
    payload = (
        ("payload to spare", f"{found.payload_kg:g} kg")
        if found.payload_kg >= 0
        else ("too heavy for a sure landing, by", f"{-found.payload_kg:g} kg")
    )
    return [
        ("touchdown speed, median", _shown(found.touchdown_median_mps, "m/s")),
        ("touchdown speed, worst", _shown(found.touchdown_worst_mps, "m/s")),
        ("thrust margin", f"{found.thrust_margin:.2f}"),
        payload,
    ]


def band_rows(found: Envelope) -> list[tuple[str, ...]]:
    return [
        (
            f"{band.speed_mps:g} m/s",
            _shown(band.least_safe_height_m, "m"),
            _shown(band.stopping_distance_m, "m"),
            str(band.flights),
        )
        for band in found.bands
    ]


def write_assessment(
    out: Path, found: Envelope, rows: list[Result], parts: list[page.Html], more: dict[str, object]
) -> None:
    """`parts` and `more` are a plan's forecast, for the page and for the JSON."""
    flights = [
        {key: value for key, value in row.items() if key not in ("notices", "planted")} for row in rows
    ]
    write_whole(
        out / "assessment.json",
        json.dumps({"version": 1, **asdict(found), **more, "results": flights}, indent=1) + "\n",
    )
    crashes = [
        (
            row.get("seed", ""),
            f"{row['altitude_m']} m",
            f"{row['speed_mps']} m/s",
            row.get("cause") or row.get("error", ""),
        )
        for row in rows
        if row.get("outcome") != "landed"
    ]
    html = page.page(
        "Spinhold assessment",
        page.verdict(headline(found), _METHOD, _VERDICTS[found.verdict][1]),
        page.tiles(figures(found)),
        *parts,
        page.columns(
            page.section("Limits", page.table(BAND_HEADER, band_rows(found))),
            page.section("Each failure", page.figure(_scatter(found, rows), "Height against speed")),
        ),
        *(
            [
                page.section(
                    "Those that did not land", page.table(("seed", "height", "speed", "cause"), crashes)
                )
            ]
            if crashes
            else []
        ),
    )
    write_whole(out / "report.html", html)


def _shown(value: float | None, unit: str) -> str:
    return "none found" if value is None else f"{value:.1f} {unit}"


def _scatter(found: Envelope, rows: list[Result]) -> Figure:
    drawing, (axes,) = page.new_figure(5.4, 3.6)
    for label, style, colour in (("landed", "o", page.COLOURS[2]), ("did not", "X", page.COLOURS[1])):
        chosen = [row for row in rows if (row.get("outcome") == "landed") == (label == "landed")]
        axes.plot(
            [row["speed_mps"] for row in chosen],
            [row["altitude_m"] for row in chosen],
            style,
            color=colour,
            label=label,
        )
    heights_m = [band.least_safe_height_m or float("nan") for band in found.bands]
    axes.stairs(
        heights_m,
        [0.0, *(band.speed_mps for band in found.bands)],
        baseline=None,
        color=page.INK,
        label="least safe height",
    )
    axes.set(xlabel="speed at the failure (m/s)", ylabel="height (m)", ylim=0)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return drawing
