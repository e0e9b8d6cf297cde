"""The residuals that both solvers minimise. Each is whitened, with Jacobians by the steps of `window.py`."""

import math

import numpy as np

from companion.vision.preintegration import (
    DERIVATIVE,
    DURATION,
    HEADING_VARIANCE,
    SUMMED_WITH,
    TURN_VARIANCE,
    VELOCITY_VARIANCE,
)
from companion.vision.window import (
    ASSUMED_OFFSET,
    ASSUMED_TURN,
    ATTITUDE,
    CALIBRATION_SIZE,
    CAMERA_SHIFT,
    CAMERA_TURN,
    HEIGHT,
    MEASURED_Z,
    POSITION,
    RATE,
    STATE_SIZE,
    STEP_SIZE,
    TIME_OFFSET,
    VELOCITY,
    VIEW,
    Z_SIGMA,
)
from spinhold.compiled import kernel
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    cross,
    quat_advance,
    quat_exp,
    quat_inverse,
    quat_log,
    quat_matrix,
    quat_multiply,
    rotate,
)

HUBER = 2.0  # standard deviations of a reprojection, past which its cost grows only linearly
_UNEVENNESS = 0.08  # how far a landmark may stand from the measured ground, as a share of the height
# The window has one bias, but the one that PX4 subtracts moves by 0.004 rad/s each second of a spin.
_YAW_BIAS_SPREAD_RAD_S = 0.02


@kernel
def camera_pose(
    state: Array, shot: Array, calibration: Array, lever_m: Array, pose: Array, jacobian: Array
) -> None:
    """Where the view really was: `pose` gets rows of its centre, then world-from-view.

    `jacobian` is of the centre and the view's turn, by the state's step and then the calibration from its
    time offset on.
    """
    late_s, rate = calibration[TIME_OFFSET] - shot[ASSUMED_OFFSET], shot[RATE : RATE + 3]
    attitude, turn_rad, place_m = quat_advance(state[ATTITUDE:], rate * late_s), np.zeros(3), lever_m.copy()
    for j in range(2):
        turn_rad[j] = calibration[CAMERA_TURN + j] - shot[ASSUMED_TURN + j]
        place_m[j] += calibration[CAMERA_SHIFT + j]
    arm, world_rate, body = rotate(attitude, place_m), rotate(attitude, rate), quat_matrix(attitude)
    axes = quat_matrix(quat_multiply(quat_advance(attitude, turn_rad), shot[VIEW:]))
    swing = cross(world_rate, arm)
    jacobian[:] = 0.0
    for i in range(3):
        pose[0, i] = state[POSITION + i] + state[VELOCITY + i] * late_s + arm[i]
        for j in range(3):
            pose[1 + i, j] = axes[i, j]
        jacobian[i, POSITION + i], jacobian[i, VELOCITY + i], jacobian[3 + i, ATTITUDE + i] = 1.0, late_s, 1.0
        jacobian[i, STEP_SIZE], jacobian[3 + i, STEP_SIZE] = state[VELOCITY + i] + swing[i], world_rate[i]
        for j in range(2):
            jacobian[3 + i, STEP_SIZE + CAMERA_TURN - TIME_OFFSET + j] = body[i, j]
            jacobian[i, STEP_SIZE + CAMERA_SHIFT - TIME_OFFSET + j] = body[i, j]
    _add_cross(jacobian, 0, ATTITUDE, arm, -1.0)


@kernel
def reprojection(
    poses: Array, anchor: int, frame: int, x: float, y: float, inverse_depth: float, jacobian: Array
) -> tuple[float, float]:
    """Where a landmark at `x`, `y` in its anchor's plane is in another frame's. The caller whitens it.

    `jacobian` is 2 by 13: by the anchor's centre and turn, the frame's, and the inverse depth.
    """
    ray = (
        poses[anchor, 1, 0] * x + poses[anchor, 1, 1] * y + poses[anchor, 1, 2],
        poses[anchor, 2, 0] * x + poses[anchor, 2, 1] * y + poses[anchor, 2, 2],
        poses[anchor, 3, 0] * x + poses[anchor, 3, 1] * y + poses[anchor, 3, 2],
    )
    base = (
        poses[anchor, 0, 0] - poses[frame, 0, 0],
        poses[anchor, 0, 1] - poses[frame, 0, 1],
        poses[anchor, 0, 2] - poses[frame, 0, 2],
    )
    sight = (
        ray[0] + inverse_depth * base[0],
        ray[1] + inverse_depth * base[1],
        ray[2] + inverse_depth * base[2],
    )
    scale = 1.0 / max(_along(poses, frame, 2, sight), 0.05)
    seen = (_along(poses, frame, 0, sight) * scale, _along(poses, frame, 1, sight) * scale)
    for row in range(2):
        slope = (
            (poses[frame, 1, row] - seen[row] * poses[frame, 1, 2]) * scale,
            (poses[frame, 2, row] - seen[row] * poses[frame, 2, 2]) * scale,
            (poses[frame, 3, row] - seen[row] * poses[frame, 3, 2]) * scale,
        )
        for i, a, b in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            jacobian[row, i], jacobian[row, 6 + i] = inverse_depth * slope[i], -inverse_depth * slope[i]
            jacobian[row, 3 + i] = ray[a] * slope[b] - ray[b] * slope[a]
            jacobian[row, 9 + i] = slope[a] * sight[b] - slope[b] * sight[a]
        jacobian[row, 12] = slope[0] * base[0] + slope[1] * base[1] + slope[2] * base[2]
    return seen


@kernel
def ground_residual(inverse_depth: float, shots: Array, anchor: int) -> tuple[float, float]:
    """Triangulation by range: a landmark lies near the ground that the range sensor found. With its slope."""
    height_m = shots[anchor, HEIGHT]
    return (inverse_depth * height_m - 1.0) / _UNEVENNESS, height_m / _UNEVENNESS


@kernel
def height_residual(state: Array, shot: Array) -> tuple[Array, Array]:
    residual, jacobian = np.empty(1), np.zeros((1, STEP_SIZE))
    residual[0] = (state[POSITION + 2] - shot[MEASURED_Z]) / shot[Z_SIGMA]
    jacobian[0, POSITION + 2] = 1.0 / shot[Z_SIGMA]
    return residual, jacobian


@kernel
def imu_residual(before: Array, after: Array, calibration: Array, motion: Array) -> tuple[Array, Array]:
    """Its Jacobian is by the two states and the calibration."""
    duration_s, derivative = motion[DURATION], motion[DERIVATIVE:].reshape(9, 9)
    change = np.zeros(9)
    for i in range(9):
        for j in range(9):
            change[i] += derivative[i, j] * (calibration[j] - motion[SUMMED_WITH + j])
    attitude, axes = before[ATTITUDE:], quat_matrix(before[ATTITUDE:])
    moved = rotate(attitude, motion[POSITION : POSITION + 3] + change[POSITION : POSITION + 3])
    sped = rotate(attitude, motion[VELOCITY : VELOCITY + 3] + change[VELOCITY : VELOCITY + 3])
    expected = quat_multiply(attitude, quat_multiply(quat_exp(change[ATTITUDE:]), motion[ATTITUDE:]))
    turn = quat_log(quat_multiply(after[ATTITUDE:], quat_inverse(expected)))

    residual, jacobian = np.empty(9), np.zeros((9, 2 * STEP_SIZE + CALIBRATION_SIZE))
    for i in range(3):
        fall_mps = GRAVITY_MPS2 * duration_s if i == 2 else 0.0
        coasted_m = before[POSITION + i] + (before[VELOCITY + i] + 0.5 * fall_mps) * duration_s
        residual[POSITION + i] = after[POSITION + i] - coasted_m - moved[i]
        residual[VELOCITY + i] = after[VELOCITY + i] - before[VELOCITY + i] - fall_mps - sped[i]
        residual[ATTITUDE + i] = turn[i]
        jacobian[POSITION + i, VELOCITY + i] = -duration_s
    for i in range(9):
        jacobian[i, i], jacobian[i, STEP_SIZE + i] = -1.0, 1.0
        for j in range(9):
            for k in range(3):
                jacobian[i, 2 * STEP_SIZE + j] -= axes[i % 3, k] * derivative[i - i % 3 + k, j]
    for j in range(2 * STEP_SIZE, 2 * STEP_SIZE + 9):  # a spin's scale turns it far, and that tips the miss
        jacobian[ATTITUDE:, j] += 0.5 * cross(turn, jacobian[ATTITUDE:, j].copy())
    _add_cross(jacobian, POSITION, ATTITUDE, moved, 1.0)
    _add_cross(jacobian, VELOCITY, ATTITUDE, sped, 1.0)
    _add_cross(jacobian, ATTITUDE, ATTITUDE, turn, -0.5)
    _add_cross(jacobian, ATTITUDE, STEP_SIZE + ATTITUDE, turn, -0.5)

    # Under white noise, position less half the duration times velocity is independent of velocity.
    velocity_weight = 1.0 / math.sqrt(motion[VELOCITY_VARIANCE])
    position_weight = velocity_weight * math.sqrt(12.0) / duration_s
    weights = (position_weight, velocity_weight, 1.0 / math.sqrt(motion[TURN_VARIANCE]))
    heading_weight = 1.0 / math.sqrt(
        motion[TURN_VARIANCE] + motion[HEADING_VARIANCE] + (_YAW_BIAS_SPREAD_RAD_S * duration_s) ** 2
    )
    for i in range(9):
        share, other = (0.5 * duration_s, i + VELOCITY) if i < VELOCITY else (0.0, i)
        weight = heading_weight if i == ATTITUDE + 2 else weights[i // 3]
        residual[i] = weight * (residual[i] - share * residual[other])
        for j in range(jacobian.shape[1]):
            jacobian[i, j] = weight * (jacobian[i, j] - share * jacobian[other, j])
    return residual, jacobian


@kernel
def prior_residual(state: Array, calibration: Array, mean: Array, root: Array) -> tuple[Array, Array]:
    """What the frames that have left the window knew. Its Jacobian is by the state and the calibration."""
    error, residual = np.empty(len(root)), np.zeros(len(root))
    turn = quat_log(quat_multiply(state[ATTITUDE:], quat_inverse(mean[ATTITUDE:STATE_SIZE])))
    for i in range(STEP_SIZE):
        error[i] = state[i] - mean[i] if i < ATTITUDE else turn[i - ATTITUDE]
    for i in range(CALIBRATION_SIZE):
        error[STEP_SIZE + i] = calibration[i] - mean[STATE_SIZE + i]
    jacobian = root.copy()
    for i in range(len(root)):
        for j in range(len(root)):
            residual[i] += root[i, j] * error[j]
        for j in range(3):
            a, b = (j + 1) % 3, (j + 2) % 3
            bend = root[i, ATTITUDE + a] * turn[b] - root[i, ATTITUDE + b] * turn[a]
            jacobian[i, ATTITUDE + j] -= 0.5 * bend
    return residual, jacobian


@kernel
def _along(poses: Array, frame: int, axis: int, v: tuple[float, float, float]) -> float:
    return poses[frame, 1, axis] * v[0] + poses[frame, 2, axis] * v[1] + poses[frame, 3, axis] * v[2]


@kernel
def _add_cross(matrix: Array, row: int, column: int, v: Array, gain: float) -> None:
    """Add `gain` times the cross-product matrix of `v` to a 3 by 3 block."""
    for i in range(3):
        a, b = (i + 1) % 3, (i + 2) % 3
        matrix[row + a, column + b] -= gain * v[i]
        matrix[row + b, column + a] += gain * v[i]
