"""`spinhold replay`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from companion.cli.options import (
    OptionalConfig,
    RecordingArgument,
    TopicOption,
    load_if_given,
    named_topics,
    say,
)


def replay(
    file: RecordingArgument,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    config: OptionalConfig = None,
    rerun_vision: Annotated[
        bool, typer.Option("--rerun-vision", help="Track a Spinhold log's images anew.")
    ] = False,
    imu_topic: TopicOption = "",
    image_topic: TopicOption = "",
    range_topic: TopicOption = "",
    events_topic: TopicOption = "",
) -> None:
    """Run the estimators over a recording."""
    from companion.analysis.replay import replay as run
    from companion.analysis.report import write_report

    topics = named_topics(imu=imu_topic, image=image_topic, range=range_topic, events=events_topic)
    summary = run(file, out, load_if_given(config), topics, rerun_vision)
    say((f"warning: {file}: {line}" for line in summary["problems"]), err=True)
    say(_replay_lines(summary))
    say([f"report: {write_report(out)}"])


def _replay_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield "{format}: {imu_samples} IMU samples, {frames} frames, {events} events".format(**summary)
    if summary["decisions_compared"]:
        yield "{decisions_reproduced} of the flight's {decisions_compared} decisions reproduced".format(
            **summary
        )
    if summary["flown_by_other_code"]:
        yield "other code flew this log, so its decisions may differ from those of this version"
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
    if summary.get("feature_life_s") is not None:
        yield (
            "features: followed in {tracked_share:.0%} of the images; they live for a median of "
            "{feature_life_s:.2f} s, and one in ten for {feature_life_p90_s:.2f} s"
        ).format(**summary)
    if summary.get("camera_turn_per_gyro_turn") is not None:
        yield (
            "turn in half a second, RMS: {gyro_turn_rms_deg:.2f} degrees by the gyro; the camera sees "
            "{camera_turn_per_gyro_turn:.3f} times that, and differs by {turn_difference_rms_deg:.2f} degrees"
        ).format(**summary)
    if "sharpness_gain" in summary:
        yield (
            "event frame sharpness: {sharpness_plain:.3f} plain, {sharpness_compensated:.3f} with motion "
            "compensation, turning at up to {sharpness_fastest_turn_rad_s:.2f} rad/s"
        ).format(**summary)
    yield from (f"not estimated: {line}" for line in summary["missing"])
    yield from (f"assumed: {line}" for line in summary["assumed"])
