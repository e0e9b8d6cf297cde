"""All that it takes to fly the motors through PX4: its mode, its rate loop, its failsafes and its sticks."""

import math

from mavlink_bridge.link.wire import Wire
from mavlink_bridge.px4.failsafes import Failsafes
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.offboard import Offboard
from mavlink_bridge.px4.rate_loop import MotorCommand, RateLoop
from mavlink_bridge.px4.rivals import Rivals
from mavlink_bridge.px4.steering import Steering
from mavlink_bridge.px4.survey import Survey
from mavlink_bridge.px4.telemetry import Telemetry
from mavlink_bridge.px4.versions import throttle_starts_at_zero
from spinhold.samples import GoTo, MotorOutputs, OperatorOrder, Order, Sticks


class Takeover:
    """For one boot of the board."""

    def __init__(self, wire: Wire, system_id: int, telemetry: Telemetry) -> None:
        self.offboard, self.rivals = Offboard(wire, system_id), Rivals(wire, system_id)
        self.steering = Steering()
        self.rate_loop: RateLoop | None = None  # these two come once the parameters are read
        self.failsafes: Failsafes | None = None
        self.recovered = False  # the vehicle can ride out the stall that a parameter write may bring
        self.disarming = False
        self._telemetry = telemetry
        self._disarmed_s = self._terminated_s = -math.inf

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
        may_stall = self.failsafes is not None and self.failsafes.may_stall(now_s)
        self.offboard.command(self.rate_loop.setpoint(command, may_stall), command.idle_motor > 0, now_s)

    def disarm(self, now_s: float, timeout_s: float) -> None:
        if now_s - self._disarmed_s > timeout_s:
            self._disarmed_s, self.disarming = now_s, True
            self.offboard.force_disarm()

    def terminate(self, now_s: float, timeout_s: float) -> None:
        if self.offboard.mode != Mode.TERMINATION and now_s - self._terminated_s > timeout_s:
            self._terminated_s = now_s
            self.offboard.terminate()

    def on_outputs(self, sample: MotorOutputs, armed: bool, now_s: float) -> None:
        self.offboard.on_outputs(sample.outputs, now_s)
        if self.rate_loop and armed:
            self.rate_loop.correct(sample, self.offboard.active)
            self.rivals.on_outputs(self.rate_loop.gap, now_s)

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
