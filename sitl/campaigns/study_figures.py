"""The study's figures, as PNG files and as one report."""

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from companion.analysis import page
from sitl.campaigns.batch import Result
from spinhold.whole_files import whole_file, write_whole

CAMERAS = ("frames", "events")
REPORT = "report.html"
_HELD = "held"


def write_study_report(rows: list[Result], out: Path) -> Path:
    """A flight that could not be flown is listed, and the figures are drawn from the others."""
    parts: list[page.Html] = [page.note("Simulated, on the built-in board. Errors are against the truth.")]
    if errors := [f"{row['name']}: {row['error']}" for row in rows if "error" in row]:
        parts.append(page.verdict(f"{len(errors)} flights could not be flown", "; ".join(errors), "bad"))
    if hovers := [row for row in rows if row["experiment"] == "hover"]:
        plot = _shown(
            _hover_figure(hovers), out / "hover.png", "A dot for each seed; lines join the medians."
        )
        parts.append(page.section("Hover by light", page.columns(plot, _hover_table(hovers))))
    if papers := [row for row in rows if row["experiment"] == "paper"]:
        method = page.note("A drill fades the motor out over 2 s. Compare with the hovers at the same light.")
        parts.append(page.section("The paper's law and filter", _hover_table(papers), method))
    if tracks := [
        _shown(_track_figure(row), out / f"{row['experiment']}-{row['camera']}.png", _track_caption(row))
        for row in rows
        if "track" in row
    ]:
        parts.append(page.section("Setpoints, from above", page.columns(*tracks, least_px=300)))
    for filters in (row["filters"] for row in rows if "filters" in row):
        plots = (
            _shown(_filter_time_figure(filters), out / "filters-by-time.png", "At the paper's gains."),
            _shown(
                _filter_gain_figure(filters), out / "filters-by-gain.png", "In the spin; I is scaled with P."
            ),
        )
        parts.append(page.section("Both complementary filters on one flight's IMU", page.columns(*plots)))
    if images := [
        page.picture(
            (out / row["image"]).read_bytes(), row["name"], f"{row['camera']}, {row['light_lux']} lux"
        )
        for row in rows
        if "image" in row and (out / row["image"]).is_file()
    ]:
        legend = page.note("The last within 3 s of the failure. Green features persist; blue ones are new.")
        parts.append(page.section("What the tracker saw", page.columns(*images, least_px=240), legend))
    flights = [(row["name"], _fate(row), _metres(row.get("tracking_rmse_m")), row["command"]) for row in rows]
    parts.append(page.section("Every flight", page.table(("flight", "result", "RMSE", "repeat it"), flights)))
    write_whole(out / REPORT, page.page("Frames against events", *parts))
    return out / REPORT


def _fate(row: Result) -> str:
    """A hover counts as held only if it lasted, and had a position throughout."""
    lost = row.get("vision_lost_s") is not None
    if row["outcome"] == "holding":
        return "vision lost" if lost else _HELD if row["tracking_rmse_m"] is not None else "never settled"
    return f"vision lost, {row['outcome']}" if lost else row["outcome"]


def _metres(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f} m"


def _shown(drawing: Figure, path: Path, caption: str) -> page.Html:
    with whole_file(path) as file:
        drawing.savefig(file, format="png", dpi=130, metadata={"Software": None})
    return page.picture(path.read_bytes(), path.stem, caption)


def _by_light(hovers: list[Result], camera: str) -> dict[int, list[Result]]:
    lights_lux = sorted({row["light_lux"] for row in hovers}, reverse=True)
    return {
        lux: [row for row in hovers if (row["camera"], row["light_lux"]) == (camera, lux)]
        for lux in lights_lux
    }


def _held_errors_m(rows: list[Result]) -> list[float]:
    return [row["tracking_rmse_m"] for row in rows if _fate(row) == _HELD]


def _hover_table(hovers: list[Result]) -> page.Html:
    lines = []
    for camera in CAMERAS:
        for lux, rows in _by_light(hovers, camera).items():
            errors_m = _held_errors_m(rows)
            figures = [float(pick(errors_m)) if errors_m else None for pick in (np.median, np.max)]
            fates = "; ".join(f"{count} {fate}" for fate, count in Counter(map(_fate, rows)).most_common())
            lines.append((camera, lux, fates, *map(_metres, figures)))
    return page.table(("camera", "lux", "flights", "median RMSE", "worst"), lines)


def _hover_figure(hovers: list[Result]) -> Figure:
    drawing, (errors, held) = page.new_figure(5.5, 4.2, 2)
    for camera, colour, shift in zip(CAMERAS, page.COLOURS, (-0.08, 0.08), strict=False):
        groups = _by_light(hovers, camera)
        places = np.arange(len(groups)) + shift
        errors_m = [_held_errors_m(rows) for rows in groups.values()]
        for place, values in zip(places, errors_m, strict=True):
            errors.plot([place] * len(values), values, ".", color=colour)
        errors.plot(places, [np.median(v) if v else np.nan for v in errors_m], color=colour, label=camera)
        held.bar(places + shift, list(map(len, errors_m)), 0.3, color=colour)
        held.set_xticks(range(len(groups)), [str(lux) for lux in groups])
    errors.set(ylabel="RMSE when held (m)", ylim=(0, None))
    errors.legend(frameon=False)
    held.set(xlabel="illuminance (lux)", ylabel="flights that held")
    held.locator_params(axis="y", integer=True)
    return drawing


def _track_figure(row: Result) -> Figure:
    drawing, (axes,) = page.new_figure(3.8, 3.8)
    for name, style in (("truth", "-"), ("estimate", "-"), ("reference", "--")):
        north_m, east_m = np.reshape(row["track"][name], (-1, 2)).T
        axes.plot(east_m, north_m, style, linewidth=1.2, label=name)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", "datalim")
    drawing.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return drawing


def _track_caption(row: Result) -> str:
    error = _metres(row["tracking_rmse_m"])
    return f"{row['experiment']}, {row['camera']}, {row['light_lux']} lux: {_fate(row)}, RMSE {error}"


def _filter_time_figure(filters: Result) -> Figure:
    drawing, (axes,) = page.new_figure(5.5, 3.0)
    for kind in ("corrected", "standard"):
        axes.plot(filters["times_s"], filters[kind]["errors_deg"], linewidth=1.2, label=kind)
    axes.set(xlabel="time from the failure (s)", ylabel="tilt error (degrees)", ylim=(0, None))
    axes.legend(frameon=False)
    return drawing


def _filter_gain_figure(filters: Result) -> Figure:
    drawing, (axes,) = page.new_figure(5.5, 3.0)
    for kind in ("corrected", "standard"):
        axes.semilogx(filters["gains_p"], np.array(filters[kind]["rms_deg"], float), "o-", label=kind)
    axes.axvline(filters["paper_gain_p"], color=page.MUTED, linestyle=":", label="the paper's gain")
    axes.set(xlabel="gain P", ylabel="RMS tilt error (degrees)", ylim=(0, None))
    axes.legend(frameon=False)
    return drawing
