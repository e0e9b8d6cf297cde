"""The stage that decides who flies, and where to.

Its decisions are Python's, at about 50 Hz. At each sample between, the compiled step watches for what cannot
wait, and carries the setpoint on.
"""

import math

from companion.control.law import SetpointStruct
from companion.estimation.navigator import Stance
from companion.events import Kind
from companion.guidance.destinations import Destinations
from companion.guidance.pursuit import Pursuit
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate, EstimateStruct, Phase
from companion.supervision.autopilot_watch import NO_VERDICT, AutopilotWatch, Verdict
from companion.supervision.cues import CALM_PERIOD_S, Cues
from companion.supervision.flight import ThreeRotorFlight
from companion.supervision.guard import Guard
from companion.supervision.last_resort import LastResort
from companion.supervision.parachute import ParachuteWatch
from companion.supervision.rotor_trial import RotorTrial
from companion.supervision.standby import Standby
from companion.supervision.states import State, Trigger
from companion.supervision.subsystems import Subsystems
from companion.tick.control import Control
from companion.tick.detection import Detection
from companion.tick.directive import Directive
from companion.tick.estimation import Estimation
from spinhold.sample_structs import ImuStruct
from spinhold.samples import BoardStatus, GoTo, Limits, OperatorOrder, Order, Permission, Route, Sticks
from spinhold.structs import Struct, shared

NO_BOARD = BoardStatus(0.0, True, True, False, False, False, math.nan, -1, 0.012)
Instruction = BoardStatus | OperatorOrder | Permission | GoTo | Sticks | Route | Limits


class Supervision(Struct):
    directive: Directive
    estimate: EstimateStruct  # as the flight takes it: a speed that the IMU alone knows still serves to brake
    setpoint: SetpointStruct  # NaN while the autopilot flies
    _model: VehicleModel
    _estimation: Estimation
    _detection: Detection
    _control: Control
    _watch: AutopilotWatch
    _verdict: Verdict
    _has_route: bool  # that is yet to be placed
    _due_s: float  # when Python runs next, at the latest
    _steered_s: float
    # Of the flight.
    _cues: Cues
    _pursuit: Pursuit | None
    _trial: RotorTrial | None
    _use: Use  # of the failed rotor
    _second: int

    def __init__(
        self, parts: Subsystems, estimation: Estimation, detection: Detection, control: Control
    ) -> None:
        self.directive, self.estimate, self.setpoint = Directive(), EstimateStruct(), SetpointStruct()
        self.parts, self._model, self._machine, self._journal = (
            parts,
            parts.model,
            parts.machine,
            parts.journal,
        )
        self._estimation, self._detection, self._control = estimation, detection, control
        self.guard = Guard("supervision", self._give_up, parts.journal, parts.errors)
        self._routing = Guard("route", lambda: None, parts.journal, parts.errors)
        self._rescue = Guard("parachute", self._reset_parachute, parts.journal, parts.errors)
        self.flight: ThreeRotorFlight | LastResort | None = None
        self.terminating = False  # PX4 should end the flight. Until it does, the thrusts still count.
        # After a hand-back, what PX4 does once it is in its former mode. With None, it holds instead.
        self.afterwards: Order | None = None
        self._status, self._route = NO_BOARD, list[Route]()
        # The failed rotor's use and any second one, as the law was started with.
        self._law_rotors: tuple[Use, int] | None = None
        self._stand_by_afresh(parts.config.protection.mode == "act")
        self._publish(math.inf)

    # What the compiled step does at each sample.

    @shared
    def is_alarmed(self) -> bool:
        """Then `heed` is due."""
        estimation, detection, directive = self._estimation, self._detection, self.directive
        if directive.is_engaged:
            finding = detection.finding
            return estimation.navigator.ledger.has_moved or (
                finding.fatal and finding.motor != directive.motor
            )
        self._verdict = NO_VERDICT
        if directive.watches and detection.has_plugin:
            self._verdict = Verdict(detection.finding.motor, 0.0, 0.0)
        elif directive.watches:
            flying = estimation.is_flying
            self._verdict = self._watch.judge(
                estimation.estimate, detection.finding, flying, detection.detector
            )
        can_place = self._has_route and estimation.navigator.stance is not Stance.AT_ORIGIN
        return self._verdict.motor > 0 or can_place or estimation.estimate.t_s >= self._due_s

    @shared
    def can_wait(self, is_late: bool) -> bool:
        estimate = self._estimation.estimate
        if is_late:
            return estimate.t_s - self._cues.t_s <= CALM_PERIOD_S
        return self._cues.can_wait(estimate, self._estimation.navigator.has_range)

    @shared
    def look(self, imu: ImuStruct) -> None:
        navigator = self._estimation.navigator
        self.estimate.fill(self._estimation.estimate)
        self.estimate.horizontal_valid = self.estimate.horizontal_valid or navigator.can_brake
        self._cues.look(imu, self.estimate, navigator.has_range, self._control.settled)

    @shared
    def is_due(self, is_late: bool) -> bool:
        """To `steer`."""
        rotors = self._model.rotors
        has_changed = rotors.use(self.directive.motor) is not self._use or rotors.second != self._second
        due_s = self._due_s + (CALM_PERIOD_S if is_late else 0.0)
        return has_changed or self._cues.are_urgent or self.estimate.t_s > due_s

    @shared
    def carry_setpoint_on(self) -> None:
        estimate, setpoint, pursuit, trial = self.estimate, self.setpoint, self._pursuit, self._trial
        if estimate.t_s == self._steered_s:
            return
        if trial is not None:
            trial.ask(estimate.t_s, self.directive.phase <= Phase.LANDING)
            setpoint.trial_n, setpoint.withheld = trial.asked_n, trial.withheld
        if pursuit is None:  # straight down, with nothing but the estimate
            setpoint.position_m = estimate.position_m
            return
        dt_s, has_range = self._cues.dt_s, self._estimation.navigator.has_range
        pursuit.follow_margin(self._model.margin, dt_s)
        pursuit.advance(estimate.position_m, estimate.height_m, estimate.horizontal_valid, has_range, dt_s)
        setpoint.position_m, setpoint.velocity_mps = pursuit.position_m, pursuit.velocity_mps
        setpoint.acceleration_mps2 = pursuit.acceleration_mps2

    # What Python does.

    def accept(self, item: Instruction) -> None:
        self.parts.navigator, flight = self._estimation.navigator, self.flight
        match item:
            case Sticks():  # these two wait for the next turn
                if isinstance(flight, ThreeRotorFlight):
                    flight.course.sticks.add(item)
                return
            case Limits():
                self.parts.limits = item
                return
            case BoardStatus():
                self._on_status(item)
            case OperatorOrder():
                self._on_order(item)
            case Permission():  # PX4 cannot fly on three rotors, so it gets a spin only if the fourth works
                self._standby.may_act = item.to_act
                if flight and not item.to_act:
                    flight.obey(Order.HAND_BACK)
            case GoTo() if isinstance(flight, ThreeRotorFlight):
                flight.course.go_to(item)
            case Route():
                self._route = [item]
        self._publish(-math.inf)

    def heed(self) -> None:
        """A failure, a reset of the estimate, or what has waited for the next sample."""
        navigator = self.parts.navigator = self._estimation.navigator
        estimate, finding, flight = self._estimation.estimate.snapshot(), self._detection.finding, self.flight
        if flight is None:
            self._stand_by(estimate)
        elif navigator.ledger.has_moved and isinstance(flight, ThreeRotorFlight):
            flight.course.move(navigator.ledger.moved_m)
        if flight and finding.fatal and finding.motor != flight.motor:
            with self.guard:
                flight.lose(finding.motor)
            self.directive.taken_s = estimate.t_s
            self._start_law()
        due_s = math.inf
        if self._machine.state is State.FAILING:
            waits = self._standby.takeover_s > estimate.t_s
            due_s = min(estimate.t_s + CALM_PERIOD_S, self._standby.takeover_s if waits else math.inf)
        self._publish(-math.inf if self.flight else due_s)

    def steer(self, imu: ImuStruct) -> None:
        assert self.flight
        self.parts.navigator, estimate, state = (
            self._estimation.navigator,
            self.estimate.snapshot(),
            self._machine.state,
        )
        try:
            setpoint = self.flight.steer(imu, estimate, self._status)
        except Exception as error:
            self.guard.survive(error)
            setpoint = self.flight.steer(imu, estimate, self._status)
        self.setpoint.fill(setpoint)
        self._steered_s, flight = estimate.t_s, self.flight
        if self._machine.phase is Phase.STANDBY:
            self.afterwards = flight.handover.afterwards if flight.handover else None
            self._stand_by_afresh(self._standby.may_act)
            self._detection.detector.forget_windows()
            self._publish(math.inf)
            return
        if self._machine.phase is not Phase.LANDED:
            if (flight.use, self._model.rotors.second) != self._law_rotors:
                self._start_law()
            self._control.review()
            self._watch_fall(estimate)
        self._publish(estimate.t_s + (CALM_PERIOD_S if self._machine.state is state else 0.0))

    def survive_in_look(self, error: Exception) -> None:
        self._cues.survive(error, self.estimate)

    def survive_in_guidance(self, error: Exception) -> None:
        if isinstance(self.flight, ThreeRotorFlight):
            self.flight.course.survive(error)
        else:
            self.guard.survive(error)

    def nearness(self) -> float:
        return self._watch.nearness(self._estimation.estimate)

    def _stand_by(self, estimate: Estimate) -> None:
        navigator, standby = self.parts.navigator, self._standby
        if self._route and navigator.stance is not Stance.AT_ORIGIN:
            self.parts.destinations = Destinations()
            with self._routing:
                self.parts.destinations = Destinations(self._route.pop(), navigator.origin)
        if standby.acts_on(self._verdict, estimate, self._status, self._estimation.is_flying):
            self.directive.taken_s = estimate.t_s
            self._model.retune(self._model.hover(standby.motor))
            with self.guard:
                index = self._status.mission_index
                self.flight = ThreeRotorFlight(self.parts, estimate, standby.motor, index, standby.is_drill)
            self._start_law()

    def _start_law(self) -> None:
        assert self.flight
        self._law_rotors = self.flight.use, self._model.rotors.second
        self._control.start(self.flight.motor, self.flight.is_drill)

    def _watch_fall(self, estimate: Estimate) -> None:
        if self._parachute and not (self.terminating or self._status.killed):
            with self._rescue:
                self.terminating = self._parachute.is_due(estimate, self._model.margin)
            if self.terminating:
                self._journal.note(Kind.TERMINATING, value=estimate.height_m)

    def _on_status(self, status: BoardStatus) -> None:
        if not status.armed:
            self._machine.fire(Trigger.DISARMED, status.t_s)
            self._stand_by_afresh(self._standby.may_act)
            self._model.rotors.begin_flight()
        self._status = status
        self.parts.battery.add(status)

    def _on_order(self, order: OperatorOrder) -> None:
        navigator, estimation = self.parts.navigator, self._estimation
        if self.flight:
            self.flight.obey(order.order)
        elif order.order is Order.DRILL:
            estimate = estimation.estimate.snapshot() if estimation.has_estimate else None
            self._standby.order_drill(
                order.motor, estimate, self._status, navigator.has_vision or navigator.has_gps
            )

    def _publish(self, due_s: float) -> None:
        """Tell the compiled step what has been decided."""
        directive, flight, machine = self.directive, self.flight, self._machine
        directive.phase, directive.motor = machine.phase, (flight or self._standby).motor
        directive.is_engaged, self._has_route, self._due_s = flight is not None, bool(self._route), due_s
        directive.watches = flight.is_drill if flight else machine.state is State.STANDBY
        course = flight.course if isinstance(flight, ThreeRotorFlight) else None
        handover, pursuit = flight.handover if flight else None, course.pursuit if course else None
        trial = handover.trial if handover else None
        if trial is not self._trial or pursuit is not self._pursuit:
            self._trial, self._pursuit, directive.diagnosis = (
                trial,
                pursuit,
                handover.diagnosis if handover else None,
            )
        if flight:
            self._cues, plans = flight.cues, course is not None and course.planning
            self._use, self._second = self._model.rotors.use(flight.motor), self._model.rotors.second
            flight.cues.expect(
                machine, course.descending if course else machine.state is State.LANDING, plans
            )
            self._due_s = -math.inf if plans else due_s  # a way is found in many short steps

    def _stand_by_afresh(self, may_act: bool) -> None:
        self.flight, self._model.margin, self.terminating = None, math.inf, False
        self.setpoint.position_m[:] = math.nan
        self._law_rotors = None
        self._reset_parachute()
        self._standby = Standby(self.parts.config, self._model, self._machine, self._journal)
        self._standby.may_act, self._watch = may_act, self._standby.watch

    def _reset_parachute(self) -> None:
        config = self.parts.config
        parachute = config.protection.parachute
        self._parachute = ParachuteWatch(config, parachute.min_height_m) if parachute else None

    def _give_up(self) -> None:
        if self._machine.phase is Phase.STANDBY and self.flight is None:
            self._standby.watch = self._watch = AutopilotWatch(
                self.parts.config.detection, self._model, self._journal
            )
        elif not isinstance(self.flight, LastResort):
            self.flight = LastResort(self.parts, (self.flight or self._standby).motor)
        self._publish(-math.inf)
