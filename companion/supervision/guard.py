"""Keeps an error in one part of the core from ending the flight."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from companion.events import Journal, Kind

_Result = TypeVar("_Result")
_QUIET_S = 10.0  # a part that keeps failing is reported this often


class Guard:
    """Belongs to the owner of a part's state. A `with` block that raises is left, and the part is reset."""

    def __init__(
        self, part: str, reset: Callable[[], None], journal: Journal, errors: list[Exception]
    ) -> None:
        """Each reported error is added to `errors`, for whoever can write its traceback down."""
        self._part, self._reset, self._journal, self._errors = part, reset, journal, errors
        self._reported_s = -math.inf

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, Exception):
            return False
        self.survive(error)
        return True

    def survive(self, error: Exception) -> None:
        if abs(self._journal.t_s - self._reported_s) > _QUIET_S:
            self._reported_s = self._journal.t_s
            self._journal.note(Kind.ERROR, detail=self._part)
            self._errors[:] = [*self._errors[-7:], error]
        self._reset()

    def run(self, call: Callable[..., _Result], *arguments: Any) -> _Result | None:
        """As release 0.2 had it. None after an error."""
        with self:
            return call(*arguments)
        return None


def require_finite(total: float) -> None:
    """Of a sum of numbers, which is finite only if they all are."""
    if not math.isfinite(total):
        raise FloatingPointError("a result is not finite")
