"""After a takeover: how far each rotor's thrust follows what it is asked. A small Kalman filter.

One reading cannot tell a rotor that works from one that is stuck, or from a dead one whose opposite is dead
too. The way that the readings change with the commands can.
"""

import math

import numpy as np

from companion.supervision.residuals import LIFT, USUAL_NOISES, Answer
from spinhold.compiled import kernel
from spinhold.kalman import fuse
from spinhold.rotations import Array, dot
from spinhold.structs import Struct, array, shared
from spinhold.triples import store

# The state: each rotor's gain, the thrust that the failed one gives unasked, and the model's errors in roll,
# pitch and lift. Forces are in weights.
_UNASKED, _ERRORS = 4, 5
_SIGMAS, _SHARED_SIGMA, _FAILED_SIGMA = np.array([0.3] * 4 + [0.2, 0.06, 0.06, 0.05]), 0.15, 0.5
_WALKS = np.array([0.7] * 4 + [0.08] + [0.04] * 3)  # in a second
_MOST_GAIN = 1.3  # a loop that shakes can pass for more
_TORQUE_ERROR = 0.2  # a share of the torque asked for
_DEAF_BELOW, _OBEYS_FROM = 0.4, 0.6


class Obedience(Struct):
    """Motors are numbered from 1."""

    _failed: int
    _state: Array = array(len(_SIGMAS))
    _covariance: Array = array((len(_SIGMAS), len(_SIGMAS)))

    def __init__(self, failed_motor: int, stuck_weights: float = 0.0) -> None:
        self._failed = failed = failed_motor - 1
        self._state[:_UNASKED], self._state[_UNASKED], self._covariance = (
            1.0,
            stuck_weights,
            np.diag(_SIGMAS**2),
        )
        self._state[failed] = 0.0 if stuck_weights else 0.5
        self._covariance[failed, failed] = _FAILED_SIGMA**2
        self._covariance[:_UNASKED, :_UNASKED] += _SHARED_SIGMA**2

    @property
    @shared
    def unasked_weights(self) -> float:
        """What the failed rotor gives that no command explains."""
        return float(self._state[_UNASKED])

    @property
    @shared
    def model_fits(self) -> bool:
        """If its errors are large, a rotor that is asked for little can seem deaf."""
        fits = True
        for i in range(_ERRORS, len(_SIGMAS)):
            fits = fits and abs(self._state[i]) < 2.0 * _SIGMAS[i]
        return fits

    @shared
    def obeys(self, motor: int) -> bool:
        return self._gain(motor, 0.0) > _OBEYS_FROM

    @shared
    def surely_obeys(self, motor: int) -> bool:
        return self._gain(motor, -1.0) > _OBEYS_FROM

    @shared
    def seems_deaf(self, motor: int) -> bool:
        return self._gain(motor, 0.0) < _DEAF_BELOW

    @shared
    def is_deaf(self, motor: int) -> bool:
        """Surely so, which takes commands that have changed."""
        return self._gain(motor, 1.0) < _DEAF_BELOW

    @shared
    def hear(self, answer: Answer) -> None:
        _learn(self._state, self._covariance, answer, self._failed)

    @shared
    def _gain(self, motor: int, sigmas: float) -> float:
        return float(self._state[motor - 1] + sigmas * math.sqrt(self._covariance[motor - 1, motor - 1]))


@kernel
def _learn(state: Array, covariance: Array, answer: Answer, failed: int) -> None:
    directions, asked, surplus, sigma, span_s, shaken = answer
    for i in range(len(state)):
        covariance[i, i] += _WALKS[i] ** 2 * span_s
    for axis in range(3):
        row, expected = np.zeros(len(state)), dot(directions[axis], asked)
        store(row, 0, directions[axis] * asked)
        row[_UNASKED], row[_ERRORS + axis] = directions[axis, failed], 1.0
        variance = USUAL_NOISES[axis] ** 2 + shaken[axis]
        variance += 0.0 if axis == LIFT else sigma**2 + (_TORQUE_ERROR * expected) ** 2
        # Neighbouring answers share their errors, so each counts for half.
        fuse(state, covariance, row, expected + surplus[axis], 2.0 * variance, np.inf)
    for i in range(4):
        state[i] = min(max(state[i], 0.0), _MOST_GAIN)
