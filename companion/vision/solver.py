"""The compiled solver: Gauss-Newton, with the landmarks eliminated by their Schur complement.

Reprojections depend only on the cameras' poses, so they are summed and reduced in that smaller space, and
carried to the states and the calibration once.
"""

import math

import numpy as np

from companion.vision.residuals import (
    HUBER,
    camera_pose,
    ground_residual,
    height_residual,
    imu_residual,
    prior_residual,
    reprojection,
)
from companion.vision.window import CALIBRATION_SIZE, POSE_COLUMNS, STEP_SIZE, TIME_OFFSET, Window, apply_step
from spinhold.compiled import kernel, long_kernel
from spinhold.rotations import Array


def solve(window: Window, iterations: int) -> None:
    _iterate(window, iterations)


def cost(window: Window) -> float:
    """Half the sum of the squared residuals, with Huber's loss on the reprojections."""
    return normal_equations(window)[2]


@kernel
def camera_poses(states: Array, shots: Array, calibration: Array, lever_m: Array) -> tuple[Array, Array]:
    poses, jacobians = np.empty((len(states), 4, 3)), np.empty((len(states), 6, POSE_COLUMNS))
    for frame in range(len(states)):
        camera_pose(states[frame], shots[frame], calibration, lever_m, poses[frame], jacobians[frame])
    return poses, jacobians


@long_kernel
def normal_equations(window: Window) -> tuple[Array, Array, float, Array, Array]:
    """The reduced Hessian and gradient, over the states and then the calibration, and the cost.

    The last two results give back the landmarks' steps: see `_add_landmarks` and `camera_pose`.
    """
    states, calibration, count = window.states, window.calibration, len(window.states)
    shared = STEP_SIZE * count
    size = shared + CALIBRATION_SIZE
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    residual, jacobian = prior_residual(states[0], calibration, window.prior_mean, window.prior_root)
    total = _add(hessian, gradient, residual, jacobian, 0, STEP_SIZE)
    for frame in range(1, count):
        residual, jacobian = imu_residual(
            states[frame - 1], states[frame], calibration, window.motions[frame]
        )
        total += _add(hessian, gradient, residual, jacobian, STEP_SIZE * (frame - 1), 2 * STEP_SIZE)
        residual, jacobian = height_residual(states[frame], window.shots[frame])
        total += _add(hessian, gradient, residual, jacobian, STEP_SIZE * frame, STEP_SIZE)

    poses, carries = camera_poses(states, window.shots, calibration, window.camera_from_imu_m)
    reduced, couplings, seen_cost = _add_landmarks(window, poses)
    half = np.zeros((len(gradient), 6 * count + 1))
    for row in range(6 * count):
        for k in range(POSE_COLUMNS):
            gain = carries[row // 6, row % 6, k]
            if gain != 0.0:
                for j in range(6 * count + 1):
                    half[_place(row // 6, k, count), j] += gain * reduced[row, j]
    for row in range(6 * count):
        for k in range(POSE_COLUMNS):
            gain = carries[row // 6, row % 6, k]
            if gain != 0.0:
                for j in range(len(gradient)):
                    hessian[_place(row // 6, k, count), j] += gain * half[j, row]
    gradient += half[:, -1]
    return hessian, gradient, total + seen_cost, couplings, carries


@kernel
def _place(frame: int, k: int, count: int) -> int:
    """The index among all steps of column `k` of a frame's `camera_pose` Jacobian."""
    return STEP_SIZE * frame + k if k < STEP_SIZE else STEP_SIZE * count + TIME_OFFSET + k - STEP_SIZE


@kernel
def _add(hessian: Array, gradient: Array, residual: Array, jacobian: Array, first: int, width: int) -> float:
    """Add a residual whose first `width` columns are steps from `first` on, and the rest the calibration."""
    total, shared = 0.0, len(gradient) - CALIBRATION_SIZE
    for row in range(len(residual)):
        total += 0.5 * residual[row] ** 2
        for i in range(jacobian.shape[1]):
            gain = jacobian[row, i]
            if gain != 0.0:
                at = first + i if i < width else shared + i - width
                gradient[at] += gain * residual[row]
                for j in range(width):
                    hessian[at, np.uint64(first + j)] += gain * jacobian[row, j]
                for j in range(width, jacobian.shape[1]):
                    hessian[at, np.uint64(shared + j - width)] += gain * jacobian[row, j]
    return total


@kernel
def _add_landmarks(window: Window, poses: Array) -> tuple[Array, Array, float]:
    """The Hessian over the camera poses with the landmarks eliminated, and the gradient as its last column.

    A landmark's step is minus its row of the second result, times the poses' steps and then a one.
    """
    points, anchors, shots, size = window.points, window.anchors, window.shots, 6 * len(poses)
    reduced, couplings = np.zeros((size, size + 1)), np.zeros((len(anchors), size + 1))
    pairs = np.zeros((len(poses), len(poses), 13, 16))  # by anchor and frame: J'J, and J'r in column 13
    jacobian, total, whiten = np.zeros((2, 16)), 0.0, 1.0 / window.point_sigma
    for landmark in range(len(anchors)):
        anchor, inverse_depth = anchors[landmark], window.inverse_depths[landmark]
        if not 0 <= anchor < len(poses):
            continue
        residual, slope = ground_residual(inverse_depth, shots, anchor)
        total += 0.5 * residual**2
        curvature, couplings[landmark, size] = slope * slope, slope * residual
        x, y, last = points[anchor, landmark, 0], points[anchor, landmark, 1], anchor - 1
        for frame in range(anchor + 1, len(poses)):
            if math.isnan(points[frame, landmark, 0]):
                continue
            seen, last = reprojection(poses, anchor, frame, x, y, inverse_depth, jacobian), frame
            for row in range(2):
                jacobian[row, 13] = seen[row] - points[frame, landmark, row]
            miss = whiten * math.sqrt(jacobian[0, 13] ** 2 + jacobian[1, 13] ** 2)
            total += 0.5 * miss * miss if miss < HUBER else HUBER * (miss - 0.5 * HUBER)
            weight = whiten * whiten * HUBER / max(miss, HUBER)
            for i in range(12):
                first, second = weight * jacobian[0, i], weight * jacobian[1, i]
                for j in range(16):
                    pairs[anchor, frame, i, j] += first * jacobian[0, j] + second * jacobian[1, j]
            first, second = weight * jacobian[0, 12], weight * jacobian[1, 12]
            for i in range(12):
                at = 6 * anchor + i if i < 6 else 6 * frame + i - 6
                couplings[landmark, at] += first * jacobian[0, i] + second * jacobian[1, i]
            curvature += first * jacobian[0, 12] + second * jacobian[1, 12]
            couplings[landmark, size] += first * jacobian[0, 13] + second * jacobian[1, 13]
        for i in range(6 * anchor, 6 * last + 6):
            gain = couplings[landmark, i] / curvature
            for j in range(i, size + 1):
                reduced[i, np.uint64(j)] -= gain * couplings[landmark, np.uint64(j)]
        for j in range(size + 1):
            couplings[landmark, j] /= curvature
    for i in range(size):
        for j in range(i):
            reduced[i, j] = reduced[j, i]
    for anchor in range(len(poses)):
        for frame in range(anchor + 1, len(poses)):
            for i in range(12):
                at = 6 * anchor + i if i < 6 else 6 * frame + i - 6
                reduced[at, size] += pairs[anchor, frame, i, 13]
                for j in range(12):
                    reduced[at, 6 * anchor + j if j < 6 else 6 * frame + j - 6] += pairs[anchor, frame, i, j]
    return reduced, couplings, total


@long_kernel
def _iterate(window: Window, iterations: int) -> None:
    count = len(window.states)
    for _ in range(iterations):
        hessian, gradient, _cost, couplings, carries = normal_equations(window)
        step = _solve_positive(hessian, -gradient)
        pose_step = np.zeros(6 * count + 1)
        pose_step[-1] = 1.0
        for frame in range(count):
            apply_step(window.states[frame], step[STEP_SIZE * frame :])
            for row in range(6):
                for k in range(POSE_COLUMNS):
                    pose_step[6 * frame + row] += carries[frame, row, k] * step[_place(frame, k, count)]
        for i in range(CALIBRATION_SIZE):
            window.calibration[i] += step[STEP_SIZE * count + i]
        for landmark in np.flatnonzero(window.anchors >= 0):
            change = 0.0
            for j in range(len(pose_step)):
                change -= couplings[landmark, j] * pose_step[j]
            inverse_depth = window.inverse_depths[landmark]
            window.inverse_depths[landmark] = max(inverse_depth + change, 0.5 * inverse_depth)


@kernel
def _solve_positive(matrix: Array, vector: Array) -> Array:
    """Elimination on the upper triangle, in place. A positive definite matrix needs no pivoting."""
    size = len(vector)
    for k in range(size):
        for i in range(k + 1, size):
            gain = matrix[k, i] / matrix[k, k]
            vector[i] -= gain * vector[k]
            for j in range(i, size):
                matrix[i, np.uint64(j)] -= gain * matrix[k, np.uint64(j)]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            vector[k] -= matrix[k, j] * vector[j]
        vector[k] /= matrix[k, k]
    return vector
