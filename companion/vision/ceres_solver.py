"""The reference solver: Ceres, over the same compiled residuals. pyceres has no wheel for Linux on ARM.

Ceres's parameters are steps from the window's states, so that it needs no manifold. Each reprojection is a
residual block of its own, as Huber's loss and the Schur ordering need, and costs one compiled call.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyceres

from companion.vision.residuals import (
    HUBER,
    camera_pose,
    ground_residual,
    height_residual,
    imu_residual,
    prior_residual,
    reprojection,
)
from companion.vision.window import (
    ATTITUDE,
    CALIBRATION_SIZE,
    POSE_COLUMNS,
    STEP_SIZE,
    TIME_OFFSET,
    Window,
    apply_step,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array, cross


class _Cost(pyceres.CostFunction):
    """`function` takes the parameter blocks, and returns the residual and one Jacobian over them all."""

    def __init__(self, function: Callable[..., tuple[Array, Array]], rows: int, sizes: list[int]) -> None:
        super().__init__()
        self._function, self._sizes = function, sizes
        self.set_num_residuals(rows)
        self.set_parameter_block_sizes(sizes)

    def Evaluate(self, parameters: Sequence[Array], residuals: Array, jacobians: Any) -> bool:
        residuals[:], jacobian = self._function(*parameters)
        first = 0
        for block, size in zip(jacobians or (), self._sizes, strict=False):
            if block is not None:
                block[:] = jacobian[:, first : first + size].ravel()
            first += size
        return True


def solve(window: Window, iterations: int) -> None:
    states, shots, calibration = window.states, window.shots, window.calibration
    steps, problem, loss = np.zeros((len(states), STEP_SIZE)), pyceres.Problem(), pyceres.HuberLoss(HUBER)
    costs = []  # Ceres does not keep them alive

    def add(function: Callable[..., Any], rows: int, blocks: list[Array], robust: bool = False) -> None:
        costs.append(_Cost(function, rows, [len(block) for block in blocks]))
        problem.add_residual_block(costs[-1], loss if robust else None, blocks)

    prior = partial(_prior, states[0], window.prior_mean, window.prior_root)
    add(prior, STEP_SIZE + CALIBRATION_SIZE, [steps[0], calibration])
    for frame in range(1, len(states)):
        imu = partial(_imu, states[frame - 1], states[frame], window.motions[frame])
        add(imu, STEP_SIZE, [steps[frame - 1], steps[frame], calibration])
        add(partial(_height, states[frame], shots[frame]), 1, [steps[frame]])
    seen = np.isfinite(window.points[:, :, 0])
    for landmark in np.flatnonzero(window.anchors >= 0).tolist():
        anchor, depth = int(window.anchors[landmark]), window.inverse_depths[landmark : landmark + 1]
        add(partial(_ground, shots, anchor), 1, [depth])
        for frame in range(anchor + 1, len(states)):
            if seen[frame, landmark]:
                fixed = states, shots, window.points, window.camera_from_imu_m, window.point_sigma
                sighting = partial(_sighting, *fixed, landmark, anchor, frame)
                add(sighting, 2, [steps[anchor], steps[frame], calibration, depth], robust=True)

    options = pyceres.SolverOptions()
    options.linear_solver_type = pyceres.LinearSolverType.DENSE_SCHUR
    options.max_num_iterations, options.num_threads = iterations, 1
    options.initial_trust_region_radius = 1e12  # the start is close, so begin as Gauss-Newton does
    options.function_tolerance = 1e-9
    options.logging_type = pyceres.LoggingType.SILENT
    pyceres.solve(options, problem, pyceres.SolverSummary())
    for state, step in zip(states, steps, strict=True):
        apply_step(state, step)


@kernel
def _stepped(state: Array, step: Array) -> Array:
    moved = state.copy()
    apply_step(moved, step)
    return moved


@kernel
def _by_whole_step(jacobian: Array, first: int, step: Array) -> None:
    """From a derivative by a further turn to one by the turn in `step`, to first order."""
    for row in range(len(jacobian)):
        turn = jacobian[row, first + ATTITUDE : first + STEP_SIZE]
        turn += 0.5 * cross(turn, step[ATTITUDE:])


@kernel
def _prior(state: Array, mean: Array, root: Array, step: Array, calibration: Array) -> tuple[Array, Array]:
    residual, jacobian = prior_residual(_stepped(state, step), calibration, mean, root)
    _by_whole_step(jacobian, 0, step)
    return residual, jacobian


@kernel
def _imu(
    before: Array, after: Array, motion: Array, before_step: Array, after_step: Array, calibration: Array
) -> tuple[Array, Array]:
    before, after = _stepped(before, before_step), _stepped(after, after_step)
    residual, jacobian = imu_residual(before, after, calibration, motion)
    _by_whole_step(jacobian, 0, before_step)
    _by_whole_step(jacobian, STEP_SIZE, after_step)
    return residual, jacobian


@kernel
def _height(state: Array, shot: Array, step: Array) -> tuple[Array, Array]:
    return height_residual(_stepped(state, step), shot)


@kernel
def _ground(shots: Array, anchor: int, inverse_depth: Array) -> tuple[Array, Array]:
    residual, slope = ground_residual(inverse_depth[0], shots, anchor)
    return np.full(1, residual), np.full((1, 1), slope)


@kernel
def _sighting(
    states: Array,
    shots: Array,
    points: Array,
    lever_m: Array,
    sigma: float,
    landmark: int,
    anchor: int,
    frame: int,
    anchor_step: Array,
    frame_step: Array,
    calibration: Array,
    inverse_depth: Array,
) -> tuple[Array, Array]:
    poses, carries, by_pose = np.empty((2, 4, 3)), np.empty((2, 6, POSE_COLUMNS)), np.empty((2, 13))
    x, y = points[anchor, landmark]
    camera_pose(
        _stepped(states[anchor], anchor_step), shots[anchor], calibration, lever_m, poses[0], carries[0]
    )
    camera_pose(_stepped(states[frame], frame_step), shots[frame], calibration, lever_m, poses[1], carries[1])
    seen = reprojection(poses, 0, 1, x, y, inverse_depth[0], by_pose)
    residual, jacobian = np.empty(2), np.zeros((2, 2 * STEP_SIZE + CALIBRATION_SIZE + 1))
    for row in range(2):
        residual[row] = (seen[row] - points[frame, landmark, row]) / sigma
        jacobian[row, -1] = by_pose[row, 12] / sigma
        for i in range(12):
            for k in range(POSE_COLUMNS):
                column = STEP_SIZE * (i // 6) + k if k < STEP_SIZE else STEP_SIZE + TIME_OFFSET + k
                jacobian[row, column] += by_pose[row, i] * carries[i // 6, i % 6, k] / sigma
    _by_whole_step(jacobian, 0, anchor_step)
    _by_whole_step(jacobian, STEP_SIZE, frame_step)
    return residual, jacobian
