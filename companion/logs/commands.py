"""`spinhold replay`, `calibrate` and `report`. Each imports its work when it runs, so that help is quick."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from companion.config import CompanionConfig

_File = Annotated[Path, typer.Argument(help="A Spinhold log, PX4 ULog, .tlog, ROS bag or AEDAT4 file.")]
_Config = Annotated[Path | None, typer.Option(help="The vehicle and camera; a Spinhold log has its own.")]
_Topic = Annotated[str, typer.Option(help="For ROS bags; by default the first topic of its type.")]


def replay(
    file: _File,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    config: _Config = None,
    rerun_vision: Annotated[
        bool, typer.Option("--rerun-vision", help="Track a Spinhold log's images anew.")
    ] = False,
    imu_topic: _Topic = "",
    image_topic: _Topic = "",
    range_topic: _Topic = "",
    events_topic: _Topic = "",
) -> None:
    """Run the estimators over a recording."""
    from companion.logs.replay import replay as run
    from companion.logs.report import write_report

    topics = _topics(imu=imu_topic, image=image_topic, range=range_topic, events=events_topic)
    summary = run(file, out, _load(config), topics, rerun_vision)
    _say((f"warning: {file}: {line}" for line in summary["problems"]), err=True)
    _say(_replay_lines(summary))
    _say([f"report: {write_report(out)}"])


def calibrate(
    file: _File,
    config: _Config = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    imu_topic: _Topic = "",
    image_topic: _Topic = "",
    range_topic: _Topic = "",
    events_topic: _Topic = "",
) -> None:
    """Estimate the IMU's lever arm, and more where the recording allows."""
    from companion.logs.calibrate import calibrate as run

    topics = _topics(imu=imu_topic, image=image_topic, range=range_topic, events=events_topic)
    result = run(file, _load(config), topics)
    _say((f"warning: {file}: {line}" for line in result.problems), err=True)
    if as_json:
        typer.echo(json.dumps({"version": 1, **asdict(result)}, allow_nan=False))
        return
    _say([*result.findings, *(f"not observed: {line}" for line in result.not_observed)])
    _say(f"assumed: {line}" for line in result.assumed)
    for name, keys in (("vehicle", result.vehicle), ("camera", result.camera)):
        if keys:
            _say(
                [
                    "",
                    f"# Paste into the {name}'s file:",
                    *(f"{key}: {_yaml(value)}" for key, value in keys.items()),
                ]
            )


def report(
    folder: Annotated[Path, typer.Argument(help="A flight's or a replay's folder.", metavar="DIR")],
) -> None:
    """Write report.html, from whatever the folder holds."""
    from companion.logs.report import write_report
    from spinhold.errors import InputError

    if folder.is_file():
        raise InputError(f"{folder}: not a folder; `spinhold replay FILE --out DIR` reports on a recording")
    _say([str(write_report(folder))])


def _replay_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield "{format}: {imu_samples} IMU samples, {frames} frames, {events} events".format(**summary)
    if summary["decisions_compared"]:
        yield "{decisions_reproduced} of the flight's {decisions_compared} decisions reproduced".format(
            **summary
        )
    if summary["detected_motor"]:
        yield "motor {detected_motor} failed, detected at {detected_s:.3f} s".format(**summary)
    if summary["spin_rad_s"]:
        yield "spin: {spin_rad_s:.1f} rad/s".format(**summary)
    if spans := summary["gyro_saturated_s"]:
        yield "gyro saturated: " + ", ".join("{:.2f}-{:.2f} s".format(*span) for span in spans[:10])
    if summary["corrected_tilt_rms_deg"] is not None:
        yield (
            "tilt in the spin, from the IMU alone, against the onboard estimate (not ground truth): "
            "corrected filter {corrected_tilt_rms_deg:.2f}, standard {standard_tilt_rms_deg:.2f} degrees RMS"
        ).format(**summary)
    if vibration := summary["vibration"]:
        yield (
            "vibration during {during}, one sample's RMS in x, y and z: gyro {gyro_rad_s} rad/s, "
            "accelerometer {accel_mps2} m/s²"
        ).format(**vibration)
    if "sharpness_gain" in summary:
        yield (
            "event frame sharpness: {sharpness_plain:.3f} plain, {sharpness_compensated:.3f} with motion "
            "compensation, turning at up to {sharpness_fastest_turn_rad_s:.2f} rad/s"
        ).format(**summary)
    yield from (f"not estimated: {line}" for line in summary["missing"])
    yield from (f"assumed: {line}" for line in summary["assumed"])


def _yaml(value: object) -> str:
    """With no exponent: YAML 1.1 takes 1e-05 for text."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return f"{value:.9f}".rstrip("0").removesuffix(".")


def _topics(**topics: str) -> dict[str, str]:
    return {role: topic for role, topic in topics.items() if topic}


def _load(path: Path | None) -> "CompanionConfig | None":
    from companion.config_file import load_config

    return load_config(path) if path else None


def _say(lines: Iterable[str], err: bool = False) -> None:
    from companion.logs.page import printable

    for line in lines:
        typer.echo(printable(line), err=err)
