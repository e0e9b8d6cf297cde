"""Prepares a recording for the estimators: a first pass finds what it holds, and settles a configuration."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from companion.analysis.imu_survey import ImuSurvey
from companion.config import CameraConfig, CameraKind, CompanionConfig
from companion.config.camera import LOOKING_DOWN, CameraCalibration
from companion.config.files import load_vehicle
from companion.logs.readers import read_recording
from companion.logs.recording import Item, Recording
from companion.results import VisionResult
from spinhold.samples import EventBatch, Frame, ImuSample, MotorOutputs, RangeSample

_ASSUMED_VEHICLE = "paper"
_ASSUMED_FOCAL_SHARE = 0.64  # of the width: a 76 degree view, as the paper's cameras have
_MAX_SIDE_PX = 8192
MAX_OUTPUT_STEP_S = 0.03


class Playback:
    """`config` overrides the one inside our own logs. With neither, `recording` says what is assumed."""

    def __init__(
        self, path: Path, config: CompanionConfig | None, topics: dict[str, str] | None = None
    ) -> None:
        self.recording = Recording(path, topics or {})
        self.counts: Counter[type] = Counter()
        self.events = self._quick_outputs = 0
        self._frame_resolution: tuple[int, int] | None = None
        self._given = config
        self.survey = self._first_pass()
        self.lever_arm = self.survey.lever_arm()
        self.knows_vehicle = bool(config or self.recording.config)
        self.config = config or self.recording.config or self._assumed_config()
        self.config = self.config.model_copy(update={"camera": self._camera()})

    @property
    def camera_type(self) -> type | None:
        """The kind of camera sample that the calibration fits, if the recording has any."""
        kind = {"frames": Frame, "events": EventBatch}.get(self.config.camera.kind)
        return kind if kind and self.counts[kind] else None

    @property
    def has_quick_outputs(self) -> bool:
        """Slower ones hide what the autopilot did between them, which would pass for a failure."""
        return self._quick_outputs > 0.5 * self.counts[MotorOutputs]

    @property
    def can_run_vision(self) -> bool:
        return bool(self.camera_type and self.counts[RangeSample] and self.survey.has_accelerometer)

    @property
    def has_logged_vision(self) -> bool:
        return bool(self.counts[VisionResult])

    def items(self) -> Iterator[Item]:
        """Another pass, without the camera samples that do not fit the calibration."""
        calibration, camera_type = self.config.camera.calibration, self.camera_type
        judges = self.knows_vehicle and self.has_quick_outputs
        for item in self._read(Recording(self.recording.path, self.recording.topics, wants_status=judges)):
            match item:
                case Frame() | EventBatch() if type(item) is camera_type and not _fits(item, calibration):
                    self.recording.problems.add("camera sample of another size skipped", f"{item.t_s:.3f} s")
                case _:
                    yield item

    def _read(self, recording: Recording) -> Iterator[Item]:
        calibration = self._given.camera.calibration if self._given else None
        body_from_camera = np.array(calibration.body_from_camera if calibration else LOOKING_DOWN)
        for item in read_recording(recording):
            if recording.imu_in_camera_axes and isinstance(item, ImuSample):
                recording.assume("The IMU is the camera's own, with its axes: right, down, forward.")
                gyro_rad_s = body_from_camera @ item.gyro_rad_s
                accel_mps2 = body_from_camera @ item.accel_mps2
                item = replace(item, gyro_rad_s=gyro_rad_s, accel_mps2=accel_mps2)
            yield item

    def _first_pass(self) -> ImuSurvey:
        survey, outputs_s = None, -np.inf
        for item in self._read(self.recording):
            if survey is None:
                known = self._given or self.recording.config
                survey = ImuSurvey(
                    (known.vehicle if known else load_vehicle(_ASSUMED_VEHICLE)).gyro_range_rad_s
                )
            self.counts[type(item)] += 1
            if isinstance(item, ImuSample):
                survey.add(item)
            elif isinstance(item, MotorOutputs):
                self._quick_outputs += item.t_s - outputs_s < MAX_OUTPUT_STEP_S
                outputs_s = item.t_s
            elif isinstance(item, EventBatch):
                self.events += len(item.x)
            elif isinstance(item, Frame) and self._frame_resolution is None:
                self._frame_resolution = item.image.shape[1], item.image.shape[0]
        assert survey is not None  # an empty recording is an error of the reader's
        return survey

    def _assumed_config(self) -> CompanionConfig:
        vehicle, arm = load_vehicle(_ASSUMED_VEHICLE), self.lever_arm
        position_m = arm.completed((0.0, 0.0, 0.0)).clip(-1, 1) if arm else np.zeros(3)
        place = "at the centre of gravity"
        if position_m.any():
            place = "where this recording puts it, at {:.1f}, {:.1f}, {:.1f} mm".format(*1e3 * position_m)
        gyro = f"the gyro's range is {vehicle.gyro_range_rad_s} rad/s"
        self.recording.assume(f"With no configuration, {gyro} and the IMU is {place}.")
        return CompanionConfig(
            vehicle=vehicle.model_copy(update={"imu_position_m": tuple(position_m.tolist())})
        )

    def _camera(self) -> CameraConfig:
        camera = self.config.camera
        if camera.calibration is None and (own := self.recording.calibration):
            place_m = np.add(own.position_m, self.config.vehicle.imu_position_m)  # it is given from the IMU
            own = own.model_copy(update={"position_m": tuple(place_m.tolist())})
            camera = camera.model_copy(update={"calibration": own})
        found: dict[CameraKind, tuple[int, int] | None] = {
            "events": self.recording.event_resolution if self.events else None,
            "frames": self._frame_resolution,
        }
        choices: tuple[CameraKind, ...] = (camera.kind, "events", "frames")
        kind = next((kind for kind in choices if found.get(kind)), camera.kind)
        if not (resolution := found.get(kind)):
            return camera
        if camera.calibration and camera.calibration.resolution == tuple(resolution):
            return camera.model_copy(update={"kind": kind})
        if camera.calibration or not all(16 <= side <= _MAX_SIDE_PX for side in resolution):
            expected = (
                "the calibration is for {}x{}".format(*camera.calibration.resolution)
                if camera.calibration
                else "no camera has that size"
            )
            self.recording.problems.add(
                "its {} are {}x{}, but {}; they are counted, and not used".format(kind, *resolution, expected)
            )
            return camera.model_copy(update={"kind": "none"})
        width, height = resolution
        focal_px = round(_ASSUMED_FOCAL_SHARE * width, 1)
        self.recording.assume(
            f"With no calibration, the camera is a centred pinhole of {width}x{height} pixels, with a focal "
            f"length of {focal_px} pixels and no distortion. It looks down, with the image's top forward."
        )
        centre_px = (width - 1) / 2, (height - 1) / 2
        calibration = CameraCalibration(
            resolution=(width, height), focal_px=(focal_px, focal_px), centre_px=centre_px, time_shift_s=0.0
        )
        return CameraConfig(kind=kind, calibration=calibration)


def _fits(sample: Frame | EventBatch, calibration: CameraCalibration | None) -> bool:
    resolution = calibration.resolution if calibration else (0, 0)
    if isinstance(sample, Frame):
        return sample.image.shape[::-1] == resolution
    limits = zip((sample.x, sample.y), resolution, strict=True)
    return all(axis.min(initial=0) >= 0 and axis.max(initial=0) < side for axis, side in limits)
