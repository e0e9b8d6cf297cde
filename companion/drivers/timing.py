"""From a device's own clock to the host's."""

import math

_MAX_DRIFT = 200e-6  # between two crystals
_MAX_DELAY_S = 1.0


class ArrivalClock:
    """Nothing arrives before it is captured, so the quickest recent arrival gives the clocks' offset.

    The least transport delay stays in the result, as a constant for the calibration's time shift.
    """

    def __init__(self) -> None:
        self.offset_s = math.inf  # host minus device; infinite before the first arrival
        self._stamp_s = 0.0
        self._arrival_s = 0.0

    def observe(self, stamp_s: float, arrival_s: float) -> None:
        offset_s = arrival_s - stamp_s
        restarted = stamp_s <= self._stamp_s or offset_s > self.offset_s + _MAX_DELAY_S
        drifted_s = self.offset_s + _MAX_DRIFT * (arrival_s - self._arrival_s)
        self.offset_s = offset_s if restarted else min(offset_s, drifted_s)
        self._stamp_s, self._arrival_s = stamp_s, arrival_s
