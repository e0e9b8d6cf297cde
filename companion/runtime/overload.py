"""Keeps a control loop that is too slow for its samples from falling ever further behind."""

import math

from spinhold.structs import Struct, shared

_USUAL_PERIOD_S, _LONGEST_PERIOD_S, _BEHIND_S, _MOST_S = 0.004, 0.007, 0.004, 0.03


class Overload(Struct):
    """While the work done is a whole sample more than there was time for, every other sample is left out."""

    backlog_s: float
    _skipped: bool
    _last_s: float

    def __init__(self) -> None:
        self._last_s = math.nan

    def note_cost(self, seconds: float) -> None:
        self.backlog_s += seconds

    @shared
    def skips_sample(self, t_s: float = math.nan) -> bool:
        """Call once for each IMU sample, with its time."""
        step_s, self._last_s = t_s - self._last_s, t_s
        period_s = step_s if 0.0 < step_s < _LONGEST_PERIOD_S else _USUAL_PERIOD_S
        self.backlog_s = min(max(self.backlog_s - period_s, 0.0), _MOST_S)
        self._skipped = self.backlog_s > _BEHIND_S and not self._skipped
        return self._skipped
