"""What a count of flights says about the share in all flights like them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scipy.special import betaincinv

SHARE, CONFIDENCE = 0.9, 0.95  # "it lands" says that this share does, with this confidence


@dataclass(frozen=True)
class Claim:
    """Its bounds are Clopper and Pearson's. Each alone holds with the confidence asked for."""

    count: int = 0
    total: int = 0

    @classmethod
    def of(cls, flags: Iterable[object]) -> "Claim":
        values = [bool(flag) for flag in flags]
        return cls(sum(values), len(values))

    def low(self, confidence: float = CONFIDENCE) -> float:
        misses = self.total - self.count
        return float(betaincinv(self.count, misses + 1, 1.0 - confidence)) if self.count > 0 else 0.0

    def high(self, confidence: float = CONFIDENCE) -> float:
        return 1.0 - Claim(self.total - self.count, self.total).low(confidence)

    def holds(self, share: float = SHARE, confidence: float = CONFIDENCE) -> bool | None:
        """Whether the true share is at least that. None is "not known"."""
        return True if self.low(confidence) >= share else False if self.high(confidence) < share else None

    @property
    def agrees(self) -> bool:
        """Its own share is enough, though it may be too small a count to be sure."""
        return self.total > 0 and self.count >= SHARE * self.total

    def data(self) -> dict[str, float]:
        bounds = {"at_least": self.low(), "at_most": self.high()}
        return {"count": self.count, "total": self.total, **bounds, "confidence": CONFIDENCE}

    def __str__(self) -> str:
        if not self.total:
            return "0 of 0"
        return (
            f"{self.count} of {self.total} ({math.floor(100 * self.low())}-{math.ceil(100 * self.high())} %)"
        )
