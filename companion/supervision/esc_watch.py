"""ESC telemetry as evidence. It is too slow to decide alone, and a broken propeller may not show in it."""

import math

import numpy as np

from spinhold.rotations import Array
from spinhold.samples import EscSpeeds
from spinhold.structs import Struct, shared

_STALLED, _RUNAWAY = 0.5, 1.3  # of the speed that the other three ESCs imply; a bare shaft runs away
_MIN_SPEED, _FRESH_S = 0.25, 0.3


class EscWatch(Struct):
    _motor: int
    _t_s: float

    def __init__(self) -> None:
        self._worked = np.zeros(4, bool)  # an ESC that has never told a right speed may have no telemetry
        self._motor, self._t_s = 0, -math.inf

    def add(self, sample: EscSpeeds, speeds: Array) -> None:
        """`speeds` are the model's, as shares of full speed."""
        ratios = np.abs(sample.rpm) / np.maximum(speeds, _MIN_SPEED)
        usual = float(np.median(ratios))
        odd = (ratios < _STALLED * usual) | (ratios > _RUNAWAY * usual)
        self._worked |= ~odd & (usual > 0)
        (motors,) = np.nonzero(odd & self._worked & (speeds > _MIN_SPEED))
        self._motor, self._t_s = int(motors[0]) + 1 if len(motors) == 1 else 0, sample.t_s

    @shared
    def accused(self, t_s: float) -> int:
        """The one motor that turns far from its command, or 0."""
        return self._motor if t_s - self._t_s < _FRESH_S else 0
