"""Keeps a control loop that is too slow for its samples from falling ever further behind."""

import math

from spinhold.structs import Struct, shared

_USUAL_PERIOD_S, _LONGEST_PERIOD_S, _BEHIND_S, _MOST_S = 0.004, 0.007, 0.004, 0.03
_CATCHES_UP_S, _SWAMPED_S = 0.25, 1.0


class Overload(Struct):
    """While the work done is a whole sample more than there was time for, every other sample gets less.

    At first only the outer loops leave it out. If that does not catch up, all of the step does, for a while.
    """

    backlog_s: float
    _skipped: bool
    _last_s: float
    _behind_s: float  # for so long, without a break
    _swamped_s: float  # for so much longer

    def __init__(self) -> None:
        self._last_s = math.nan

    @property
    @shared
    def is_swamped(self) -> bool:
        return self._swamped_s > 0.0

    @shared
    def note_cost(self, seconds: float) -> None:
        self.backlog_s += seconds

    @shared
    def skips_sample(self, t_s: float = math.nan) -> bool:
        """Call once for each IMU sample, with its time."""
        step_s, self._last_s = t_s - self._last_s, t_s
        period_s = step_s if 0.0 < step_s < _LONGEST_PERIOD_S else _USUAL_PERIOD_S
        self.backlog_s = min(max(self.backlog_s - period_s, 0.0), _MOST_S)
        self._skipped = self.backlog_s > _BEHIND_S and not self._skipped
        self._behind_s = self._behind_s + period_s if self.backlog_s > _BEHIND_S else 0.0
        if self._behind_s > _CATCHES_UP_S or (self._skipped and self.is_swamped):
            self._swamped_s = _SWAMPED_S
        self._swamped_s -= period_s
        return self._skipped
