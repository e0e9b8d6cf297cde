"""From a wanted thrust and torque to rotor thrusts within their bounds."""

import numpy as np

from spinhold.rotations import Array, kernel


@kernel
def allocate_bounded(
    effectiveness: Array, wanted: Array, weights: Array, low_n: Array, high_n: Array
) -> Array:
    """The thrusts between their bounds that minimise the weighted error in thrust and torque.

    The optimum has each rotor free, at its lower bound or at its upper one. With three or four rotors it is
    quickest, and takes bounded time, to try each such pattern.
    """
    hessian, gradient = np.zeros((4, 4)), np.zeros(4)
    for row in range(4):
        for i in range(4):
            gradient[i] += weights[row] ** 2 * effectiveness[row, i] * wanted[row]
            for j in range(4):
                hessian[i, j] += weights[row] ** 2 * effectiveness[row, i] * effectiveness[row, j]
    best, best_cost = low_n.copy(), np.inf
    system = np.empty((4, 5))
    for pattern in range(81):
        if not _pose_pattern(system, pattern, hessian, gradient, low_n, high_n):
            continue
        _eliminate(system)
        cost = 0.0
        for i in range(4):
            if not low_n[i] - 1e-9 <= system[i, 4] <= high_n[i] + 1e-9:
                cost = np.inf
            cost -= 2.0 * gradient[i] * system[i, 4]
            for j in range(4):
                cost += hessian[i, j] * system[i, 4] * system[j, 4]
        if cost < best_cost:
            best_cost = cost
            for i in range(4):
                best[i] = min(max(system[i, 4], low_n[i]), high_n[i])
            if pattern == 0:
                break
    return best


@kernel
def _pose_pattern(
    system: Array, pattern: int, hessian: Array, gradient: Array, low: Array, high: Array
) -> bool:
    """Fill in the linear system of a pattern: a base-3 digit a rotor. False if another pattern covers it."""
    for i in range(4):
        digit = pattern // 3**i % 3
        if low[i] == high[i] and digit > 0:
            return False
        free = digit == 0 and low[i] < high[i]
        for j in range(4):
            system[i, j] = hessian[i, j] if free else (1.0 if i == j else 0.0)
        system[i, 4] = gradient[i] if free else (high[i] if digit == 2 else low[i])
    return True


@kernel
def _eliminate(system: Array) -> None:
    """Gauss-Jordan in place. The free block is positive definite, so it needs no pivoting."""
    for i in range(4):
        pivot = system[i, i]
        for j in range(5):
            system[i, j] /= pivot
        for row in range(4):
            factor = system[row, i] if row != i else 0.0
            for j in range(5):
                system[row, j] -= factor * system[i, j]


def allocate_clipped(effectiveness: Array, wanted: Array, high_n: Array) -> Array:
    """The paper's way: invert for thrust, roll and pitch on the three rotors that may push, then clip."""
    good = high_n > 0
    thrusts_n = np.zeros(4)
    thrusts_n[good] = np.linalg.solve(effectiveness[:3, good], wanted[:3])
    return np.clip(thrusts_n, 0.0, high_n)
