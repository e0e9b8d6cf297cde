"""Sends body-rate setpoints through Offboard, and keeps the board in that mode for as long as it must."""

import math
from typing import NamedTuple

from mavlink_bridge.link.dialect import payload_layout
from mavlink_bridge.link.encoder import Encoder
from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink
from mavlink_bridge.px4.modes import Mode, command_params
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.samples import Order
from spinhold.structs import Struct, shared

_STANDBY_PERIOD_S = 0.1
_ENTERING_S, _REPEAT_S = 0.04, 0.0018
_REFUSED_S = 0.15
_FORCE = 21196
_STARTED_UP = 0.15  # of the full signal
_SETPOINT = mavlink.MAVLink_set_attitude_target_message
_NUMBER, _CRC_EXTRA, _SIZE = _SETPOINT.id, _SETPOINT.crc_extra, _SETPOINT.unpacker.size
_LAYOUT = payload_layout(_SETPOINT)
_RATES_ONLY, _OFFBOARD = mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE, Mode.OFFBOARD.value
_ORDER_OF_MODE: dict[int, Order] = {
    Mode.HOLD: Order.HOLD,
    Mode.POSITION: Order.HOLD,
    Mode.LAND: Order.LAND,
    Mode.RETURN: Order.RETURN,
    Mode.MISSION: Order.CONTINUE,
}
_MODE_OF_ORDER = {Order.HOLD: Mode.HOLD, Order.LAND: Mode.LAND, Order.RETURN: Mode.RETURN}


class _Setpoint(NamedTuple):
    roll_rad_s: float
    pitch_rad_s: float
    yaw_rad_s: float
    thrust: float


class Offboard(Struct):
    mode: int  # the board's `custom_mode`
    taken: bool  # Offboard is the wanted mode
    _encoder: Encoder
    _system_id: int
    _taken_s: float
    _held: bool  # the board has been in Offboard since the takeover
    _sent_s: float
    _setpoint: _Setpoint
    _idle_commands: int
    _stray_outputs: int

    def __init__(self, wire: Wire, system_id: int) -> None:
        self.intended: int | None = None  # the last that anyone asked for: `mode` differs in a failsafe
        self._wire, self._encoder, self._system_id = wire, wire.encoder, system_id
        self._wanted_mode: int | None = None
        self._next: Mode | None = None  # once the board is in the wanted mode
        self._mode_before: int = Mode.HOLD  # the takeover
        self._ordered: Mode | None = None  # by the operator, since the takeover
        self._asked_s = self._sent_s = -math.inf
        self._setpoint = _Setpoint(0.0, 0.0, 0.0, 0.5)
        self._taken_s = self._given_s = -math.inf

    @property
    def _wanted(self) -> int | None:
        return self._wanted_mode

    @_wanted.setter
    def _wanted(self, mode: int | None) -> None:
        self._wanted_mode, self.taken = mode, mode is Mode.OFFBOARD

    @property
    @shared
    def active(self) -> bool:
        return self.taken and self.mode == _OFFBOARD

    @property
    def is_ours(self) -> bool:
        """If the board is in Offboard, the companion put it there, and has not yet got it out."""
        return self._wanted is not None

    def stands_by(self, now_s: float) -> bool:
        return not self.is_ours and now_s - self._sent_s < 2.0 * _STANDBY_PERIOD_S

    def note_order(self, order: Order) -> None:
        """PX4 is given the operator's last order, if it gets the vehicle back."""
        if order in _MODE_OF_ORDER or order is Order.CONTINUE:
            self._ordered = _MODE_OF_ORDER.get(order, Mode.MISSION)

    def take(self, now_s: float) -> None:
        self._wanted, self._held = Mode.OFFBOARD, self.mode == Mode.OFFBOARD
        self._idle_commands, self._taken_s, self._ordered = 0, now_s, None
        self._mode_before, self._next = self.mode, None
        self.ask_for_mode(now_s)

    def give_back(self, now_s: float, afterwards: Order | None = None) -> None:
        """In the mode of the operator's last order. With none: in the former mode, and then in `afterwards`.

        With neither, it holds. A setpoint of zero comes first, as PX4 holds the last one.
        """
        for _ in range(2):
            self._send(now_s, 0.0, 0.0, 0.0, self._setpoint.thrust)
        if self._ordered or afterwards is None:
            self._want(self._ordered or Mode.HOLD, now_s)
            return
        before, then = self._mode_before, _MODE_OF_ORDER.get(afterwards)
        if before == Mode.LAND or (before == Mode.RETURN and then is Mode.HOLD):  # it was on its way down
            then = None
        if before == Mode.OFFBOARD:  # another program's, whose setpoints now count again
            self._want(then, now_s)
        else:
            self._want(before, now_s)
            self._next = then

    def forget(self) -> None:
        self._wanted = self._next = None

    def command(self, setpoint: tuple[float, float, float, float], one_idles: bool, now_s: float) -> None:
        self.encode_command(setpoint, one_idles, now_s)
        self._wire.send_encoded()

    @shared
    def encode_command(
        self, setpoint: tuple[float, float, float, float], one_idles: bool, now_s: float
    ) -> None:
        """Three rates and a thrust. If one is not finite, the last setpoint goes again."""
        roll, pitch, yaw, thrust = setpoint
        if math.isfinite(roll + pitch + yaw + thrust):
            self._setpoint = _Setpoint(roll, pitch, yaw, thrust)
        self._idle_commands = self._idle_commands + 1 if one_idles else 0
        roll, pitch, yaw, thrust = self._setpoint
        self._encode(float(now_s), roll, pitch, yaw, thrust)

    def entering(self, now_s: float) -> bool:
        return now_s - self._taken_s < _ENTERING_S and self.taken

    @shared
    def is_unconfirmed(self, now_s: float) -> bool:
        """The board should be in Offboard by now, and the message that said so may have been lost."""
        return self.taken and not self._held and now_s - self._taken_s >= _ENTERING_S

    def repeat(self, now_s: float) -> None:
        """PX4 drops the setpoints that come before it is in Offboard, so do not wait for the next sample."""
        if self.entering(now_s) and now_s - self._sent_s > _REPEAT_S:
            self._send(now_s, *self._setpoint)

    def arm(self, now_s: float) -> None:
        """One step toward being armed at no thrust. Offboard comes first, as it needs no position."""
        if now_s - self._sent_s < _STANDBY_PERIOD_S:
            return
        self.command((0.0, 0.0, 0.0, 0.0), False, now_s)
        if not self.taken:
            self.take(now_s)
        elif self.active:
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1, 0, 0)

    def resume_mode(self) -> None:
        self._wanted = None
        self._command(mavlink.MAV_CMD_DO_SET_MODE, *command_params(self._mode_before))

    def force_disarm(self) -> None:
        """PX4 refuses a normal disarm while it believes that it flies, and a spin keeps it believing so."""
        self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, _FORCE, 0)

    def terminate(self) -> None:
        self._command(mavlink.MAV_CMD_DO_FLIGHTTERMINATION, 1, 0, 0)

    def on_mode(self, mode: int, intended: int | None, now_s: float) -> Order | None:
        """While the companion flies, a change of mode is undone at once. A failsafe's is no order.

        A heartbeat does not tell the intended mode.
        """
        changed, self.mode = mode != self.mode, mode
        self.intended = self.intended if intended is None else intended
        if not self.taken and mode != Mode.OFFBOARD and (changed or mode == self._wanted):
            self._want(self._next if mode == self._wanted and mode != self._next else None, now_s)
        if self._wanted is not Mode.OFFBOARD or not changed:
            return None
        was_held, self._held = self._held, self._held or mode == Mode.OFFBOARD
        if mode in (Mode.OFFBOARD, Mode.TERMINATION):  # nothing leads out of the second
            return None
        self.ask_for_mode(now_s)
        order = _ORDER_OF_MODE.get(mode) if was_held and intended in (mode, None) else None
        if order:
            self.note_order(order)
        return order

    def on_mode_accepted(self, now_s: float) -> None:
        """It was not refused, then. If the word of the change was lost, the next may be half a second off."""
        self._given_s = now_s

    def on_outputs(self, outputs: Array, now_s: float) -> None:
        if self.seems_to_have_left(outputs):
            self.ask_for_mode(now_s)

    @shared
    def seems_to_have_left(self, outputs: Array) -> bool:
        """The message about a mode change can be lost. The idle motor starting up tells of it too."""
        stray = self.active and self._idle_commands > 25 and outputs.min() > _STARTED_UP
        self._stray_outputs = self._stray_outputs + 1 if stray else 0
        return self._stray_outputs % 4 == 3

    def poll(self, now_s: float, armed: bool, timeout_s: float) -> None:
        if self._wanted not in (None, Mode.OFFBOARD) and now_s - self._given_s > _REFUSED_S + timeout_s:
            self._wanted, self._next = Mode.LAND, None  # the others need a global position
        if (
            self._wanted is not None
            and self.mode not in (self._wanted, Mode.TERMINATION)
            and now_s - self._asked_s > timeout_s
        ):
            self.ask_for_mode(now_s)
        # PX4 enters Offboard only on a fresh setpoint. Ours would disturb a program that is using the mode,
        # and would clear the failsafe that PX4 enters when that program dies.
        standing_by = self._wanted is None and armed and Mode.OFFBOARD not in (self.mode, self.intended)
        if standing_by and now_s - self._sent_s > _STANDBY_PERIOD_S:
            self._send(now_s, 0.0, 0.0, 0.0, 0.5)

    def _want(self, mode: int | None, now_s: float) -> None:
        self._wanted, self._next, self._given_s = mode, None, now_s
        if mode is not None:
            self.ask_for_mode(now_s)

    def ask_for_mode(self, now_s: float) -> None:
        """Twice: PX4's commander obeys in its next round, and skips its 10 ms sleep if a command waits."""
        self._asked_s = now_s
        for _ in range(2):
            self._command(mavlink.MAV_CMD_DO_SET_MODE, *command_params(self._wanted or Mode.HOLD))

    def _command(self, command: int, first: int, second: int, third: int) -> None:
        self._wire.mav.command_long_send(
            self._system_id, AUTOPILOT, command, 0, first, second, third, 0, 0, 0, 0
        )

    def _send(self, now_s: float, roll: float, pitch: float, yaw: float, thrust: float) -> None:
        self._encode(float(now_s), roll, pitch, yaw, thrust)
        self._wire.send_encoded()

    @kernel
    def _encode(self, now_s: float, roll: float, pitch: float, yaw: float, thrust: float) -> None:
        self._sent_s, message = now_s, self._encoder.payload(_SIZE).view(_LAYOUT)[0]
        message.time_boot_ms, message.type_mask = int(now_s * 1e3) % 2**32, _RATES_ONLY
        message.target_system, message.target_component = self._system_id, AUTOPILOT
        message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate = roll, pitch, yaw
        message.thrust = thrust
        for i in range(4):
            message.q[i] = i == 0
        self._encoder.wrap(_NUMBER, _CRC_EXTRA, _SIZE)
