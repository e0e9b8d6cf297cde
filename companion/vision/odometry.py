"""Visual-inertial odometry: from frames or events, the IMU and the height, to a pose at each image."""

import math
from collections import deque

import cv2
import numpy as np

from companion.config import CompanionConfig
from companion.estimation.vibration import Vibration
from companion.results import CameraFit, Estimate, TrackedImage, Tracks, VisionResult
from companion.vision import solver
from companion.vision.events import EventFramer
from companion.vision.preintegration import ImuBuffer
from companion.vision.shutter import Shutter
from companion.vision.smoother import Smoother, Solver
from companion.vision.tracker import MIN_FEATURES, Tracker, keep_apart
from companion.vision.view import SIDE_PX, LevelView
from companion.vision.window import (
    ASSUMED_TURN,
    ATTITUDE,
    GYRO_SCALE,
    HEIGHT,
    POSITION,
    RATE,
    TIME_OFFSET,
    VELOCITY,
)
from spinhold.errors import InputError
from spinhold.rotations import Array, cross, norm, quat_advance, quat_exp, quat_matrix, rotate, tilt_rad
from spinhold.samples import CameraSample, EventBatch, Frame, ImuSample

_PERSISTENT_FRAMES = 3
_MIN_HEIGHT_M = 0.3
_MAX_START_TILT_RAD = 0.9
_LOST_AFTER_S, _BLANK_FOR_S = 0.07, 0.5  # with images that do not match; with no images
_MAX_IMU_WAIT_S = 0.03
_GROUND_LAG_S = 0.3  # the range sensor's beam circles, so one turn averages the ground that the camera sees
# A new keyframe is due at any of these, or when most of the last one's features are out of sight.
_KEY_AGE_S, _KEY_SHIFT_PX, _KEY_ZOOM, _KEY_RATE_CHANGE_RAD_S, _KEY_SHARE = 1.5, 30.0, 0.07, 4.0, 0.35
_FEATURE_SHARES = (1.0, 0.6, 0.4)  # at each level of shedding


def load_solver(name: str) -> Solver:
    if name == "compiled":
        return solver.solve
    try:
        from companion.vision import ceres_solver
    except ImportError:
        raise InputError("vision.solver: ceres needs pyceres, which is not installed") from None
    return ceres_solver.solve


class VisualOdometry:
    """It starts by itself once there is ground to track, and again, with a new epoch, after losing it."""

    def __init__(
        self, config: CompanionConfig, solve: Solver | None = None, prior: CameraFit | None = None
    ) -> None:
        calibration = config.camera.calibration
        assert calibration is not None
        self._max_features = config.vision.max_features
        self._imu_position_m = np.array(config.vehicle.imu_position_m)
        self._camera_position_m = np.array(calibration.position_m)
        self._view = LevelView(calibration)
        self._tracker = Tracker(self._view)
        self._smoother = Smoother(
            self._camera_position_m - self._imu_position_m,
            calibration.time_shift_s,
            6 * self._max_features,
            solve or load_solver(config.vision.solver),
        )
        self._shutter, self._drawn_with_s = Shutter(prior.values.item(4) if prior else 0.0), 0.0
        if prior:
            self._smoother.assume_camera(prior.values[:4])
        self._framer = None
        if config.camera.kind == "events":
            self._framer = EventFramer(calibration, self._view.matrix, (SIDE_PX, SIDE_PX))
        self._imu, self._vibration = ImuBuffer(), Vibration(self._imu_position_m)
        self._estimates: deque[Estimate] = deque(maxlen=128)
        self._ground_z_m = 0.0
        self._turned = np.eye(3)  # takes the camera from where its file has it to where it is thought to be
        self._slots = self._ages = np.zeros(0, int)  # of the tracker's features
        self._born_s, self._aim = np.zeros(6 * self._max_features), np.eye(3)  # of each slot; of the view
        self._found: tuple[float, Array, Array, Array] | None = None  # in the last sample
        self._key_s, self._key_shot = 0.0, self._smoother.shot.copy()
        self._matched_s = -math.inf
        self._epoch = self._shed_level = self._samples = 0
        self._seen: tuple[float, Array, Array, Array] | None = None

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None:
        """The estimate gives the height, and the attitude and velocity to start from."""
        saturated = estimate.rate_rad_s.item(2) != imu.gyro_rad_s.item(2)
        dt_s = min(max(imu.t_s - self._imu.newest_s, 1e-3), 0.05)
        accel_mps2 = self._vibration.steady(
            estimate.rate_rad_s, imu.accel_mps2, estimate.world_from_body, estimate.velocity_mps, dt_s
        )
        self._imu.add(imu.t_s, estimate.rate_rad_s, accel_mps2, saturated)
        self._estimates.append(estimate)
        if self._framer:
            self._framer.add_gyro(imu.t_s, estimate.rate_rad_s @ self._turned)

    def shed(self, level: int) -> None:
        """1 tracks fewer features; 2 also skips every other image."""
        self._shed_level = level

    def fit(self, t_s: float) -> CameraFit:
        values, sigmas = self._smoother.camera_fit
        return CameraFit(
            t_s, np.append(values, self._shutter.readout_s), np.append(sigmas, self._shutter.sigma_s)
        )

    def snapshot(self) -> TrackedImage | None:
        if self._seen is None:
            return None
        t_s, image, pixels, persistent = self._seen
        return TrackedImage(t_s, image, np.column_stack([pixels, persistent]).astype(float))

    def tracks(self) -> Tracks | None:
        """None if nothing was followed into the last sample."""
        if self._found is None:
            return None
        t_s, born_s, slots, pixels = self._found
        return Tracks(t_s, list(zip(born_s.tolist(), slots.tolist(), strict=True)), pixels, self._aim)

    def process(self, sample: CameraSample) -> VisionResult | None:
        """None for a sample that is skipped, out of order, or outside the span of the IMU's samples."""
        smoother = self._smoother
        if self._framer and isinstance(sample, EventBatch):
            self._framer.add_events(sample)
        self._samples, self._found = self._samples + 1, None
        t_s = sample.t_s + float(smoother.calibration[TIME_OFFSET])
        covered = self._imu.oldest_s <= t_s <= self._imu.newest_s + _MAX_IMU_WAIT_S
        repeated = smoother.times_s and t_s < smoother.times_s[-1] + 1e-3
        if not covered or repeated or (self._shed_level == 2 and self._samples % 2):
            return None
        if t_s - self._matched_s > _BLANK_FOR_S:
            smoother.clear()
        estimate = next((item for item in reversed(self._estimates) if item.t_s <= t_s), self._estimates[0])
        features = self._follow(sample, t_s, estimate) if smoother.times_s else 0
        if not smoother.times_s:
            self._start(sample, t_s, estimate)
        return self._result(t_s, features)

    def _start(self, sample: CameraSample, t_s: float, estimate: Estimate) -> None:
        ready = estimate.vertical_valid and estimate.height_m > _MIN_HEIGHT_M
        if not ready or tilt_rad(estimate.world_from_body) > _MAX_START_TILT_RAD:
            return
        late_s, rate_rad_s = t_s - estimate.t_s, estimate.rate_rad_s
        attitude = quat_advance(estimate.world_from_body, rate_rad_s * late_s)
        position_m = estimate.position_m + estimate.velocity_mps * late_s
        position_m += rotate(attitude, self._imu_position_m)
        velocity_mps = estimate.velocity_mps * (1.0 if estimate.horizontal_valid else (0.0, 0.0, 1.0))
        velocity_mps += rotate(attitude, cross(rate_rad_s, self._imu_position_m))
        state = np.concatenate([position_m, velocity_mps, attitude])
        self._smoother.start(t_s, state, rate_rad_s, 1.0 if estimate.horizontal_valid else 5.0)
        self._ground_z_m = estimate.position_m[2] + estimate.height_m
        image = self._look(sample, t_s, estimate, 0.0)
        if image is not None:
            self._add_keyframe(t_s, image, self._slots[:0], self._tracker.pixels[:0])
            self._seen = t_s, image, self._tracker.pixels, self._ages > _PERSISTENT_FRAMES
        if image is None or len(self._slots) < MIN_FEATURES:
            self._smoother.clear()
        else:
            self._epoch, self._matched_s = self._epoch + 1, t_s

    def _follow(self, sample: CameraSample, t_s: float, estimate: Estimate) -> int:
        """Track and solve. Returns the number of persistent features, and clears the smoother when lost."""
        smoother, view, tracker = self._smoother, self._view, self._tracker
        dt_s = t_s - smoother.times_s[-1]
        smoother.advance(t_s, self._imu)
        image = self._look(sample, t_s, estimate, dt_s)
        if image is None:
            return 0
        unsure = t_s - self._matched_s > 0.05 or len(smoother.times_s) == 2
        predicted_px = view.to_pixels(smoother.expect(self._slots))
        found, pixels = tracker.track(image, predicted_px, 2 if unsure else 0)
        if not (len(found) or unsure):  # the IMU's prediction is rarely more than a pixel or two off
            found, pixels = tracker.track(image, predicted_px, 2)
        self._ages[found] += 1
        persistent = self._ages[found] >= _PERSISTENT_FRAMES
        self._seen, features = (t_s, image, pixels, persistent), int(np.count_nonzero(persistent))
        if not len(found):
            if t_s - self._matched_s > _LOST_AFTER_S:
                smoother.clear()
            return 0
        self._matched_s, slots = t_s, self._slots[found]
        self._found = t_s, self._born_s[slots], slots, pixels
        key_due = self._is_keyframe_due(t_s, found, pixels)
        if not self._framer and len(found) >= 2 * MIN_FEATURES:
            self._shutter.update(found, pixels, self._smears(pixels))
        if features >= 2 * MIN_FEATURES:  # with fewer, as at a start, the young ones must help
            found, pixels = found[persistent], pixels[persistent]
        # Wider than the tracker's noise, or depths that fit that noise would pass a tilt off as a shift.
        smoother.point_sigma = (4.0 * tracker.noise_px + 0.1) / view.focal_px
        smoother.observe(self._slots[found], view.to_plane(pixels), 2 if unsure or key_due else 1)
        if not (np.isfinite(smoother.state).all() and self._agrees(found, pixels)):
            smoother.clear()
            return 0
        if key_due:
            self._add_keyframe(t_s, image, found, pixels)
        return features

    def _look(self, sample: CameraSample, t_s: float, estimate: Estimate, dt_s: float) -> Array | None:
        """Give the newest frame its height, and draw its view. None if there is nothing to see."""
        state = self._smoother.state
        view_from_body = quat_matrix(state[ATTITUDE:])
        z_m = estimate.position_m[2] + estimate.velocity_mps[2] * (t_s - estimate.t_s)
        ground_z_m = estimate.position_m[2] + estimate.height_m
        self._ground_z_m += min(dt_s / _GROUND_LAG_S, 1.0) * (ground_z_m - self._ground_z_m)
        height_m = max(self._ground_z_m - z_m - view_from_body[2] @ self._camera_position_m, 0.1)
        sigma_m = 0.03 + 0.01 * height_m if estimate.vertical_valid else 10.0
        self._smoother.measure_height(z_m + view_from_body[2] @ self._imu_position_m, sigma_m, height_m)
        shot, self._drawn_with_s = self._smoother.shot, self._shutter.readout_s
        self._turned = quat_matrix(quat_exp(np.append(shot[ASSUMED_TURN:], 0.0)))
        self._aim = view_from_body
        self._view.aim(view_from_body @ self._turned, shot[RATE : RATE + 3] * self._drawn_with_s)
        if isinstance(sample, Frame):
            return self._view.draw(sample.image)
        assert self._framer is not None
        lever_m = self._camera_position_m - self._imu_position_m
        swing_mps = view_from_body @ cross(self._smoother.shot[RATE : RATE + 3], lever_m)
        return self._framer.frame(
            t_s, view_from_body @ self._turned, (state[VELOCITY : VELOCITY + 3] + swing_mps) / height_m
        )

    def _smears(self, pixels: Array) -> Array:
        state, shot = self._smoother.state, self._smoother.shot
        return self._view.smears(pixels, rotate(state[ATTITUDE:], shot[RATE : RATE + 3]))

    def _agrees(self, found: Array, pixels: Array) -> bool:
        """False when no pose satisfies both the IMU and the features, as when they follow a moving thing."""
        misses_px = np.abs(self._view.to_pixels(self._smoother.expect(self._slots[found])) - pixels)
        return bool(misses_px.mean() < 1.5)

    def _is_keyframe_due(self, t_s: float, found: Array, pixels: Array) -> bool:
        shot, key_shot = self._smoother.shot, self._key_shot
        return bool(
            t_s - self._key_s > _KEY_AGE_S
            or len(found) < max(_KEY_SHARE * len(self._slots), 1.5 * MIN_FEATURES)
            or np.abs(pixels[0] - self._tracker.pixels[found[0]]).max() > _KEY_SHIFT_PX
            or abs(shot[HEIGHT] / key_shot[HEIGHT] - 1.0) > _KEY_ZOOM
            or norm(shot[RATE : RATE + 3] - key_shot[RATE : RATE + 3]) > _KEY_RATE_CHANGE_RAD_S
        )

    def _add_keyframe(self, t_s: float, image: Array, kept: Array, kept_px: Array) -> None:
        wanted = max(round(self._max_features * _FEATURE_SHARES[self._shed_level]), 2 * MIN_FEATURES)
        apart = keep_apart(kept_px, wanted)
        kept, new_px = kept[apart], self._tracker.set_keyframe(image, kept_px[apart], wanted)
        self._shutter.set_keyframe(
            self._tracker.pixels, self._smears(self._tracker.pixels), self._drawn_with_s
        )
        new_slots = self._smoother.add_keyframe(self._view.to_plane(new_px))
        self._slots, self._born_s[new_slots] = np.concatenate([self._slots[kept], new_slots]), t_s
        self._ages = np.concatenate([self._ages[kept], np.ones(len(new_slots), int)])
        self._key_s, self._key_shot = t_s, self._smoother.shot.copy()

    def _result(self, t_s: float, features: int) -> VisionResult:
        smoother, tracking = self._smoother, features >= MIN_FEATURES
        position_m, velocity_mps, attitude = np.zeros(3), np.zeros(3), np.array([1.0, 0.0, 0.0, 0.0])
        sigma_m = 0.0
        if tracking:
            state, shot = smoother.state, smoother.shot
            attitude = state[ATTITUDE:].copy()
            position_m = state[POSITION : POSITION + 3] - rotate(attitude, self._imu_position_m)
            swing_mps = rotate(attitude, cross(shot[RATE : RATE + 3], self._imu_position_m))
            velocity_mps = state[VELOCITY : VELOCITY + 3] - swing_mps
            # A tilt and a shift look alike from above, which costs about this factor.
            sigma_m = float(3.0 * smoother.point_sigma * shot[HEIGHT] / math.sqrt(features))
        offset_s, scale = smoother.calibration[TIME_OFFSET], smoother.calibration[GYRO_SCALE + 2]
        pose = position_m, velocity_mps, attitude
        return VisionResult(
            t_s, tracking, self._epoch, *pose, sigma_m, features, float(offset_s), float(scale)
        )


def warm_up(config: CompanionConfig) -> None:
    """Compile every kernel, by hovering a throwaway odometry over noise until it has dropped a keyframe."""
    assert config.camera.calibration is not None
    odometry, (width, height) = VisualOdometry(config), config.camera.calibration.resolution
    noise = np.random.default_rng(0).integers(0, 256, (height // 8, width // 8), np.uint8)
    image = cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC)
    y, x = (axis.astype(np.int16) for axis in np.nonzero(image > 160))
    order = np.random.default_rng(0).permutation(len(x))[:20_000]
    events = np.zeros(len(order), np.int32), x[order], y[order], np.ones(len(order), np.int8)
    level, still = np.array([1.0, 0.0, 0.0, 0.0]), np.zeros(3)
    for t_s in np.arange(0.0, 4.0 * _KEY_AGE_S, 0.06).tolist():
        estimate = Estimate(t_s, still, still, level, still, 3.0, True, True)
        odometry.add_imu(ImuSample(t_s, still, np.array([0.0, 0.0, -9.8])), estimate)
        stamp_s = t_s - config.camera.calibration.time_shift_s
        is_frame = config.camera.kind == "frames"
        odometry.process(Frame(stamp_s, image, 0.0) if is_frame else EventBatch(stamp_s, *events))
