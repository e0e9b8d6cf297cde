"""From a wanted thrust and torque to rotor thrusts within their bounds."""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array

_MAX_ROUNDS = 12


@kernel
def allocate_bounded(
    effectiveness: Array, wanted: Array, weights: Array, low_n: Array, high_n: Array
) -> Array:
    """The thrusts between their bounds that minimise the weighted error in thrust and torque."""
    hessian, pull = np.zeros((4, 4)), np.zeros(4)
    for row in range(4):
        for i in range(4):
            pull[i] += weights[row] ** 2 * effectiveness[row, i] * wanted[row]
            for j in range(4):
                hessian[i, j] += weights[row] ** 2 * effectiveness[row, i] * effectiveness[row, j]
    thrusts_n = np.empty(4)
    minimise_in_box(hessian, pull, low_n, high_n, thrusts_n, np.empty((4, 4)))
    return thrusts_n


@kernel
def minimise_in_box(hessian: Array, pull: Array, low: Array, high: Array, x: Array, inverse: Array) -> None:
    """Minimise `x' H x / 2 - pull' x` over four bounded variables, by the active-set method.

    Fills `x`, and `inverse` with the inverse of the Hessian's free block, which is zero elsewhere.
    """
    held = 0  # a bit for each variable that stays at a bound
    for i in range(4):
        x[i] = min(max(0.0, low[i]), high[i])
        held |= (x[i] == low[i] or x[i] == high[i]) << i
    for _ in range(_MAX_ROUNDS):
        _invert_free_block(hessian, held, inverse)
        force = (
            _force(hessian, pull, x, 0),
            _force(hessian, pull, x, 1),
            _force(hessian, pull, x, 2),
            _force(hessian, pull, x, 3),
        )
        share, blocker, bound = 1.0, -1, 0.0
        for i in range(4):
            step = _row_times(inverse, i, force)
            limit = high[i] if step > 0.0 else low[i]
            if step != 0.0 and (limit - x[i]) / step < share:
                share, blocker, bound = (limit - x[i]) / step, i, limit
        for i in range(4):
            x[i] = (
                bound
                if i == blocker
                else min(max(x[i] + share * _row_times(inverse, i, force), low[i]), high[i])
            )
        if blocker >= 0:
            held |= 1 << blocker
            continue
        freed, strongest = -1, 1e-12
        for i in range(4):
            inward = _force(hessian, pull, x, i) * (1.0 if x[i] == low[i] else -1.0)
            if held >> i & 1 and low[i] < high[i] and inward > strongest:
                freed, strongest = i, inward
        if freed < 0:
            return
        held &= ~(1 << freed)


@kernel
def _force(hessian: Array, pull: Array, x: Array, i: int) -> float:
    return pull[i] - _row_times(hessian, i, (x[0], x[1], x[2], x[3]))


@kernel
def _row_times(matrix: Array, row: int, values: tuple[float, float, float, float]) -> float:
    return (
        matrix[row, 0] * values[0]
        + matrix[row, 1] * values[1]
        + matrix[row, 2] * values[2]
        + matrix[row, 3] * values[3]
    )


@kernel
def _invert_free_block(hessian: Array, held: int, inverse: Array) -> None:
    """Gauss-Jordan in place. The block is positive definite, so it needs no pivoting."""
    for i in range(4):
        for j in range(4):
            inverse[i, j] = 0.0 if (held >> i | held >> j) & 1 else hessian[i, j]
    for i in range(4):
        if held >> i & 1:
            continue
        pivot, inverse[i, i] = inverse[i, i], 1.0
        for j in range(4):
            inverse[i, j] /= pivot
        for row in range(4):
            if row != i:
                factor, inverse[row, i] = inverse[row, i], 0.0
                for j in range(4):
                    inverse[row, j] -= factor * inverse[i, j]


def allocate_clipped(effectiveness: Array, wanted: Array, high_n: Array) -> Array:
    """The paper's way: invert for thrust, roll and pitch on the three rotors that may push, then clip."""
    good = high_n > 0
    thrusts_n = np.zeros(4)
    thrusts_n[good] = np.linalg.solve(effectiveness[:3, good], wanted[:3])
    return np.clip(thrusts_n, 0.0, high_n)
