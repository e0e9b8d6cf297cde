"""Writes report.html for a simulated flight, a real one or a replay."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from companion.analysis import page
from companion.analysis.audit import HEADINGS
from companion.analysis.flight_folder import MAX_LINES, FlightFolder, read_folder
from companion.analysis.out_folder import is_our_page
from companion.analysis.report_figures import histories, time_origin_s, top_view, tracked_png
from companion.analysis.timeline import timeline_rows
from companion.analysis.trajectory import position_errors_m, rms
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.whole_files import write_whole

_OUTCOMES: dict[str, tuple[str, page.Tone]] = {
    "landed": ("Landed", "good"),
    "holding": ("Still flying", "good"),
    "completed": ("Healthy flight completed", "good"),
    "crashed": ("Crashed", "bad"),
}
_AUTOPILOTS = {"builtin": "simulated on the built-in board", "px4": "simulated on PX4 SITL"}
_TILES = (
    ("tracking_rmse_m", "tracking error, RMS", "{:.3f} m"),
    ("altitude_loss_m", "height lost", "{:.2f} m"),
    ("max_tilt_deg", "largest tilt", "{:.0f}°"),
    ("spin_rad_s", "spin", "{:.1f} rad/s"),
    ("tilt_error_rms_deg", "tilt error, RMS", "{:.1f}°"),
    ("touchdown_speed_mps", "ground contact", "{:.2f} m/s"),
    ("impact_energy_j", "energy at contact", "{:.1f} J"),
    ("true_margin", "true thrust margin", "{:.2f}"),
    ("corrected_tilt_rms_deg", "corrected filter against the autopilot's tilt, RMS", "{:.1f}°"),
    ("standard_tilt_rms_deg", "standard filter against the autopilot's tilt, RMS", "{:.1f}°"),
    ("sharpness_gain", "sharpness with compensation", "{:.2f} times"),
    ("imu_samples", "IMU samples", "{:,.0f}"),
    ("frames", "frames", "{:,.0f}"),
    ("events", "events", "{:,.0f}"),
)
_NOTES = (("problems", "Problems in the data"), ("missing", "Not estimated"), ("assumed", "Assumed"))
_MOST_IMAGES = 4


def write_report(folder: Path) -> Path:
    """From whichever of summary.json, truth.csv, estimate.csv and flight.mcap the folder holds."""
    with locked(folder) if folder.is_dir() else nullcontext():
        return _write_report(folder)


def _write_report(folder: Path) -> Path:
    flight = read_folder(folder)
    above, history = top_view(flight), histories(flight)
    timeline = timeline_rows(flight)
    texts = [page.section("Timeline", page.table(("time", "from failure", ""), timeline))] if timeline else []
    texts += _notes(flight)
    if above:
        texts = [page.columns(page.section("From above", page.figure(above, "Top view")), page.stack(*texts))]
    parts = [_verdict(flight), *_misses(flight), page.tiles(_figures(flight)), *texts]
    if history:
        parts.append(
            page.section(
                "Over time", history, page.note("Time is in seconds. Drag to move, and scroll to zoom.")
            )
        )
    if rows := list(flight.audit.rows()):
        legend = page.note(
            "Innovations of one standard deviation, RMS, are as large as the estimator expects."
        )
        parts.append(page.section("The estimator's sources", page.table(HEADINGS, rows), legend))
    parts += _pictures(flight, folder)
    if flight.summary:
        parts.append(page.section("summary.json", page.table(("key", "value"), _summary_rows(flight))))
    name = flight.summary.get("source") or flight.summary.get("scenario")
    title = f"Spinhold report: {name if isinstance(name, str) else folder.resolve().name}"
    path = folder.with_suffix(".html") if folder.is_file() else folder / "report.html"
    if path.is_file() and not is_our_page(path):
        raise InputError(f"{path}: not written by Spinhold, and this would overwrite it; move it first")
    write_whole(path, page.page(title, *parts))
    return path


def _verdict(flight: FlightFolder) -> page.Html:
    summary = flight.summary
    headline, tone = _OUTCOMES.get(str(summary.get("outcome")), ("Recorded flight", "neutral"))
    details = [summary.get("cause")]
    logged = flight.account.failure.failed_motor if flight.account.failure else None
    if motor := flight.number("failed_motor") or flight.number("detected_motor") or logged:
        was_sound = "failed_motor" in summary and not flight.number("failed_motor")
        details.append(
            f"motor {motor:.0f} was named, and had not failed" if was_sound else f"motor {motor:.0f} failed"
        )
    if summary.get("gyro_saturated"):
        headline, tone = "The gyro saturated", "bad"
    elif "imu_samples" in summary:
        headline = "Replayed"
    details += [summary.get("format"), _AUTOPILOTS.get(str(summary.get("autopilot")))]
    if (seed := flight.number("seed")) is not None:
        details.append(f"seed {seed:.0f}")
    if not len(flight.truth):
        details.append("no ground truth: every figure is an estimate")
    return page.verdict(headline, " · ".join(str(detail) for detail in details if detail), tone)


def _misses(flight: FlightFolder) -> Iterator[page.Html]:
    if lines := flight.entries("misses"):
        yield page.verdict("Not as its scenario expects", "; ".join(map(str, lines)), "bad")


def _figures(flight: FlightFolder) -> Iterator[tuple[str, str]]:
    failure_s = flight.number("failure_s")
    if "detection_delay_s" in flight.summary and flight.number("detection_delay_s") is None:
        failure_s = None  # the motor that was named had not failed
    for key, label in (("detected_s", "to detect"), ("takeover_s", "to take over")):
        if failure_s is not None and (t_s := flight.number(key)) is not None:
            yield label, f"{1e3 * (t_s - failure_s):.0f} ms"
    for key, label, style in _TILES:
        if (value := flight.number(key)) is not None and (value or key not in ("frames", "events")):
            yield label, style.format(value)
    if not len(flight.truth):
        yield from flight.account.figures()
    if (error_m := rms(position_errors_m(flight.estimate, flight.truth))) is not None:
        yield "estimate's error, RMS", f"{error_m:.3f} m"


def _notes(flight: FlightFolder) -> Iterator[page.Html]:
    for key, heading in _NOTES:
        if lines := flight.entries(key) + (flight.problems if key == "problems" else []):
            yield page.section(heading, page.bullets(lines))


def _pictures(flight: FlightFolder, folder: Path) -> Iterator[page.Html]:
    images, origin_s = [image for image in flight.images if image.image.size], time_origin_s(flight)
    if len(images) > _MOST_IMAGES:
        images = [images[round(n * (len(images) - 1.5) / (_MOST_IMAGES - 1))] for n in range(_MOST_IMAGES)]
    pictures = [
        page.picture(
            tracked_png(image), "Camera", f"{image.t_s - origin_s:.1f} s, {len(image.pixels)} features"
        )
        for image in images
    ]
    if pictures:
        blanks = [page.stack()] * (_MOST_IMAGES - len(pictures))
        legend = page.note("Green features are persistent, and orange ones are new.")
        yield page.section("Camera", page.columns(*pictures, *blanks, least_px=220), legend)
    if (sharpness := folder / "sharpness.png").is_file():
        caption = (
            "The same events, summed as they came (left) and with the gyro's rotation taken out (right)."
        )
        yield page.section("Motion compensation", page.picture(sharpness.read_bytes(), "Events", caption))


def _summary_rows(flight: FlightFolder) -> Iterator[tuple[str, str]]:
    for key, value in list(flight.summary.items())[:MAX_LINES]:
        if value not in (None, "", []) and key not in ("notices", "faults", "misses", *dict(_NOTES)):
            shown = json.loads(json.dumps(value), parse_float=lambda text: round(float(text), 5))
            yield key, (value if isinstance(value, str) else json.dumps(shown, ensure_ascii=False))[:400]
