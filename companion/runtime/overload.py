"""Keeps a control loop that is too slow for its samples from falling ever further behind."""

import math

from spinhold.structs import Struct, shared

_USUAL_PERIOD_S, _LONGEST_PERIOD_S, _BEHIND_S, _MOST_S = 0.004, 0.007, 0.004, 0.1
# Loads are shares of the period. One stall says little, so it counts for no more than `_MOST_LOAD`.
_LIKELY_LOAD, _SWAMPED_LOAD, _MOST_LOAD = 0.6, 1.0, 3.0
_LEARNS_S, _FORGETS_S = 0.2, 1.0


class Overload(Struct):
    """While the work done is a whole sample more than there was time for, the loop is behind.

    Then the step puts off all that can wait. If even the rest is too much, it is swamped, and skips samples.
    """

    backlog_s: float
    _skipped: bool
    _last_s: float
    _left_s: float  # the backlog at the last sample
    _late_load: float  # the mean, of the samples that were worked on while it was behind

    def __init__(self) -> None:
        self._last_s, self._late_load = math.nan, _LIKELY_LOAD

    @property
    @shared
    def is_behind(self) -> bool:
        return self._left_s > _BEHIND_S

    @property
    @shared
    def is_swamped(self) -> bool:
        return self._late_load > _SWAMPED_LOAD

    @shared
    def note_cost(self, seconds: float) -> None:
        self.backlog_s += seconds

    @shared
    def skips_sample(self, t_s: float = math.nan) -> bool:
        """Call once for each IMU sample, with its time. True for every other one while it is behind."""
        step_s, self._last_s = t_s - self._last_s, t_s
        period_s = step_s if 0.0 < step_s < _LONGEST_PERIOD_S else _USUAL_PERIOD_S
        if not self.is_behind:
            self._late_load += (_LIKELY_LOAD - self._late_load) * period_s / _FORGETS_S
        elif not (self._skipped and self.is_swamped):
            load = min((self.backlog_s - self._left_s) / period_s, _MOST_LOAD)
            self._late_load += (load - self._late_load) * period_s / _LEARNS_S
        self.backlog_s = self._left_s = min(max(self.backlog_s - period_s, 0.0), _MOST_S)
        self._skipped = self.is_behind and not self._skipped
        return self._skipped
