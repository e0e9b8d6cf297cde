"""When a camera really took each frame, from stamps that come in steps or jitter."""

import math
from collections import deque

_NOISE_S, _GATE = 0.0015, 4.0  # of a stamp; and how many of those it may be off
_MEMORY_S = 30.0
_SETTLED_FRAMES, _MISSES = 10, 3


class FrameClock:
    """A camera runs from a crystal, so its frames lie on a line: a start, and whole periods from it.

    The line is fitted recursively, and old stamps fade, so that it follows a drift. A gap counts as dropped
    frames. Stamps that leave the line for good, as when the camera restarts, begin a new one.
    """

    def __init__(self) -> None:
        self.period_s = math.nan
        self._t_s = self._stamp_s = math.nan  # of the last frame: on the line, and as it came
        self._covariance = 0.0, 0.0, 0.0  # of the time, between the two, and of the period, in noises squared
        self._gaps_s: deque[float] = deque(maxlen=_SETTLED_FRAMES)
        self._frames, self._misses = 0, 0.0  # on this line; the misses fade with each hit

    def time_of(self, stamp_s: float) -> float:
        """Call for each frame, in order. The result keeps the stamps' mean offset from the true time."""
        gap_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        if not _NOISE_S < gap_s < _MEMORY_S:
            return self._begin(stamp_s, self.period_s)
        self._gaps_s.append(gap_s)
        if math.isnan(self.period_s):
            return self._begin(stamp_s, gap_s)
        count = max(round((stamp_s - self._t_s) / self.period_s), 1)
        expected_s, fading = self._t_s + count * self.period_s, math.exp(count * self.period_s / _MEMORY_S)
        time, cross, period = (fading * each for each in self._covariance)
        time, cross = time + count * (2.0 * cross + count * period), cross + count * period
        miss_s, total = stamp_s - expected_s, time + 1.0
        if abs(miss_s) > _GATE * _NOISE_S * math.sqrt(total):
            self._misses += 1
            if self._misses >= _MISSES or self._frames < _SETTLED_FRAMES:
                return self._begin(stamp_s, min(self._gaps_s))
            return expected_s - self.period_s * (miss_s < 0.0 and count > 1)  # stamps come late, not early
        self._t_s, self.period_s = expected_s + miss_s * time / total, self.period_s + miss_s * cross / total
        self._covariance = time / total, cross / total, period - cross * cross / total
        self._frames, self._misses = self._frames + 1, max(self._misses - 1 / _SETTLED_FRAMES, 0.0)
        return self._t_s

    def _begin(self, stamp_s: float, period_s: float) -> float:
        self._t_s, self.period_s, self._covariance = stamp_s, period_s, (1.0, 1.0, 2.0)
        self._frames, self._misses = 0, 0.0
        return stamp_s
