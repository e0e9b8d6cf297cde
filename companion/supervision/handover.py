"""The two ways back to the autopilot: a test that was ordered, and a rotor that has proved itself unasked."""

import math

from companion.control.controller import Setpoint
from companion.events import Kind
from companion.model.rotors import Use
from companion.results import Estimate, Phase
from companion.supervision.course import Course
from companion.supervision.diagnosis import Diagnosis
from companion.supervision.hand_back import HandBack
from companion.supervision.rotor_trial import RotorTrial
from companion.supervision.states import State, Trigger
from companion.supervision.subsystems import Subsystems
from spinhold.samples import Order

_ASKS_ABOVE_M, _RETURNS_ABOVE_M = 2.0, 1.0  # in a descent
_BY_BAROMETER_M = 3.0  # that height may be so far off
_FADES_FOR_S = 2.0
_ORDERS = {"return": Order.RETURN, "continue": Order.CONTINUE, "hold": Order.HOLD, "land": Order.LAND}


class Handover:
    """For one failed motor, or one that a drill idles."""

    def __init__(self, parts: Subsystems, course: Course, motor: int, has_failed: bool) -> None:
        on_trial = has_failed and parts.controller.can_test_motor
        self.trial = RotorTrial(parts.model, motor, course.estimate.t_s) if on_trial else None
        self.diagnosis = Diagnosis(parts.model, parts.journal, self.trial, motor) if self.trial else None
        self.afterwards: Order | None = None  # what the autopilot is told, once the motor has come back
        self._parts, self._course, self._motor = parts, course, motor
        self._machine, self._journal, self._rotors = parts.machine, parts.journal, parts.model.rotors
        self._checks: HandBack | None = None
        self._ordered = self._has_returned = self._steered = False
        self._surplus_n = 0.0
        # The paper's law has no recovery, so its drill lets the spin build up as the motor fades.
        fades = not (has_failed or parts.controller.can_test_motor)
        self._fades_s = course.estimate.t_s + _FADES_FOR_S if fades else -math.inf

    def order(self) -> None:
        """The test begins as soon as the state allows."""
        if not self._parts.controller.can_test_motor:
            self._journal.note(Kind.REFUSED, detail="the paper's law cannot test a motor")
        elif self._rotors.has_relapsed(self._motor):
            self._journal.note(Kind.FAILED_AGAIN, self._motor)
        elif self._rotors.second or self._rotors.stuck:
            cause = "two motors have failed" if self._rotors.second else f"motor {self._motor} is stuck"
            self._journal.note(Kind.NO_HAND_BACK, detail=cause)
        elif self.trial and self._rotors.use(self._motor) is not Use.NONE and not self.trial.is_proved:
            self._journal.note(Kind.NO_HAND_BACK, detail=f"motor {self._motor} is weak")
        else:
            self._ordered = True

    def begin_test(self) -> None:
        self._checks, self._ordered = HandBack(self._parts.config.vehicle.weight_n, self._surplus_n), False
        self._journal.note(Kind.TESTING_MOTOR, self._motor)
        self._course.follow("hold")

    def give_up(self) -> None:
        self._checks = self.afterwards = None

    def watch(self, estimate: Estimate, dt_s: float) -> Trigger | None:
        """It drives the state machine, and tells of a setback: `MOTOR_DEAD` in a test, or a new `FAILURE`."""
        surplus_n, machine = self._parts.controller.fourth_rotor_surplus_n, self._machine
        self._surplus_n += (surplus_n - self._surplus_n) * dt_s / 0.3
        if self.trial and self._has_dropped_out():
            return Trigger.FAILURE
        if self.trial and self.trial.is_proved:
            self._welcome_back(self.trial, estimate)
        if self._ordered and machine.fire(Trigger.HAND_BACK, estimate.t_s):
            self.begin_test()
        if self._checks is None or machine.phase is not Phase.HANDING_BACK:
            return None
        trigger = self._check(self._checks, estimate, surplus_n, dt_s)
        if not (trigger and machine.fire(trigger, estimate.t_s)):
            return None
        self._rotors.rate(self._motor, float(trigger is not Trigger.MOTOR_DEAD))
        if trigger is Trigger.MOTOR_DEAD:
            self._journal.note(Kind.MOTOR_DEAD, self._motor)
            self._steered = False
            self.give_up()
            return trigger
        if trigger is Trigger.CALM:
            self._journal.note(Kind.HANDED_BACK)
            if self.trial and self.afterwards and not self.trial.was_missing:
                self._rotors.acquit(self._motor)
        return None

    def add_to(self, setpoint: Setpoint, estimate: Estimate) -> None:
        """What is asked of the motor."""
        machine = self._machine
        if self.trial:
            self.trial.is_near_ground = not self._is_above(_ASKS_ABOVE_M, estimate)
            self.trial.ask(estimate.t_s, machine.phase <= Phase.LANDING)
            setpoint.trial_n, setpoint.withheld = self.trial.asked_n, self.trial.withheld
        elif self._fades_s > estimate.t_s:
            hover_n = 0.25 * self._parts.model.weight_n
            setpoint.fourth_rotor_n = hover_n * (self._fades_s - estimate.t_s) / _FADES_FOR_S
        if self._checks and not self.afterwards and machine.phase is Phase.HANDING_BACK:
            setpoint.fourth_rotor_n = self._checks.probe_n
            setpoint.stop_spin = machine.state is State.STOPPING_SPIN

    def _is_above(self, height_m: float, estimate: Estimate) -> bool:
        error_m = 0.0 if self._parts.navigator.has_range else _BY_BAROMETER_M
        return estimate.height_m > height_m + error_m or not self._course.descending

    def _has_dropped_out(self) -> bool:
        """The rotor was steering, and no longer can."""
        steered, self._steered = self._steered, self._rotors.use(self._motor) is Use.FULL
        if self._steered or not steered:
            return False
        if self._machine.phase is Phase.HANDING_BACK:
            self._rotors.fail(self._motor, self._rotors.health.item(self._motor - 1))
            self._journal.note(Kind.FAILED_AGAIN, self._motor)
            self.give_up()
        return self._machine.state is not State.RECOVERING

    def _welcome_back(self, trial: RotorTrial, estimate: Estimate) -> None:
        self._course.relieve()
        if self._has_returned or self._rotors.has_relapsed(self._motor):
            return
        if self._is_above(_RETURNS_ABOVE_M, estimate) and self._machine.fire(
            Trigger.MOTOR_BACK, estimate.t_s
        ):
            after_recovery = _ORDERS[self._parts.config.protection.after_recovery]
            self.afterwards = after_recovery if trial.was_missing else Order.CONTINUE
            self._checks = HandBack(self._parts.config.vehicle.weight_n, self._surplus_n)
            self._has_returned, self._ordered = True, False
            self._journal.note(Kind.MOTOR_BACK if trial.was_missing else Kind.FALSE_ALARM, self._motor)
            self._course.follow("hold")

    def _check(self, checks: HandBack, estimate: Estimate, surplus_n: float, dt_s: float) -> Trigger | None:
        tilts_agree = self._parts.navigator.autopilot_tilt_agrees
        if self._machine.state is State.TESTING_MOTOR:
            return checks.probe(surplus_n, dt_s)
        if self.afterwards:
            return checks.steady(estimate, tilts_agree, dt_s)
        return checks.stop_spin(estimate, surplus_n, tilts_agree, dt_s)
