"""The smoother's problem as plain arrays, which both solvers take, and how a step changes it."""

from copy import deepcopy
from typing import NamedTuple

from spinhold.compiled import kernel
from spinhold.rotations import Array, norm, quat_exp, quat_multiply

# A state: the IMU's position and velocity, and world-from-body. Its step turns the attitude in the world.
POSITION, VELOCITY, ATTITUDE = 0, 3, 6
STATE_SIZE, STEP_SIZE = 10, 9
# The calibration. The true rate is `scale * (gyro - bias)`, and a stamp plus the offset is the IMU's time.
# Last come the camera's turn about the IMU's x and y, and its shift along them, from what its file says.
GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, TIME_OFFSET, CAMERA_TURN, CAMERA_SHIFT = 0, 3, 6, 9, 10, 12
CALIBRATION_SIZE = 14
POSE_COLUMNS = STEP_SIZE + CALIBRATION_SIZE - TIME_OFFSET  # a camera's pose depends on a state, and on these
# A shot, which is what was fixed when a view was drawn: body-from-view, the body's rate, the time offset
# that was assumed, the IMU's z by the height filter and its noise, the camera's height over the ground, and
# the
# camera's turn that was assumed.
VIEW, RATE, ASSUMED_OFFSET, MEASURED_Z, Z_SIGMA, HEIGHT, ASSUMED_TURN = 0, 4, 7, 8, 9, 10, 11
SHOT_SIZE = 13


class Window(NamedTuple):
    """Frames are oldest first. A solver changes `states`, `calibration` and `inverse_depths` in place."""

    states: Array
    calibration: Array
    inverse_depths: Array  # of each landmark, along its anchor's view axis
    shots: Array
    motions: Array  # the preintegrated IMU from the frame before
    points: Array  # frames by landmarks by x and y in the view's plane; NaN where not seen
    anchors: Array  # the frame that each landmark's direction is taken from, or -1 for a free slot
    prior_mean: Array  # the oldest state, then the calibration
    prior_root: Array  # the square root of their information
    camera_from_imu_m: Array  # in the body frame
    point_sigma: float  # in the view's plane, as the points are: pixels over the focal length

    def copy(self) -> "Window":
        return deepcopy(self)


@kernel
def apply_step(state: Array, step: Array) -> None:
    for i in range(ATTITUDE):
        state[i] += step[i]
    turned = quat_multiply(quat_exp(step[ATTITUDE:STEP_SIZE]), state[ATTITUDE:])
    length = norm(turned)
    for i in range(4):
        state[ATTITUDE + i] = turned[i] / length
