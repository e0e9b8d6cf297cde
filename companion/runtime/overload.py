"""Keeps a control loop that is too slow for its samples from falling ever further behind."""

_PERIOD_S, _BEHIND_S, _MOST_S = 0.004, 0.004, 0.03


class Overload:
    """While the work done is a whole sample more than there was time for, every other sample is left out."""

    def __init__(self) -> None:
        self._backlog_s, self._skipped = 0.0, False

    def note_cost(self, seconds: float) -> None:
        self._backlog_s += seconds

    def skips_sample(self) -> bool:
        """Call once for each IMU sample."""
        self._backlog_s = min(max(self._backlog_s - _PERIOD_S, 0.0), _MOST_S)
        self._skipped = self._backlog_s > _BEHIND_S and not self._skipped
        return self._skipped
