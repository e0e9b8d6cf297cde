"""When the control loop's Python does its regular work: the timers, the records and vision's results."""

import math

from spinhold.structs import Struct, shared

CHORES_PERIOD_S = 0.0175  # so after every fifth sample
_LATE_S, _PUT_OFF_S = 0.024, 0.02
_WAIT_MS, _URGENT_WAIT_MS = 10, 2


class Chores(Struct):
    done_s: float
    ticked_s: float  # when the last IMU sample came
    are_urgent: bool  # the timers want a turn after every packet
    can_wait: bool  # the loop is behind

    def __init__(self) -> None:
        self.done_s = self.ticked_s = -math.inf

    @shared
    def are_due(self, now_s: float) -> bool:
        """If they can, they wait for a tick, as the next IMU sample is furthest away just after one."""
        period_s = CHORES_PERIOD_S if self.ticked_s == now_s else _LATE_S
        return now_s - self.done_s > period_s + (_PUT_OFF_S if self.can_wait else 0.0)

    @property
    @shared
    def longest_wait_ms(self) -> int:
        """For a packet."""
        return _URGENT_WAIT_MS if self.are_urgent else _WAIT_MS
