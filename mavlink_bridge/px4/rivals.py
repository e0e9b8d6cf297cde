"""Living with another program that streams Offboard setpoints.

PX4 picks its controllers by the last setpoint that anyone sent, and picks again only twice a second, or when
it gets a command. So when it may have picked by the wrong program's, it is sent a command that does nothing.
A program that sends body rates cannot be beaten, as its setpoints go straight to the rate controller.
"""

import math

from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.offboard import Offboard
from mavlink_bridge.px4.requirements import Problem
from spinhold.structs import Struct, shared

_NOTHING = 0  # PX4's own test command: its commander takes it, and does not answer
# The two programs' setpoints then take turns, so the outputs stray on and off. A lost packet does it once.
_STRAYS_BY, _AGAIN_WITHIN_S = 0.1, 0.05  # of the full torque or thrust
_ANSWER_S = 0.025  # until the outputs show what came of it
_AFTER_ENTRY_S = (0.06, 0.15, 0.3)
_RATE_HEARTBEATS = 3  # in a row: one can show the choice that our own standby setpoint caused
_SHARES = Problem(
    "another program uses Offboard", "Make it stop sending at a takeover: see other programs in docs/px4.md."
)
_SENDS_RATES = Problem(
    "another program sends body rates",
    "No takeover can work while it does. Make it stop at a takeover: see other programs in docs/px4.md.",
    stops_takeover=False,
)


class Rivals(Struct):
    _strayed_s: float
    _prompted_s: float

    def __init__(self, wire: Wire, system_id: int) -> None:
        self._wire, self._system_id = wire, system_id
        self._mode: int | None = None
        self._flies = False  # another program has PX4 in Offboard
        self._rate_heartbeats, self._strayed_s = 0, -math.inf
        self._prompted_s, self._due_s = -math.inf, list[float]()

    @property
    def warnings(self) -> list[Problem]:
        return [_SHARES] if self._flies and not self.problems else []

    @property
    def problems(self) -> list[Problem]:
        return [_SENDS_RATES] if self._rate_heartbeats >= _RATE_HEARTBEATS else []

    def on_mode(self, offboard: Offboard, armed: bool, now_s: float) -> None:
        """A disarmed PX4 stays in Offboard when nobody sends any more, so there only an entry counts."""
        mode, flew = offboard.mode, self._flies
        entered, self._mode = self._mode not in (None, mode), mode
        self._flies = mode == Mode.OFFBOARD and not offboard.is_ours and (flew or entered or armed)
        if not self._flies:
            self._rate_heartbeats, self._due_s = 0, []
        elif offboard.stands_by(now_s) and not flew:  # PX4 may have entered on one of our setpoints
            self._due_s = [now_s + after_s for after_s in _AFTER_ENTRY_S]

    def on_heartbeat(self, message: Message) -> None:
        by_rates = self._flies and not message.base_mode & mavlink.MAV_MODE_FLAG_STABILIZE_ENABLED
        self._rate_heartbeats = self._rate_heartbeats + 1 if by_rates else 0

    @shared
    def need_a_prompt(self, gap: float, now_s: float) -> bool:
        """In a takeover, by how far the outputs are from those that were commanded."""
        if not (gap > _STRAYS_BY and now_s - self._prompted_s > _ANSWER_S):
            return False
        again, self._strayed_s = now_s - self._strayed_s < _AGAIN_WITHIN_S, now_s
        return again

    def poll(self, now_s: float) -> None:
        if self._due_s and now_s >= self._due_s[0]:
            self._due_s.pop(0)
            self.prompt(now_s)

    def prompt(self, now_s: float) -> None:
        self._prompted_s = now_s
        self._wire.mav.command_long_send(self._system_id, AUTOPILOT, _NOTHING, *[0] * 8)
