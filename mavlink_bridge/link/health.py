"""How evenly the IMU's samples arrive. They can come in clumps although the round trip is short."""

import math

import numpy as np

from mavlink_bridge.problem import Problem
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

_WINDOW_S, _MOST_SAMPLES = 2.0, 2048
_HELD_S, _MAX_HELD_SHARE = 0.006, 0.05  # a sample that comes so much later than its turn; of the samples
_MAX_LOSS = 0.05
_SILENT_S, _MAX_SILENT_SHARE = 0.05, 0.5  # a gap that long; of the time
_FIX_GAPS = "A USB adapter's latency timer or a MAVLink router holds them back: see the link in docs/px4.md."


class LinkHealth(Struct):
    """The figures are of the last whole window."""

    _stamp_s: float
    _arrival_s: float
    _samples: int
    _steps_s: Array = array(_MOST_SAMPLES)  # between timestamps
    _gaps_s: Array = array(_MOST_SAMPLES)  # between arrivals

    def __init__(self) -> None:
        self.loss = self.longest_gap_s = 0.0
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self._stamp_s = self._arrival_s = self._window_s = math.nan

    @shared
    def note_imu(self, stamp_s: float, now_s: float) -> None:
        if stamp_s > self._stamp_s and self._samples < _MOST_SAMPLES:
            self._steps_s[self._samples] = stamp_s - self._stamp_s
            self._gaps_s[self._samples] = now_s - self._arrival_s
            self._samples += 1
        self._stamp_s, self._arrival_s = stamp_s, now_s

    def poll(self, now_s: float) -> None:
        if now_s - self._window_s < _WINDOW_S:
            return
        steps_s, gaps_s = self._steps_s[: self._samples], self._gaps_s[: self._samples]
        self._samples, self._window_s = 0, now_s
        self.problems, self.warnings = [], []
        if len(steps_s) < 20:  # the streams' rates tell of that
            return
        period_s = np.sort(steps_s)[len(steps_s) // 2]
        self.loss = 1.0 - len(steps_s) / float(np.maximum(np.rint(steps_s / period_s), 1.0).sum())
        self.longest_gap_s, held = float(gaps_s.max()), np.count_nonzero(gaps_s - steps_s > _HELD_S)
        if gaps_s[gaps_s > _SILENT_S].sum() > _MAX_SILENT_SHARE * gaps_s.sum():
            self.problems.append(Problem("long gaps between IMU samples", _FIX_GAPS, stops_watching=True))
        elif held > _MAX_HELD_SHARE * len(gaps_s):
            self.warnings.append(Problem("IMU samples come in clumps", _FIX_GAPS))
        if self.loss > _MAX_LOSS:
            fix = "Shorten or shield the wires, or wire RTS and CTS and set link.flow_control."
            self.warnings.append(Problem("the link loses packets", fix))
