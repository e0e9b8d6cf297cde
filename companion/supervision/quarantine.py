"""Keeps one sensor whose samples break the estimator from restarting it again and again."""

from collections import Counter

_ERRORS, _REST_S = 3, 10.0


class Quarantine:
    def __init__(self) -> None:
        self._errors: Counter[type] = Counter()
        self._failed_s: dict[type, float] = {}
        self._until_s: dict[type, float] = {}

    def holds(self, kind: type, t_s: float) -> bool:
        return kind in self._until_s and t_s < self._until_s[kind]

    def note(self, kind: type, t_s: float, failed: bool) -> None:
        """A sample may be taken without harm and break the estimator later, so a success proves nothing."""
        if failed:
            recent = t_s - self._failed_s.get(kind, t_s) < 2.0 * _REST_S
            self._errors[kind], self._failed_s[kind] = self._errors[kind] * recent + 1, t_s
            if self._errors[kind] >= _ERRORS:
                self._until_s[kind] = t_s + _REST_S
