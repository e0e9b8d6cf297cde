"""All that it takes to fly the motors through PX4: its mode, its rate loop, its failsafes and its sticks."""

import math

from mavlink_bridge.link.wire import Wire
from mavlink_bridge.px4.command import CommandStruct, MotorCommand
from mavlink_bridge.px4.failsafes import Failsafes
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.offboard import Offboard
from mavlink_bridge.px4.rate_loop import RateLoop
from mavlink_bridge.px4.rivals import Rivals
from mavlink_bridge.px4.steering import Steering
from mavlink_bridge.px4.survey import Survey
from mavlink_bridge.px4.telemetry import Telemetry
from mavlink_bridge.px4.versions import throttle_starts_at_zero
from spinhold.sample_structs import OutputsStruct
from spinhold.samples import GoTo, OperatorOrder, Order, Sticks
from spinhold.structs import Struct, shared


class Takeover(Struct):
    """For one boot of the board."""

    offboard: Offboard
    rivals: Rivals
    rate_loop: RateLoop | None  # it and the failsafes come once the parameters are read
    _stalls_until_s: float
    _has_left: bool
    _is_contested: bool

    def __init__(self, wire: Wire, system_id: int, telemetry: Telemetry) -> None:
        self.offboard, self.rivals = Offboard(wire, system_id), Rivals(wire, system_id)
        self.steering = Steering()
        self.failsafes: Failsafes | None = None
        self.recovered = False  # the vehicle can ride out the stall that a parameter write may bring
        self.disarming = False
        self._wire, self._telemetry = wire, telemetry
        self._disarmed_s = self._terminated_s = self._stalls_until_s = -math.inf

    @property
    def is_prepared(self) -> bool:
        return self.rate_loop is not None and self.failsafes is not None

    @property
    def left_changed(self) -> bool:
        """A takeover is over, and the board may still have its failsafes off."""
        return self.failsafes is not None and self.failsafes.changed and not self.offboard.taken

    def adopt(self, survey: Survey) -> None:
        assert survey.firmware
        self.steering.throttle_starts_at_zero = throttle_starts_at_zero(survey.firmware, survey.stage)
        if survey.can_command and self.rate_loop:
            self.rate_loop.configure(survey.in_effect)
        elif survey.can_command:
            self.rate_loop = RateLoop(survey.in_effect)

    def command(self, command: MotorCommand, now_s: float) -> None:
        assert self.rate_loop
        if not self.offboard.taken:
            self.recovered = False
            self.offboard.take(now_s)
        self.encode(CommandStruct.of(command), now_s)
        self._wire.send_encoded()

    @shared
    def encode(self, command: CommandStruct, now_s: float) -> bool:
        """Leave its frame in the encoder. False if the board has yet to be taken over, by `command`."""
        rate_loop = self.rate_loop
        if rate_loop is None or not self.offboard.taken:
            return False
        setpoint = rate_loop.invert(command, now_s < self._stalls_until_s)
        self.offboard.encode_command(setpoint, command.idle_motor > 0, now_s)
        return True

    def disarm(self, now_s: float, timeout_s: float) -> None:
        if now_s - self._disarmed_s > timeout_s:
            self._disarmed_s, self.disarming = now_s, True
            self.offboard.force_disarm()

    def terminate(self, now_s: float, timeout_s: float) -> None:
        if self.offboard.mode != Mode.TERMINATION and now_s - self._terminated_s > timeout_s:
            self._terminated_s = now_s
            self.offboard.terminate()

    @shared
    def on_outputs(self, sample: OutputsStruct, armed: bool, now_s: float) -> bool:
        """True if they show that PX4 may not be following our setpoints. Then `insist` is due."""
        rate_loop = self.rate_loop
        self._has_left, self._is_contested = self.offboard.seems_to_have_left(sample.outputs), False
        # Outputs that may be ours or PX4's own would mislead the copy of its rate loop.
        if rate_loop is not None and armed and not self.offboard.is_unconfirmed(now_s):
            rate_loop.learn(sample.t_s, sample.outputs, self.offboard.active)
            self._is_contested = self.rivals.need_a_prompt(rate_loop.gap, now_s)
        return self._has_left or self._is_contested

    def insist(self, now_s: float) -> None:
        if self._has_left:
            self.offboard.ask_for_mode(now_s)
        if self._is_contested:
            self.rivals.prompt(now_s)

    def on_mode(
        self, mode: int, intended: int | None, armed: bool, now_s: float, board_s: float
    ) -> list[OperatorOrder | GoTo | Sticks]:
        was_active = self.offboard.active
        order = self.offboard.on_mode(mode, intended, now_s)
        self.rivals.on_mode(self.offboard, armed, now_s)
        if was_active and not self.offboard.active and not order and mode != Mode.TERMINATION:
            self._telemetry.say("mode refused: flying on three rotors", urgent=True)
        go_to = self.steering.note_hold(board_s) if order is Order.HOLD else []
        return [OperatorOrder(board_s, order), *go_to] if order else []

    def on_disarm(self) -> None:
        self.offboard.forget()
        if self.rate_loop:
            self.rate_loop.reset()

    def poll_failsafes(self, now_s: float, armed: bool, may_write: bool) -> None:
        if self.failsafes and not self.offboard.taken:
            if may_write or not self.left_changed:
                self.failsafes.stand_by(now_s, armed)
        elif self.failsafes and self.recovered:
            self.failsafes.turn_off(now_s)
        self._stalls_until_s = self.failsafes.saved_s if self.failsafes else -math.inf
