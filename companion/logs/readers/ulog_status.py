"""Whether the vehicle was armed, killed and aloft, from a ULog's `actuator_armed` and land detector."""

import math

from companion.logs.readers.ulog_motors import Fields
from spinhold.samples import BoardStatus

_COMMAND_DELAY_S = 0.012  # a usual one; nothing is commanded in a replay


class StatusSources:
    """Until a topic has spoken, it is taken to say that the vehicle flies."""

    def __init__(self) -> None:
        self._armed = self._aloft = True
        self._killed = False
        self._last: tuple[bool, bool, bool] | None = None

    def arming(self, t_s: float, fields: Fields) -> BoardStatus | None:
        self._armed = bool(fields["armed"])
        # Later releases of PX4 may use the last two names.
        stops = "lockdown", "manual_lockdown", "force_failsafe", "kill", "termination"
        self._killed = any(fields.get(name) for name in stops)
        return self._news(t_s)

    def land_detector(self, t_s: float, fields: Fields) -> BoardStatus | None:
        self._aloft = not fields["landed"]
        return self._news(t_s)

    def _news(self, t_s: float) -> BoardStatus | None:
        state = self._armed, self._armed and self._aloft, self._killed
        if state == self._last:
            return None
        self._last = state
        return BoardStatus(t_s, *state, False, False, math.nan, -1, _COMMAND_DELAY_S)
