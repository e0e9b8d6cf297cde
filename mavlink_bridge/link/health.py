"""How evenly the IMU's samples arrive. They can come in clumps although the round trip is short."""

import math
import statistics

from mavlink_bridge.px4.requirements import Problem

_WINDOW_S = 2.0
_HELD_S, _MAX_HELD_SHARE = 0.006, 0.05  # a sample that comes so much later than its turn; of the samples
_MAX_LOSS = 0.05
_SILENT_S, _MAX_SILENT_SHARE = 0.05, 0.5  # a gap that long; of the time
_FIX_GAPS = "A USB adapter's latency timer or a MAVLink router holds them back: see the link in docs/px4.md."


class LinkHealth:
    """The figures are of the last whole window."""

    def __init__(self) -> None:
        self.loss = self.longest_gap_s = 0.0
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self._steps_s: list[float] = []  # between timestamps
        self._gaps_s: list[float] = []  # between arrivals
        self._stamp_s = self._arrival_s = self._window_s = math.nan

    def note_imu(self, stamp_s: float, now_s: float) -> None:
        if stamp_s > self._stamp_s:
            self._steps_s.append(stamp_s - self._stamp_s)
            self._gaps_s.append(now_s - self._arrival_s)
        self._stamp_s, self._arrival_s = stamp_s, now_s

    def poll(self, now_s: float) -> None:
        if now_s - self._window_s < _WINDOW_S:
            return
        steps_s, gaps_s = self._steps_s, self._gaps_s
        self._steps_s, self._gaps_s, self._window_s = [], [], now_s
        self.problems, self.warnings = [], []
        if len(steps_s) < 20:  # the streams' rates tell of that
            return
        period_s = statistics.median(steps_s)
        self.loss = 1.0 - len(steps_s) / sum(max(1, round(step_s / period_s)) for step_s in steps_s)
        self.longest_gap_s = max(gaps_s)
        held = sum(gap_s - step_s > _HELD_S for gap_s, step_s in zip(gaps_s, steps_s, strict=True))
        if sum(gap_s for gap_s in gaps_s if gap_s > _SILENT_S) > _MAX_SILENT_SHARE * sum(gaps_s):
            self.problems.append(Problem("long gaps between IMU samples", _FIX_GAPS, stops_watching=True))
        elif held > _MAX_HELD_SHARE * len(gaps_s):
            self.warnings.append(Problem("IMU samples come in clumps", _FIX_GAPS))
        if self.loss > _MAX_LOSS:
            fix = "Shorten or shield the wires, or wire RTS and CTS and set link.flow_control."
            self.warnings.append(Problem("the link loses packets", fix))
