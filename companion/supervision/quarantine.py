"""Keeps one sensor whose samples break the estimator from restarting it again and again."""

from collections import Counter

_ERRORS_IN_A_ROW, _REST_S = 3, 10.0


class Quarantine:
    def __init__(self) -> None:
        self._errors: Counter[type] = Counter()
        self._until_s: dict[type, float] = {}

    def holds(self, kind: type, t_s: float) -> bool:
        return kind in self._until_s and t_s < self._until_s[kind]

    def note(self, kind: type, t_s: float, failed: bool) -> None:
        self._errors[kind] = self._errors[kind] + 1 if failed else 0
        if self._errors[kind] >= _ERRORS_IN_A_ROW:
            self._until_s[kind] = t_s + _REST_S
