"""Decides that a flight on three rotors would end in a crash, while a parachute can still open."""

from companion.config import CompanionConfig
from companion.results import Estimate
from companion.supervision.outlook import braking_mps2

_TOO_FAST_MPS = 1.0  # over the fastest descent that guidance asks for
_FALLS_FOR_S, _FALLS_AT_LAST_S = 3.0, 1.5  # longer than a recovery sinks, and than most do
_TREND_S = 0.5  # over which a fall must be slowing
_CANNOT_HOVER, _SHORT_FOR_S, _SINKING_MPS = 1.0, 0.5, 1.0
_RIGHTING_S = 0.5  # before the thrust acts on a fall
_LEAD_S, _LEAD_M = 0.4, 1.5  # for the command to act, and for the error of a barometer's height


class ParachuteWatch:
    """It waits for as long as it can: a recovery sinks fast too, and a parachute cannot be taken back."""

    def __init__(self, config: CompanionConfig, min_height_m: float) -> None:
        self._min_height_m, self._fast_mps = min_height_m, config.guidance.descent_mps + _TOO_FAST_MPS
        self._t_s: float | None = None
        self._falling_s = self._short_s = self._earlier_mps = 0.0

    def is_due(self, estimate: Estimate, margin: float) -> bool:
        """Call for each sample on three rotors, with the thrust margin that the model believes."""
        dt_s, self._t_s = min(estimate.t_s - (self._t_s or estimate.t_s), 0.05), estimate.t_s
        sink_mps, spare_m = estimate.velocity_mps.item(2), estimate.height_m - self._min_height_m
        self._earlier_mps += (sink_mps - self._earlier_mps) * dt_s / _TREND_S
        self._falling_s = self._falling_s + dt_s if sink_mps > self._fast_mps else 0.0
        self._short_s = self._short_s + dt_s if margin < _CANNOT_HOVER else 0.0
        if spare_m < 0.0 or not estimate.vertical_valid:
            return False
        slowing = sink_mps < self._earlier_mps
        if spare_m > _LEAD_M + _LEAD_S * max(sink_mps, 0.0):
            return self._falling_s > _FALLS_FOR_S and not slowing
        # This is its last chance.
        if self._short_s > _SHORT_FOR_S:
            return sink_mps > _SINKING_MPS
        room_m = estimate.height_m - _RIGHTING_S * sink_mps
        cannot_stop = self._falling_s > 0.0 and sink_mps**2 > 2.0 * max(braking_mps2(margin), 0.0) * room_m
        return cannot_stop or (self._falling_s > _FALLS_AT_LAST_S and not slowing)
