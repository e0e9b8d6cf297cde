"""The fixed-lag smoother's window: three keyframes and the two latest frames, and what older ones left."""

from collections.abc import Callable

import numpy as np

from companion.vision.preintegration import DURATION, MOTION_SIZE, ImuBuffer, begin_motion, predict
from companion.vision.residuals import reprojection
from companion.vision.solver import camera_poses, normal_equations
from companion.vision.window import (
    ACCEL_BIAS,
    ASSUMED_OFFSET,
    ASSUMED_TURN,
    ATTITUDE,
    CALIBRATION_SIZE,
    CAMERA_SHIFT,
    CAMERA_TURN,
    GYRO_SCALE,
    HEIGHT,
    MEASURED_Z,
    POSITION,
    RATE,
    SHOT_SIZE,
    STATE_SIZE,
    STEP_SIZE,
    TIME_OFFSET,
    VIEW,
    Z_SIGMA,
    Window,
    apply_step,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array, quat_inverse

Solver = Callable[[Window, int], None]
_KEYFRAMES, _RECENT = 3, 2
# Of gyro bias, accelerometer bias, gyro scale, time offset, and the camera's turn and shift: at first, and
# the drift in a second.
_CALIBRATION_SIGMAS = np.array([0.01] * 3 + [0.3] * 3 + [0.005] * 3 + [0.002] + [0.03] * 2 + [0.01] * 2)
_CALIBRATION_WALKS = np.array(
    [5e-4, 5e-4, 4e-3] + [0.03] * 3 + [2e-5] * 3 + [1.5e-5] + [2e-4] * 2 + [5e-5] * 2
)
CAMERA_LIMITS = np.array([0.1] * 2 + [0.04] * 2)
_LEVER_SIGMA_M = 0.007  # in a spin, an error in the IMU's place looks like an accelerometer bias
_GAUGE = [POSITION, POSITION + 1, ATTITUDE + 2]  # nothing measures them, so the oldest frame holds them
_GAUGE_VARIANCE = 1e-8


class Smoother:
    """A landmark is known by its slot. Frames come one at a time, and only the newest can become a key."""

    def __init__(self, camera_from_imu_m: Array, time_offset_s: float, slots: int, solver: Solver) -> None:
        self.calibration = np.zeros(CALIBRATION_SIZE)
        self.calibration[GYRO_SCALE:TIME_OFFSET], self.calibration[TIME_OFFSET] = 1.0, time_offset_s
        self.times_s: list[float] = []
        self.point_sigma = 0.002
        self._lever_m, self._solver = camera_from_imu_m, solver
        self._is_keyframe: list[bool] = []
        capacity = _KEYFRAMES + _RECENT + 1
        self._states, self._shots = np.zeros((capacity, STATE_SIZE)), np.zeros((capacity, SHOT_SIZE))
        self._motions, self._points = np.zeros((capacity, MOTION_SIZE)), np.zeros((capacity, slots, 2))
        self._anchors, self._inverse_depths = np.full(slots, -1), np.ones(slots)
        self._covariance = np.diag(np.concatenate([np.ones(STEP_SIZE), _CALIBRATION_SIGMAS**2]))
        self._prior_mean = np.concatenate([self._states[0], self.calibration])
        self._prior_root = np.eye(len(self._covariance))

    @property
    def state(self) -> Array:
        """Of the newest frame, as is `shot`."""
        return self._states[len(self.times_s) - 1]

    @property
    def shot(self) -> Array:
        return self._shots[len(self.times_s) - 1]

    @property
    def camera_fit(self) -> tuple[Array, Array]:
        """The camera's turn and shift by the frames that have left the window, and their deviations."""
        variances = self._covariance.diagonal()[STEP_SIZE + CAMERA_TURN :]
        return self._prior_mean[STATE_SIZE + CAMERA_TURN :].copy(), np.sqrt(variances)

    def assume_camera(self, turn_and_shift: Array) -> None:
        """Before the first frame."""
        self.calibration[CAMERA_TURN:] = turn_and_shift.clip(-CAMERA_LIMITS, CAMERA_LIMITS)
        self._prior_mean[STATE_SIZE:] = self.calibration

    def window(self, count: int | None = None) -> Window:
        frames = slice(count or len(self.times_s))
        return Window(
            self._states[frames],
            self.calibration,
            self._inverse_depths,
            self._shots[frames],
            self._motions[frames],
            self._points[frames],
            self._anchors,
            self._prior_mean,
            self._prior_root,
            self._lever_m,
            self.point_sigma,
        )

    def clear(self) -> None:
        """Forget the frames. The calibration stays, as the frames that have left the window knew it."""
        self.times_s, self._is_keyframe = [], []
        self._anchors[:] = -1
        self.calibration[:] = self._prior_mean[STATE_SIZE:]

    def start(self, t_s: float, state: Array, rate_rad_s: Array, speed_sigma_mps: float) -> None:
        self._states[0] = state
        self._append(t_s, rate_rad_s)
        self._covariance[:STEP_SIZE] = self._covariance[:, :STEP_SIZE] = 0.0
        sigmas = [0.0, 0.0, 0.05, speed_sigma_mps, speed_sigma_mps, 0.5, 0.05, 0.05, 0.0]
        self._covariance[:STEP_SIZE, :STEP_SIZE] = np.diag(sigmas) ** 2
        self._widen(1.0, float(rate_rad_s @ rate_rad_s))
        self._set_prior(state, self.calibration)

    def advance(self, t_s: float, imu: ImuBuffer) -> None:
        """Add a frame where the IMU puts it, and make room for it."""
        count = len(self.times_s)
        begin_motion(self._motions[count], self.calibration)
        rate_rad_s = imu.extend(self._motions[count], self.times_s[-1], t_s)
        predict(self._states[count - 1], self._motions[count], self._states[count])
        self._append(t_s, rate_rad_s)
        leaving = count - _RECENT
        if leaving > 0 and not self._is_keyframe[leaving]:
            imu.extend(self._motions[leaving], self.times_s[leaving], self.times_s[leaving + 1])
            self._motions[leaving + 1] = self._motions[leaving]
            self._remove(leaving)
        elif leaving == _KEYFRAMES:
            self._marginalise()

    def measure_height(self, z_m: float, sigma_m: float, camera_height_m: float) -> None:
        self.shot[MEASURED_Z], self.shot[Z_SIGMA], self.shot[HEIGHT] = z_m, sigma_m, camera_height_m

    def expect(self, slots: Array) -> Array:
        """Where these landmarks should be in the newest frame's plane."""
        count = len(self.times_s)
        poses = self._poses(count)
        return _expect(poses, self._points, self._anchors, self._inverse_depths, slots)

    def observe(self, slots: Array, points: Array, iterations: int) -> None:
        self._points[len(self.times_s) - 1, slots] = points
        self._solver(self.window(), iterations)

    def add_keyframe(self, new_points: Array) -> Array:
        """Make the newest frame a keyframe, and put new landmarks on the ground. Returns their slots."""
        newest = len(self.times_s) - 1
        self._is_keyframe[newest] = True
        slots = np.flatnonzero(self._anchors < 0)[: len(new_points)]
        self._points[:, slots] = np.nan
        self._points[newest, slots] = new_points
        self._anchors[slots], self._inverse_depths[slots] = newest, 1.0 / self.shot[HEIGHT]
        return slots

    def _poses(self, count: int) -> Array:
        return camera_poses(self._states[:count], self._shots, self.calibration, self._lever_m)[0]

    def _append(self, t_s: float, rate_rad_s: Array) -> None:
        self._points[len(self.times_s)] = np.nan
        self.times_s.append(t_s)
        self._is_keyframe.append(False)
        shot = self.shot
        shot[VIEW : VIEW + 4], shot[RATE : RATE + 3] = quat_inverse(self.state[ATTITUDE:]), rate_rad_s
        shot[ASSUMED_OFFSET] = self.calibration[TIME_OFFSET]
        shot[ASSUMED_TURN:] = self.calibration[CAMERA_TURN:CAMERA_SHIFT]

    def _remove(self, frame: int) -> None:
        for rows in (self._states, self._shots, self._motions, self._points):
            rows[frame:-1] = rows[frame + 1 :]
        self._anchors -= self._anchors > frame
        del self.times_s[frame], self._is_keyframe[frame]

    def _marginalise(self) -> None:
        """Fold the oldest keyframe into a prior on the next, which becomes the anchor of its landmarks."""
        hessian, gradient, *_ = normal_equations(self.window(2))
        scale = 1.0 / np.sqrt(np.diag(hessian))
        covariance = np.linalg.inv(hessian * scale * scale[:, None]) * scale * scale[:, None]
        step = -(covariance @ gradient)[STEP_SIZE:]
        step[_GAUGE] = 0.0
        state = self._states[1].copy()
        apply_step(state, step)
        self._covariance = covariance[STEP_SIZE:, STEP_SIZE:]
        before, after = (self._shots[:2, RATE : RATE + 3] ** 2).sum(axis=1)
        self._widen(self._motions[1, DURATION], after - before)
        self._set_prior(state, self.calibration + step[STEP_SIZE:])

        poses, oldest = self._poses(2), self._anchors == 0
        depths_m = 1.0 / self._inverse_depths[oldest] + poses[0, 0, 2] - poses[1, 0, 2]
        self._inverse_depths[oldest] = 1.0 / np.maximum(depths_m, 0.05)
        self._anchors[oldest & np.isnan(self._points[1, :, 0])] = -1
        self._remove(0)

    def _widen(self, duration_s: float, squared_rate_change: float) -> None:
        variances = _CALIBRATION_WALKS**2 * duration_s
        variances[ACCEL_BIAS : ACCEL_BIAS + 3] += (_LEVER_SIGMA_M * squared_rate_change) ** 2
        self._covariance[STEP_SIZE:, STEP_SIZE:] += np.diag(variances)

    def _set_prior(self, state: Array, calibration: Array) -> None:
        covariance = self._covariance
        covariance[_GAUGE] = covariance[:, _GAUGE] = 0.0
        covariance[_GAUGE, _GAUGE] = _GAUGE_VARIANCE
        self._prior_root = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(covariance)))
        self._prior_mean = np.concatenate([state, calibration])
        self._prior_mean[STATE_SIZE + CAMERA_TURN :] = calibration[CAMERA_TURN:].clip(
            -CAMERA_LIMITS, CAMERA_LIMITS
        )


@kernel
def _expect(poses: Array, points: Array, anchors: Array, inverse_depths: Array, slots: Array) -> Array:
    expected, unused = np.empty((len(slots), 2)), np.empty((2, 13))
    for i, slot in enumerate(slots):
        x, y = points[anchors[slot], slot, 0], points[anchors[slot], slot, 1]
        seen = reprojection(poses, anchors[slot], len(poses) - 1, x, y, inverse_depths[slot], unused)
        expected[i, 0], expected[i, 1] = seen
    return expected
