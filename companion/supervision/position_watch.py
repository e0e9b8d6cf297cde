"""Tells the operator what holds the spinning vehicle's position, and when nothing does."""

import math

from companion.estimation.navigator import Navigator
from companion.events import Journal, Kind

_BLIND_TUMBLE_S = 0.2


class PositionWatch:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._seen_s = math.inf  # when vision last held the position, once it has
        self._told: tuple[Kind, str] | None = None
        self._told_erratic = False

    def is_blind(self, navigator: Navigator, t_s: float, recovered: bool, landing: bool) -> bool:
        if navigator.vision_erratic and not (self._told_erratic or landing):
            self._told_erratic = True
            self._journal.note(Kind.VISION_ERRATIC)
        has_vision = navigator.has_vision
        blind = not (has_vision or navigator.has_gps)
        if has_vision:
            self._seen_s = t_s
        if not recovered:
            if self._told is None and t_s - self._seen_s > _BLIND_TUMBLE_S:
                self._tell(Kind.BLIND_IN_RECOVERY)
        elif not blind:
            if self._told is None and has_vision:  # which is what the operator expects
                self._told = Kind.NAVIGATING, "vision"
            self._tell(Kind.NAVIGATING, "vision" if has_vision else "GPS")
        elif not (landing and self._told and self._told[0] is Kind.NAVIGATING):
            self._tell(Kind.BLIND)  # but near the ground vision comes and goes, and that is no news
        return blind

    def _tell(self, kind: Kind, source: str = "") -> None:
        if self._told != (kind, source):
            self._told = kind, source
            self._journal.note(kind, detail=source)
