"""Keeps one sensor whose samples break the estimator from restarting it again and again."""

import math

from companion.estimation.backlog import Measured
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

_ERRORS, _REST_S = 3, 10.0


class Quarantine(Struct):
    _errors: Array = array(len(Measured), int)
    _failed_s: Array = array(len(Measured))
    _until_s: Array = array(len(Measured))

    def __init__(self) -> None:
        self._failed_s[:] = self._until_s[:] = -math.inf

    @shared
    def holds(self, kind: Measured, t_s: float) -> bool:
        return bool(t_s < self._until_s[kind.value])

    def blame(self, kind: int, t_s: float) -> None:
        """A sample may be taken without harm and break the estimator later, so a success proves nothing."""
        recent = t_s - self._failed_s[kind] < 2.0 * _REST_S
        self._errors[kind], self._failed_s[kind] = self._errors[kind] * recent + 1, t_s
        if self._errors[kind] >= _ERRORS:
            self._until_s[kind] = t_s + _REST_S
