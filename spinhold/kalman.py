"""The two steps of a small Kalman filter, in place."""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array, dot


@kernel
def couple(covariance: Array, target: int, source: int, gain: float) -> None:
    """The covariance after `state[target] += gain * state[source]`."""
    for i in range(len(covariance)):
        covariance[target, i] += gain * covariance[source, i]
    for i in range(len(covariance)):
        covariance[i, target] += gain * covariance[i, source]


@kernel
def forget(covariance: Array, index: int, variance: float) -> None:
    """Make one state independent of the rest, with this variance."""
    for i in range(len(covariance)):
        covariance[index, i] = covariance[i, index] = 0.0
    covariance[index, index] = variance


@kernel
def fuse(state: Array, covariance: Array, row: Array, measured: float, variance: float, gate: float) -> bool:
    """Fuse `measured = row . state`, unless it is more than `gate` standard deviations off."""
    size = len(state)
    spread = np.empty(size)
    for i in range(size):
        spread[i] = dot(covariance[i], row)
    total = dot(row, spread) + variance
    surprise = measured - dot(row, state)
    if not surprise * surprise <= gate * gate * total:
        return False
    for i in range(size):
        state[i] += spread[i] * surprise / total
        for j in range(size):
            covariance[i, j] -= spread[i] * spread[j] / total
    return True
