"""How much an assessment may fly."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sitl.campaigns.batch import Result

Enough = Callable[[list[Result]], bool]


@dataclass(frozen=True)
class Budget:
    minutes: float = math.inf
    flights: int | None = None  # failures to fly, however sure it is before that; it caps the other parts too
    start_s: float = field(default_factory=time.monotonic)

    def most(self, count: int) -> int:
        return min(count, self.flights or count)

    def allow(self, share: float) -> "Allowance":
        """That share of the time that is left. So what one part does not use, the next can."""
        now_s = time.monotonic()
        return Allowance(self, now_s + share * (self.start_s + 60.0 * self.minutes - now_s))


@dataclass(frozen=True)
class Allowance:
    budget: Budget
    ends_s: float

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self.ends_s

    def until(self, is_sure: Enough = lambda rows: False) -> Enough:
        """A part always gets its first flight."""
        return lambda rows: bool(rows) and (self.is_over or is_sure(rows))
