"""Keeps an error in one part of the core from ending the flight."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from companion.events import Journal, Kind

_Result = TypeVar("_Result")
_QUIET_S = 10.0  # a part that keeps failing is reported this often


class Guard:
    def __init__(
        self, part: str, reset: Callable[[], None], journal: Journal, errors: list[Exception]
    ) -> None:
        """Each reported error is added to `errors`, for whoever can write its traceback down."""
        self._part, self._reset, self._journal, self._errors = part, reset, journal, errors
        self._reported_s = -math.inf

    def run(self, call: Callable[..., _Result], *arguments: Any) -> _Result | None:
        """None after an error, by which time the part has been reset."""
        try:
            return call(*arguments)
        except Exception as error:
            if abs(self._journal.t_s - self._reported_s) > _QUIET_S:
                self._reported_s = self._journal.t_s
                self._journal.note(Kind.ERROR, detail=self._part)
                self._errors[:] = [*self._errors[-7:], error]
            self._reset()
            return None


def require_finite(total: float) -> None:
    """Of a sum of numbers, which is finite only if they all are."""
    if not math.isfinite(total):
        raise FloatingPointError("a result is not finite")
