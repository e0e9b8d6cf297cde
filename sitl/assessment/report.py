"""An envelope in words, in parts of a page, and as JSON."""

import json
import math
import re
from dataclasses import asdict, fields
from pathlib import Path

from companion.analysis import page
from companion.preflight.records import ASSESSMENT_FILE
from sitl.assessment.claims import CONFIDENCE, SHARE, Claim
from sitl.assessment.envelope import DESCENDS_MPS, Envelope
from sitl.assessment.evidence import went_wrong
from sitl.assessment.plots import failures_plot
from sitl.campaigns.batch import Result
from spinhold.whole_files import write_together

_VERDICTS: dict[str, tuple[str, page.Tone]] = {
    "lands": ("It lands after losing a rotor", "good"),
    "descends": ("Do not count on a landing after it loses a rotor", "bad"),
    "crashes": ("It crashes after losing a rotor", "bad"),
    "unknown": ("It is not known whether it lands after losing a rotor", "neutral"),
}
_BULK = "notices", "planted", "at_failure", "at_takeover"
_MOST_CRASHES = 100
NOT_KNOWN = "not known"
BAND_HEADER = ("speed, up to", "least safe height", "stopping distance", "flights")


def headline(found: Envelope) -> str:
    return (
        f"{_VERDICTS[found.verdict][0]}: {found.landed} of {found.flights} simulated failures ended in "
        "a landing."
    )


def confidence(found: Envelope) -> str:
    low, high = math.floor(100 * found.lands.low()), math.ceil(100 * found.lands.high())
    return (
        f"Of failures like these, at least {low} % land, and at most {high} %. Each such bound holds with "
        f"{100 * CONFIDENCE:.0f} % confidence. To say that it lands, or that a place is safe, takes at least "
        f"{100 * SHARE:.0f} %."
    )


def touchdowns(found: Envelope) -> list[tuple[str, str]]:
    return [
        ("touchdown speed, median", shown(found.touchdown_median_mps, "m/s")),
        ("touchdown speed, worst", shown(found.touchdown_worst_mps, "m/s")),
        (f"arrive at {DESCENDS_MPS:g} m/s or less", str(found.slowed)),
    ]


def figures(found: Envelope) -> list[tuple[str, str]]:
    """The last two come from the vehicle's file."""
    load = "payload to spare" if found.payload_kg >= 0 else "too heavy for a sure landing, by"
    return [
        *touchdowns(found),
        ("thrust margin", f"{found.thrust_margin:.2f}"),
        (load, f"{abs(found.payload_kg):g} kg"),
    ]


def band_rows(found: Envelope) -> list[tuple[str, ...]]:
    return [
        (
            f"{band.speed_mps if band.fastest_mps is None else band.fastest_mps:g} m/s",
            shown(band.least_safe_height_m, "m"),
            shown(band.stopping_distance_m, "m"),
            str(band.flights),
        )
        for band in found.bands
    ]


def limits_table(found: Envelope) -> list[tuple[str, ...]]:
    """The header, and a row for each band that was flown."""
    rows = zip(found.bands, band_rows(found), strict=True)
    return [
        (*BAND_HEADER, "highest flown"),
        *((*row, shown(band.highest_m, "m")) for band, row in rows if band.flights),
    ]


def cell(claim: Claim) -> page.Html:
    """It breaks only before its bounds."""
    return page.unbroken(*re.split(r" (?=\()", str(claim) if claim.total else "not flown"))


def shown(value: float | None, unit: str) -> str:
    return NOT_KNOWN if value is None else f"{value:.1f} {unit}"


def banner(found: Envelope) -> page.Html:
    return page.verdict(headline(found), confidence(found), _VERDICTS[found.verdict][1])


def limits(found: Envelope, rows: list[Result]) -> page.Html:
    header, *table = limits_table(found)
    meaning = (
        f"From the least safe height up to the highest flown, at least {100 * SHARE:.0f} % land. At least "
        f"{math.floor(100 * found.within.low())} % come down within the stopping distance, crashes too. "
        'Nothing higher or faster was flown, and "not known" does not mean that there is no limit.'
    )
    return page.columns(
        page.section("Limits", page.table(header, table), page.note(meaning)),
        page.section("Each failure", page.figure(failures_plot(found, rows), "Height against speed")),
    )


def crashes(heading: str, rows: list[Result]) -> page.Html:
    """Of these flights, each that went wrong, with the command that flies it again."""
    wrong = list(filter(went_wrong, rows))
    lines = [
        page.stack(
            page.paragraph(
                f"Seed {row.get('seed')}, {row['altitude_m']:g} m, {row['speed_mps']:g} m/s: "
                f"{row.get('cause') or row.get('error') or row['outcome']}"
            ),
            page.code(row.get("command", "")),
        )
        for row in wrong[:_MOST_CRASHES]
    ]
    if len(wrong) > _MOST_CRASHES:
        lines.append(page.note(f"{ASSESSMENT_FILE} has the other {len(wrong) - _MOST_CRASHES}."))
    return page.section(heading, *lines) if lines else page.Html()


def without_bulk(rows: list[Result]) -> list[Result]:
    return [{key: value for key, value in row.items() if key not in _BULK} for row in rows]


def write_files(out: Path, found: Envelope, rows: list[Result], more: dict[str, object], html: str) -> None:
    plain = {item.name: getattr(found, item.name) for item in fields(found) if item.name != "outcomes"}
    claims = {name: getattr(found, name).data() for name in ("lands", "slowed", "within")}
    data = {"version": 1, **plain, **claims, "bands": [asdict(band) for band in found.bands], **more}
    text = json.dumps(data | {"results": without_bulk(rows)}, indent=1) + "\n"
    write_together({out / ASSESSMENT_FILE: text, out / "report.html": html})


def write_assessment(
    out: Path, found: Envelope, rows: list[Result], parts: list[page.Html], more: dict[str, object]
) -> None:
    """An envelope's own page, with no safety case around it. `parts` and `more` are a plan's forecast."""
    body = banner(found), page.tiles(figures(found)), *parts, limits(found, rows)
    write_files(
        out,
        found,
        rows,
        more,
        page.page("Spinhold assessment", *body, crashes("Those that did not land", rows)),
    )
