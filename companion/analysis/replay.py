"""Runs the estimators over a recording, and writes what they made of it."""

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from companion.analysis.comparisons import DecisionComparison, SharpnessComparison, TiltComparison
from companion.analysis.estimators import Estimators
from companion.analysis.flight_folder import MAX_LINES
from companion.analysis.out_folder import prepare_folder
from companion.analysis.playback import Playback
from companion.analysis.trajectory import (
    ATTITUDE,
    COLUMNS,
    POSITION,
    VELOCITY,
    TrajectoryWriter,
    estimate_row,
)
from companion.config import CompanionConfig
from companion.logs.flight_log import FlightLog
from companion.logs.readers.screening import RESTART_S
from companion.logs.recording import Item
from companion.results import Decision, Phase, TrackedImage
from spinhold.errors import InputError
from spinhold.fingerprint import FLIGHT_PACKAGES, code_fingerprint
from spinhold.folder_lock import locked
from spinhold.rotations import tilt_rad
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    EventBatch,
    Frame,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)
from spinhold.whole_files import write_whole

SUMMARY_VERSION = 1
_STILL_PERIOD_S, _MIN_IMU_HZ = 1.0, 100


def replay(
    path: Path,
    out: Path,
    config: CompanionConfig | None = None,
    topics: dict[str, str] | None = None,
    rerun_vision: bool = False,
) -> dict[str, Any]:
    """Writes estimate.csv, estimate.tum, flight.mcap and summary.json to `out`, and returns the summary."""
    playback = Playback(path, config, topics)
    if rerun_vision and not playback.can_run_vision:
        raise InputError(f"{path}: vision cannot run again: that needs usable images, range and IMU")
    with locked(out):
        prepare_folder(out, path)
        with ExitStack() as files:
            run = _Run(playback, out, rerun_vision, files)
            for item in playback.items():
                run.add(item)
        if run.sharpness and (pair := run.sharpness.example):
            divider = np.full((len(pair.plain_image), 4), 255, np.uint8)
            picture = np.hstack([pair.plain_image, divider, pair.compensated_image])
            write_whole(out / "sharpness.png", cv2.imencode(".png", picture)[1].tobytes())
        summary = _summary(playback, run)
        write_whole(out / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


class _Run:
    """The second pass."""

    def __init__(self, playback: Playback, out: Path, rerun_vision: bool, files: ExitStack) -> None:
        config, calibration = playback.config, playback.config.camera.calibration
        self.ran_vision = rerun_vision or (playback.can_run_vision and not playback.counts[Decision])
        self.tilt, self.decisions = TiltComparison(config), DecisionComparison()
        self.sharpness = (
            SharpnessComparison(calibration) if calibration and playback.camera_type is EventBatch else None
        )
        self.times: dict[str, float | None] = dict.fromkeys(("start_s", "end_s", "detected_s", "takeover_s"))
        self.failed_motor, self.max_tilt_rad = 0, 0.0
        self.has_horizontal = self.has_vertical = False
        self.notices: list[tuple[float, str]] = []
        log_config = config.log.model_copy(update={"images": "samples"})
        self.log = FlightLog(
            out / "flight.mcap", config.model_copy(update={"log": log_config}), lossless=True
        )
        files.enter_context(closing(self.log))
        self._estimate = files.enter_context(TrajectoryWriter(out / "estimate.csv"))
        self._onboard = (
            files.enter_context(TrajectoryWriter(out / "onboard.csv"))
            if playback.counts[AutopilotAttitude]
            else None
        )
        self._estimators = Estimators(playback, self.ran_vision, self.log.record)
        self.tracks = self._estimators.survey
        self._shows_stills = not (self.ran_vision or playback.counts[TrackedImage])
        self._has_attitude = playback.survey.has_accelerometer
        # The core leans on the autopilot's attitude, so its own would be no second opinion on it.
        self._attitude_is_inertial = bool(self._onboard) and not (
            self.ran_vision or playback.counts[Decision]
        )
        if self._attitude_is_inertial:
            playback.recording.assume("The attitude is from the IMU alone, so its heading starts at zero.")
        self._still_s = -math.inf
        self._last: Decision | None = None

    def add(self, item: Item) -> None:
        if self.sharpness:
            self.sharpness.add(item)
        if isinstance(item, Decision) and self._last:
            self.decisions.add(item, self._last)
        elif isinstance(item, AutopilotAttitude) and self._onboard:
            row = np.full(len(COLUMNS), np.nan)
            row[0], row[ATTITUDE] = item.t_s, item.world_from_body
            self._onboard.add(row)
            self.tilt.add_onboard(item)
        elif (
            isinstance(item, Frame)
            and self._shows_stills
            and abs(item.t_s - self._still_s) >= _STILL_PERIOD_S
        ):
            self._still_s = item.t_s
            self.log.record(TrackedImage(item.t_s, item.image, np.empty((0, 3))))
        for result in self._estimators.feed(item):
            if isinstance(result, Decision) and isinstance(item, ImuSample):
                self._add_decision(item, result)

    def _add_decision(self, imu: ImuSample, decision: Decision) -> None:
        estimate, last, self._last = decision.estimate, self._last, decision
        if last and -RESTART_S <= estimate.t_s - last.estimate.t_s <= 0:
            return
        self.tilt.add_imu(imu, estimate.world_from_body)
        row = estimate_row(estimate)
        if self._attitude_is_inertial:
            row[ATTITUDE] = self.tilt.inertial_attitude
        self.max_tilt_rad = max(self.max_tilt_rad, tilt_rad(row[ATTITUDE]))
        if not self._has_attitude:
            row[POSITION] = row[VELOCITY] = row[ATTITUDE] = np.nan
        self._estimate.add(row)
        self.has_horizontal |= math.isfinite(row[1])
        self.has_vertical |= math.isfinite(row[3])
        self.failed_motor = self.failed_motor or decision.failed_motor
        self.times["end_s"] = estimate.t_s
        flying = decision.phase is not Phase.STANDBY
        for key, reached in (
            ("start_s", True),
            ("detected_s", decision.failed_motor),
            ("takeover_s", flying),
        ):
            if reached and self.times[key] is None:
                self.times[key] = estimate.t_s
        if len(self.notices) < MAX_LINES:
            self.notices += [(estimate.t_s, text) for text in decision.notices]


def _summary(playback: Playback, run: _Run) -> dict[str, Any]:
    recording, survey, decisions = playback.recording, playback.survey, run.decisions
    problems = recording.problems.lines()
    other_code = bool(decisions.compared) and recording.code != code_fingerprint(FLIGHT_PACKAGES)
    if decisions.first_difference_s is not None and not other_code:
        problems.append(
            f"from {decisions.first_difference_s:.3f} s: decisions differ from the flight's; they will after "
            "lost records, or with another configuration or vision run"
        )
    span_s = (run.times["end_s"] or 0.0) - (run.times["start_s"] or 0.0)
    if survey.spin_rad_s() and playback.counts[ImuSample] < _MIN_IMU_HZ * span_s:
        rate_hz = playback.counts[ImuSample] / span_s
        problems.append(f"the IMU has {rate_hz:.0f} samples a second, too few to follow a spin well")
    if run.log.problem:
        problems.append(f"the replay's own flight.mcap: {run.log.problem}")
    return {
        "version": SUMMARY_VERSION,
        "source": recording.path.resolve().name,
        "format": recording.format,
        "imu_samples": playback.counts[ImuSample],
        "frames": playback.counts[Frame],
        "events": playback.events,
        **dict.fromkeys(
            ("outcome", "failure_s", "altitude_loss_m", "tracking_rmse_m", "touchdown_speed_mps")
        ),
        **run.times,
        "detected_motor": run.failed_motor or None,
        "max_tilt_deg": math.degrees(run.max_tilt_rad) if survey.has_accelerometer else None,
        "spin_rad_s": survey.spin_rad_s(),
        "gyro_saturated": bool(survey.saturated_s),
        "gyro_saturated_s": [[round(t_s, 3) for t_s in span] for span in survey.saturated_s],
        "vibration": survey.vibration(),
        "imu_position_m": playback.config.vehicle.imu_position_m,
        **run.tilt.figures(),
        **(run.sharpness.figures() if run.sharpness else {}),
        **(run.tracks.figures() if run.ran_vision else {}),
        "decisions_compared": decisions.compared,
        "decisions_reproduced": decisions.reproduced,
        "flown_by_other_code": other_code,
        "notices": run.notices,
        "problems": problems,
        "missing": list(_missing(playback, run)),
        "assumed": recording.assumptions,
    }


def _missing(playback: Playback, run: _Run) -> Iterator[str]:
    counts = playback.counts
    if not counts[ImuSample]:
        yield "Attitude, position and motion compensation: there are no IMU samples."
        return
    if not playback.survey.has_accelerometer:
        yield "Attitude: the accelerometer reads zero throughout."
    has_images = counts[Frame] or playback.events
    if not run.has_horizontal:
        vision = "the images gave no track" if has_images else "there are no images"
        if has_images and not counts[RangeSample]:
            vision = "there is no range to give the images a scale"
        gps = "GPS was not usable" if counts[GpsSample] else "no GPS"
        yield f"Horizontal position and velocity: {vision}, and {gps}."
    elif not has_images and not playback.has_logged_vision:
        yield "Visual odometry: there are no images, so the position rests on GPS."
    if not run.has_vertical:
        usable = "usable " if counts[RangeSample] or counts[BaroSample] else ""
        yield f"Height: there is no {usable}range or barometer."
    elif not counts[RangeSample]:
        yield "Height above the ground: there is no range, so the height is the barometer's."
    if not counts[MotorOutputs]:
        yield "Which motor failed: there are no motor outputs."
    elif not playback.has_quick_outputs:
        yield "Which motor failed: the motor outputs are logged too slowly. Add High rate to SDLOG_PROFILE."
    elif not playback.knows_vehicle:
        yield "Which motor failed: that needs the vehicle's numbers, from --config."
