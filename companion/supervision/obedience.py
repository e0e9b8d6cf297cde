"""After a takeover: how far each rotor's thrust follows what it is asked. A small Kalman filter.

One reading cannot tell a rotor that works from one that is stuck, or from a dead one whose opposite is dead
too. The way that the readings change with the commands can.
"""

import math
from typing import Any

import numpy as np

from companion.supervision.residuals import LIFT, Answer
from spinhold.compiled import kernel
from spinhold.kalman import fuse
from spinhold.rotations import Array, dot

# The state: each rotor's gain, the thrust that the failed one gives unasked, and the model's errors in roll,
# pitch and lift. Forces are in weights.
_UNASKED, _ERRORS = 4, 5
_SIGMAS, _SHARED_SIGMA, _FAILED_SIGMA = np.array([0.3] * 4 + [0.2, 0.06, 0.06, 0.05]), 0.15, 0.5
_WALKS = np.array([0.7] * 4 + [0.08] + [0.04] * 3)  # in a second
_MOST_GAIN = 1.3  # a loop that shakes can pass for more
_NOISES, _TORQUE_DOUBT = np.array([0.04, 0.04, 0.05]), 0.2  # the second is a share of the torque asked for
_DEAF_BELOW, _OBEYS_FROM = 0.4, 0.6


class Obedience:
    """Motors are numbered from 1."""

    def __init__(self, failed_motor: int, stuck_weights: float = 0.0) -> None:
        self._failed = failed = failed_motor - 1
        self._state, self._covariance = np.array([1.0] * 4 + [stuck_weights] + [0.0] * 3), np.diag(_SIGMAS**2)
        self._state[failed], self._covariance[failed, failed] = (
            0.0 if stuck_weights else 0.5,
            _FAILED_SIGMA**2,
        )
        self._covariance[:_UNASKED, :_UNASKED] += _SHARED_SIGMA**2

    @property
    def unasked_weights(self) -> float:
        """What the failed rotor gives that no command explains."""
        return self._state.item(_UNASKED)

    @property
    def model_fits(self) -> bool:
        """If its errors are large, a rotor that is asked for little can seem deaf."""
        return bool((np.abs(self._state[_ERRORS:]) < 2.0 * _SIGMAS[_ERRORS:]).all())

    def obeys(self, motor: int) -> bool:
        return self._state.item(motor - 1) > _OBEYS_FROM

    def surely_obeys(self, motor: int) -> bool:
        return self._state.item(motor - 1) - self._sigma(motor) > _OBEYS_FROM

    def seems_deaf(self, motor: int) -> bool:
        return self._state.item(motor - 1) < _DEAF_BELOW

    def is_deaf(self, motor: int) -> bool:
        """Surely so, which takes commands that have changed."""
        return self._state.item(motor - 1) + self._sigma(motor) < _DEAF_BELOW

    def hear(self, answer: Answer) -> None:
        _learn(self._state, self._covariance, tuple(answer), self._failed)

    def _sigma(self, motor: int) -> float:
        return math.sqrt(self._covariance.item(motor - 1, motor - 1))


@kernel
def _learn(state: Array, covariance: Array, answered: Any, failed: int) -> None:
    directions, asked, surplus, doubt, span_s = Answer(*answered)
    for i in range(len(state)):
        covariance[i, i] += _WALKS[i] ** 2 * span_s
    for axis in range(3):
        row, expected = np.zeros(len(state)), dot(directions[axis], asked)
        row[:_UNASKED], row[_UNASKED] = directions[axis] * asked, directions[axis, failed]
        row[_ERRORS + axis] = 1.0
        variance = _NOISES[axis] ** 2 + (0.0 if axis == LIFT else doubt**2 + (_TORQUE_DOUBT * expected) ** 2)
        # Neighbouring answers share their errors, so each counts for half.
        fuse(state, covariance, row, expected + surplus[axis], 2.0 * variance, np.inf)
    for i in range(4):
        state[i] = min(max(state[i], 0.0), _MOST_GAIN)
