"""Repeats the state of an emergency, since any one line can be lost on its way to the operator."""

import math

PREFIX = "status: "
_FRESH_S, _QUICK_S, _SLOW_S = 3.0, 0.55, 3.0  # for so long after a change, so often; and then so often


class Reminder:
    def __init__(self) -> None:
        self._doing: tuple[int, str] | None = None
        self._changed_s = self._said_s = -math.inf

    def line(self, now_s: float, motor: int, doing: str, seconds: float) -> str:
        """Nothing, unless one is due."""
        if (motor, doing) != self._doing:
            self._doing, self._changed_s = (motor, doing), now_s
        if now_s - self._said_s < (_QUICK_S if now_s - self._changed_s < _FRESH_S else _SLOW_S):
            return ""
        self._said_s = now_s
        return f"{PREFIX}motor {motor} failed, {doing}" + (
            f", {seconds:.0f} s" if math.isfinite(seconds) else ""
        )
