"""The three-rotor flight, from the takeover to the landing or the hand-back. It drives the state machine."""

import math

from companion.control.controller import Setpoint
from companion.events import Kind
from companion.model.rotors import Use
from companion.results import Estimate, Phase
from companion.supervision.course import Course
from companion.supervision.cues import SURELY_ALOFT_M, Cues
from companion.supervision.handover import Handover
from companion.supervision.outlook import Outlook
from companion.supervision.position_watch import PositionWatch
from companion.supervision.states import Reason, State, Trigger
from companion.supervision.subsystems import Subsystems
from spinhold.sample_structs import AnyImu
from spinhold.samples import BoardStatus, Order

_DESCENDED_M = 0.5
_POLICY_OF_ORDER = {Order.HOLD: "hold", Order.LAND: "land", Order.RETURN: "home", Order.CONTINUE: "mission"}
_REASON_OF_TIMEOUT = {
    State.RECOVERING: Reason.UNSETTLED,
    State.HOLDING: Reason.HELD_TOO_LONG,
    State.TRAVELLING: Reason.NO_PROGRESS,
    State.SINKING: Reason.POSITION_LOST,
}


class ThreeRotorFlight:
    def __init__(
        self, crew: Subsystems, estimate: Estimate, motor: int, mission_index: int, is_drill: bool
    ) -> None:
        parts = crew  # the argument has its released name
        self.motor, self.is_drill = motor, is_drill
        self.course = course = Course(parts, estimate, mission_index)
        self._parts, self._machine, self._journal = parts, parts.machine, parts.journal
        self.cues = Cues(parts, estimate.t_s)
        self._position_watch = PositionWatch(parts.journal)
        self.handover = Handover(parts, course, motor, not is_drill)
        self._standing_policy: str = parts.config.guidance.policy  # what a failed hand-back goes on with
        self._drill_ends_s = estimate.t_s + parts.config.drill.duration_s
        self._outlook = Outlook(parts.model, parts.journal)
        self._lowest_z_m = -math.inf
        self._machine.deadline_s = estimate.t_s + parts.model.tuning.recovery_s
        if is_drill:
            course.drill()
        else:
            course.follow(parts.config.guidance.policy)

    @property
    def weak_health(self) -> float:
        """The share of its thrust that the failed rotor is thought to give still."""
        return 0.0 if self.is_drill else self._parts.model.health.item(self.motor - 1)

    @property
    def use(self) -> Use:
        """Of the failed rotor. When it changes, the control law must start again."""
        return Use.NONE if self.is_drill else self._parts.model.rotors.use(self.motor)

    @property
    def status(self) -> tuple[str, float]:
        return self.course.status

    def obey(self, order: Order) -> None:
        course = self.course
        if self._machine.phase is Phase.LANDED:
            return
        if self._machine.phase is Phase.HANDING_BACK:  # it waits for the outcome
            self._standing_policy = _POLICY_OF_ORDER.get(order, self._standing_policy)
        elif order is Order.HAND_BACK:
            self.handover.order()
        elif course.reason.forces:
            self._journal.note(Kind.REFUSED, detail=course.reason.text)
        elif order in _POLICY_OF_ORDER:
            policy = _POLICY_OF_ORDER[order]
            self._standing_policy = self._parts.config.guidance.policy if order is Order.HOLD else policy
            if course.intent is Trigger.DRILL and order is Order.HOLD:
                course.drill()
                return
            if not course.is_following(policy):
                course.follow(policy)
            if self._machine.state in (State.HOLDING, State.TRAVELLING):
                self._machine.note_progress(course.estimate.t_s)

    def lose(self, motor: int) -> None:
        """It is this one that has really failed. The one that was idle or named takes its place."""
        kind, rotors = Kind.FAILED_IN_DRILL if self.is_drill else Kind.TAKING_OVER, self._parts.model.rotors
        if not self.is_drill:
            rotors.acquit(self.motor)
        self.motor, self.is_drill = motor, False
        rotors.fail(motor, 0.0)
        self.handover = Handover(self._parts, self.course, motor, True)
        self._recover_again()
        self._journal.note(kind, motor)
        if self.course.intent in (Trigger.DRILL, Trigger.HOLD):
            self.course.follow(self._standing_policy)

    def can_wait(self, estimate: Estimate) -> bool:
        """Whether `steer` may leave this sample out, for a program that drives a flight without a core."""
        self.cues.expect(self._machine, self.course.descending, self.course.planning)
        return self.cues.can_wait(estimate, self._parts.navigator.has_range)

    def steer(self, imu: AnyImu, estimate: Estimate, status: BoardStatus) -> Setpoint:
        machine, course = self._machine, self.course
        dt_s, course.estimate = min(estimate.t_s - course.estimate.t_s, 0.05), estimate
        self.cues.catch_up(imu, estimate)
        self._watch_ground(estimate, self.cues.touched, status)
        if machine.phase is not Phase.LANDED:
            self._watch_flight(estimate, status, dt_s)
        if expired := machine.expire(estimate.t_s):
            self._time_out(expired)
        setpoint = course.setpoint(self.cues.dt_s)
        if machine.phase is not Phase.LANDED:
            self._outlook.watch_motion(estimate, setpoint, machine.state is not State.RECOVERING, dt_s)
        self.handover.add_to(setpoint, estimate)
        return setpoint

    def _watch_ground(self, estimate: Estimate, touched: bool, status: BoardStatus) -> None:
        machine, low = self._machine, estimate.height_m < self._parts.config.detection.min_height_m
        # A kill is made final near the ground, or releasing the switch would start the motors at full power.
        if status.killed and (touched or low) and machine.fire(Trigger.KILL, estimate.t_s):
            self._journal.note(Kind.KILLED)
        elif touched and self.course.descending and machine.fire(Trigger.TOUCHDOWN, estimate.t_s):
            self._journal.note(Kind.LANDED)
        elif machine.state is State.LANDING:
            z_m = estimate.position_m.item(2)
            in_view = self._parts.navigator.has_range and estimate.height_m > SURELY_ALOFT_M
            if in_view or abs(z_m - self._lowest_z_m) > _DESCENDED_M:
                self._lowest_z_m = z_m
                machine.note_progress(estimate.t_s)

    def _watch_flight(self, estimate: Estimate, status: BoardStatus, dt_s: float) -> None:
        parts, machine, course, t_s = self._parts, self._machine, self.course, estimate.t_s
        if machine.state is State.RECOVERING and self.cues.has_recovered:
            machine.fire(Trigger.RECOVERED, t_s)
        if status.battery_fraction < parts.config.guidance.battery_reserve:
            course.land(Reason.BATTERY_LOW)
        if parts.model.rotors.second:
            course.land(Reason.TWO_FAILED)
        self._watch_thrust(estimate, dt_s)
        course.review()
        recovered, landing = machine.state is not State.RECOVERING, machine.state is State.LANDING
        blind = self._position_watch.is_blind(parts.navigator, t_s, recovered, landing)
        machine.fire(Trigger.BLIND if blind else Trigger.SIGHTED, t_s)
        self._watch_handover(estimate, dt_s)
        if machine.fire(course.intent, t_s) and machine.state is State.DRILLING:
            machine.deadline_s = self._drill_ends_s

    def _watch_thrust(self, estimate: Estimate, dt_s: float) -> None:
        """With little thrust to spare, a journey would only drain the battery and leave less."""
        machine = self._machine
        self._outlook.watch_thrust(self.motor, dt_s)
        if self._outlook.is_short_of_thrust:
            self.course.land(Reason.THRUST_SHORT)
        about_to_touch = estimate.height_m < SURELY_ALOFT_M and estimate.velocity_mps.item(2) > 0.3
        if (
            about_to_touch
            and self.course.reason.forces
            and machine.state in (State.RECOVERING, State.BRAKING)
        ):
            machine.deadline_s = min(machine.deadline_s, estimate.t_s)

    def _time_out(self, state: State) -> None:
        if state in _REASON_OF_TIMEOUT:
            self.course.land(_REASON_OF_TIMEOUT[state])
        elif state is State.DRILLING and self._parts.config.drill.lands:
            self.course.follow("land")
        elif state is State.DRILLING:
            self.handover.begin_test()
        elif state in (State.TESTING_MOTOR, State.STOPPING_SPIN):
            agrees = self._parts.navigator.autopilot_tilt_agrees
            cause = "cannot come to rest" if agrees else "autopilot's tilt is wrong"
            self._journal.note(Kind.NO_HAND_BACK, detail=cause)
            self.handover.give_up()
            self.course.follow(self._standing_policy)
        elif state is not State.BRAKING:  # a descent that gets no lower stands on something
            self._journal.note(Kind.LANDED if state is State.LANDING else Kind.STILL_ARMED)
        if self._machine.state is State.LANDING:
            self.course.begin_descent()

    def _watch_handover(self, estimate: Estimate, dt_s: float) -> None:
        handing_back = self._machine.phase is Phase.HANDING_BACK
        setback = self.handover.watch(estimate, dt_s)
        if setback is Trigger.FAILURE:
            self._recover_again()
        if setback is Trigger.MOTOR_DEAD:
            self.is_drill = False
        if setback and handing_back:
            self.course.follow(self._standing_policy)

    def _recover_again(self) -> None:
        """The spin may have to reverse, so it gets more time."""
        t_s, self.cues.settled_s = self.course.estimate.t_s, 0.0
        self._machine.fire(Trigger.FAILURE, t_s)
        self._machine.deadline_s = t_s + 2.0 * self._parts.model.tuning.recovery_s
