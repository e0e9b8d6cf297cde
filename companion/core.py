"""The pure core: samples in, one decision for each IMU sample out. Flight, simulation and replay drive it."""

import math
from dataclasses import replace

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Controller, Setpoint
from companion.control.paper_filter import PaperAttitude
from companion.estimation.navigator import Navigator, Stance
from companion.estimation.saturation import SpinExtrapolator
from companion.events import Journal, Kind
from companion.guidance.destinations import Destinations
from companion.model.rotors import Use
from companion.model.vehicle_model import ModelPrior, VehicleModel
from companion.results import Audit, CoreInput, Decision, Estimate, Evidence, Phase, VisionResult
from companion.supervision.coasting import coast
from companion.supervision.crew import Crew
from companion.supervision.detector import FailureDetector, Finding
from companion.supervision.flight import ThreeRotorFlight
from companion.supervision.ground_watch import GroundWatch
from companion.supervision.guard import Guard, require_finite
from companion.supervision.last_resort import LastResort
from companion.supervision.parachute import ParachuteWatch
from companion.supervision.quarantine import Quarantine
from companion.supervision.standby import Standby
from companion.supervision.states import Machine, State, Trigger
from spinhold.rotations import Array
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    EscSpeeds,
    GoTo,
    GpsSample,
    ImuSample,
    Limits,
    MotorOutputs,
    OperatorOrder,
    Order,
    Permission,
    RangeSample,
    Route,
    Sticks,
)

_SPINS_DOWN_S = 0.15  # after a takeover, while what the failed rotor gives is not known
_BAROMETER_ALOFT_M, _MOVING_MPS = 1.0, 2.0
_NO_THRUSTS, _NO_REFERENCE = np.full(4, np.nan), np.full(3, np.nan)
_NO_BOARD = BoardStatus(0.0, True, True, False, False, False, math.nan, -1, 0.012)


class Core:
    """Deterministic: the same inputs in the same order give the same decisions.

    A part that raises, or gives a number that is not finite, is started again, and the flight goes on.
    """

    def __init__(self, config: CompanionConfig) -> None:
        self.model = model = VehicleModel(config.vehicle, config.control.spin_share)
        self.errors: list[Exception] = []  # the last few that were survived; the caller may clear it
        self._config, self._machine, self._journal = config, Machine(), Journal()
        parts = Navigator(config, model, self._journal), Controller(model, config.control), Destinations()
        self._crew = Crew(config, model, self._machine, self._journal, self.errors, *parts)
        self._detector = FailureDetector(model, config.detection)
        self._spin, self._paper = SpinExtrapolator(model), self._new_paper_attitude()
        self._taken_s = -math.inf
        self._ground, self._quarantine = GroundWatch(model), Quarantine()
        self._standby = self._new_standby()
        self._flight: ThreeRotorFlight | LastResort | None = None
        self._detection = Guard("detector", self._reset_detector, self._journal, self.errors)
        self._estimation = Guard("estimator", self._reset_estimator, self._journal, self.errors)
        self._control = Guard("controller", self._reset_controller, self._journal, self.errors)
        self._supervision = Guard("supervision", self._give_up_supervision, self._journal, self.errors)
        self._routing = Guard("route", lambda: None, self._journal, self.errors)
        self._rescue = Guard("parachute", self._reset_parachute, self._journal, self.errors)
        self._reset_parachute()
        self.is_flying = False  # armed and clear of the ground, at the last sample
        self.terminating = False  # PX4 should end the flight. Until it does, the thrusts still count.
        # After a hand-back, what PX4 does once it is in its former mode. With None, it holds instead.
        self.afterwards: Order | None = None
        self._rotors = Use.NONE, 0  # the failed one's use and any second one, as the law was started with
        self._status = _NO_BOARD
        self._route: Route | None = None  # until it is placed
        self._last: Decision | None = None
        self._answered: ImuSample | None = None

    @property
    def state(self) -> State:
        return self._machine.state

    @property
    def expected_gyro_rad_s(self) -> Array:
        """What the gyro will read when the last thrusts act, which the board's rate loop will answer."""
        return self._crew.controller.expected_gyro_rad_s

    @property
    def idle_motor(self) -> int:
        """The one that the last thrusts leave at idle, or 0."""
        return self._crew.controller.idle_motor

    @property
    def evidence(self) -> Evidence | None:
        motor, loss = self._detector.evidence
        return Evidence(self._journal.t_s, motor, loss) if motor else None

    @property
    def audit(self) -> list[Audit]:
        """What the estimator did with its measurements in the last step."""
        return self._crew.navigator.ledger.records

    @property
    def nearness(self) -> float:
        """How near the last sample came to a takeover, which is 1. NaN if it could not be judged."""
        by_loss = self._detector.nearness
        if math.isnan(by_loss) or self._last is None:
            return math.nan
        return max(by_loss, self._standby.nearness(self._last.estimate))

    @property
    def status(self) -> tuple[str, float] | None:
        """While it flies on a failed motor: what it is doing, and the seconds until it is down."""
        flying = self._flight and not self._flight.is_drill and self._machine.phase <= Phase.LANDING
        return self._flight.status if self._flight and flying else None

    def accept(self, item: CoreInput) -> None:
        match item:
            case MotorOutputs():
                self._detection.run(self.model.add_outputs, item)
            case EscSpeeds():
                self._detection.run(self._detector.add_esc_speeds, item)
            case ModelPrior():
                self._detection.run(self.model.resume, item)
                self._crew.navigator.adopt_mounting()
            case BoardStatus():
                self._on_status(item)
            case OperatorOrder():
                self._on_order(item)
            case Permission():
                self._on_permission(item)
            case GoTo():
                if isinstance(self._flight, ThreeRotorFlight):
                    self._flight.course.go_to(item)
            case Sticks():
                if isinstance(self._flight, ThreeRotorFlight):
                    self._flight.course.sticks.add(item)
            case Route():
                self._route = item
            case Limits():
                self._crew.limits = item
            case RangeSample() | VisionResult() | BaroSample() | AutopilotAttitude() | GpsSample():
                if not self._quarantine.holds(kind := type(item), item.t_s):
                    self._quarantine.note(kind, item.t_s, not self._estimation.run(self._measure, item))

    def react(self, imu: ImuSample) -> Array | None:
        """The thrusts for a sample, ahead of its `step`, which must follow. None when only `step` can tell.

        The decisions are the same whether or not this is called.
        """
        self._answered = imu
        fresh = self._last and imu.t_s > self._last.estimate.t_s
        if self._flight and fresh and self._machine.phase is not Phase.LANDED:
            return self._control.run(self._react, imu)
        return None

    def step(self, imu: ImuSample) -> Decision:
        """A sample that is no newer than the last changes nothing, and gets the last decision again."""
        last, status = self._last, self._status
        if last and imu.t_s <= last.estimate.t_s:
            return replace(last, notices=(), events=())
        if imu is not self._answered:
            self.react(imu)
        self._journal.t_s = imu.t_s
        aloft = last is not None and self._is_aloft(last.estimate)
        self.is_flying = flying = status.armed and not status.killed and aloft
        estimate = self._estimation.run(self._estimate, imu, aloft) or self._coast(imu)
        finding = self._detection.run(self._detect, imu, estimate, flying)
        if self._flight is None:
            self._stand_by(estimate, finding, flying)
        elif finding and finding.fatal and finding.motor != self._flight.motor:
            self._supervision.run(self._flight.lose, finding.motor)
            self._taken_s = imu.t_s
            self._control.run(self._start_controller, estimate)
        thrusts_n, reference_m = self._fly(imu, estimate) if self._flight else (_NO_THRUSTS, _NO_REFERENCE)
        if self._parachute and self._flight and not self.terminating:
            self._rescue.run(self._watch_fall, estimate)
        motor, events = (self._flight or self._standby).motor, self._journal.take()
        notices = tuple(event.text for event in events) if events else ()
        self._last = Decision(estimate, self._machine.phase, motor, thrusts_n, reference_m, notices, events)
        return self._last

    def _measure(self, item: object) -> bool:
        navigator = self._crew.navigator
        match item:
            case RangeSample():
                self._ground.add_range(item.range_m)
                navigator.add_range(item)
            case VisionResult():
                navigator.add_vision(item)
            case BaroSample():
                self._ground.add_baro(item.altitude_m, self._status)
                navigator.add_baro(item)
            case AutopilotAttitude():
                navigator.add_autopilot_attitude(item)
            case GpsSample():
                navigator.add_gps(item)
        return True

    def _is_aloft(self, estimate: Estimate) -> bool:
        """By the ground that the range sensor sees, or else by the board's word and the vehicle's motion."""
        least_m, navigator = self._config.detection.min_height_m, self._crew.navigator
        if navigator.has_range or self._status is _NO_BOARD:
            return estimate.height_m > least_m
        moving = math.hypot(*estimate.velocity_mps.tolist()) > _MOVING_MPS
        clear = abs(estimate.height_m) > max(least_m, _BAROMETER_ALOFT_M)
        return (
            (self._status.airborne or self._flight is not None)
            and (clear or moving)
            and self.model.lift > 0.1
        )

    def _detect(self, imu: ImuSample, estimate: Estimate, flying: bool) -> Finding | None:
        """In a drill it goes on watching, since the idle motor could take a failed one's place."""
        detector, spinning = self._detector, self._flight is not None
        handover = self._flight.handover if self._flight else None
        if spinning:
            learning = imu.t_s - self._taken_s > _SPINS_DOWN_S and self._machine.phase <= Phase.LANDING
            learning = learning and not (handover and handover.is_in_doubt)
        else:
            learning = self.state is State.STANDBY and min(self.model.health.tolist()) == 1.0
        learning = learning and flying and not detector.suspicious
        self.model.advance(imu, estimate.rate_rad_s, learning, spinning, self._spin.saturated)
        if handover and handover.trial:
            return handover.listen(detector, imu)
        watching = self._flight.is_drill if self._flight else self.state is State.STANDBY
        return detector.update(imu, flying and watching, spinning)

    def _estimate(self, imu: ImuSample, aloft: bool) -> Estimate:
        navigator = self._crew.navigator
        dt_s = min(imu.t_s - self._last.estimate.t_s, 0.05) if self._last else 0.0
        if self._flight or self._status is _NO_BOARD:
            navigator.stance = Stance.FLYING
        else:
            navigator.stance = self._ground.update(imu, dt_s, self._status, aloft)
        navigator.aloft = aloft
        estimate = navigator.update(imu, self._spin.repair(imu.gyro_rad_s, dt_s), self._spin.saturated)
        self._spin.correct(navigator.take_spin_error())
        if (moved_m := navigator.ledger.moved_m) is not None and isinstance(self._flight, ThreeRotorFlight):
            self._flight.course.move(moved_m)
        return self._paper.replace(imu, estimate) if self._paper else estimate

    def _coast(self, imu: ImuSample) -> Estimate:
        """After an error, the IMU alone carries the estimate on, and the new navigator starts from that."""
        estimate = coast(self._last.estimate if self._last else None, imu, self.model.imu_position_m)
        self._crew.navigator.resume(estimate)
        return estimate

    def _stand_by(self, estimate: Estimate, finding: Finding | None, flying: bool) -> None:
        crew = self._crew
        if self._route and crew.navigator.stance is not Stance.AT_ORIGIN:
            route, self._route = self._route, None
            crew.destinations = (
                self._routing.run(Destinations, route, crew.navigator.origin) or Destinations()
            )
        if self._standby.takes_over(estimate, finding, self._status, flying):
            self._taken_s = estimate.t_s
            self.model.retune(self.model.hover(self._standby.motor))
            self._supervision.run(self._start_flight, estimate)
            self._control.run(self._start_controller, estimate)

    def _start_flight(self, estimate: Estimate) -> None:
        motor, is_drill = self._standby.motor, self._standby.is_drill
        self._flight = ThreeRotorFlight(self._crew, estimate, motor, self._status.mission_index, is_drill)

    def _fly(self, imu: ImuSample, estimate: Estimate) -> tuple[Array, Array]:
        flight, crew = self._flight, self._crew
        assert flight is not None
        if self._last and self._supervision.run(flight.can_wait, estimate):
            thrusts_n = self._control.run(crew.controller.carry_on, estimate)
            if thrusts_n is not None:
                return thrusts_n, self._last.reference_m
        if not estimate.horizontal_valid and crew.navigator.can_brake:
            estimate = replace(estimate, horizontal_valid=True)
        setpoint = self._supervision.run(self._steer, imu, estimate) or self._steer(imu, estimate)
        if self._machine.phase is Phase.STANDBY:
            self.afterwards = flight.handover.afterwards if flight.handover else None
            self._forget_failure()
            self._detector.forget_windows()
            return _NO_THRUSTS, _NO_REFERENCE
        if self._machine.phase is Phase.LANDED:
            return np.zeros(4), setpoint.position_m
        if self._flight and (self._flight.use, self.model.rotors.second) != self._rotors:
            self._control.run(self._start_controller, estimate)
        thrusts_n = self._control.run(self._update_controller, estimate, setpoint)
        return crew.controller.hover_thrusts_n if thrusts_n is None else thrusts_n, setpoint.position_m

    def _watch_fall(self, estimate: Estimate) -> None:
        aloft = self._machine.phase is not Phase.LANDED and not self._status.killed
        if self._parachute and aloft and self._parachute.is_due(estimate, self.model.margin):
            self.terminating = True
            self._journal.note(Kind.TERMINATING, value=estimate.height_m)

    def _steer(self, imu: ImuSample, estimate: Estimate) -> Setpoint:
        assert self._flight is not None
        return self._flight.steer(imu, estimate, self._status)

    def _react(self, imu: ImuSample) -> Array | None:
        thrusts_n = self._crew.controller.react(imu.t_s, imu.gyro_rad_s)
        require_finite(0.0 if thrusts_n is None else sum(thrusts_n.tolist()))
        return thrusts_n

    def _update_controller(self, estimate: Estimate, setpoint: Setpoint) -> Array:
        thrusts_n = self._crew.controller.update(estimate, setpoint, self._status.command_delay_s)
        require_finite(sum(thrusts_n.tolist()))
        return thrusts_n

    def _start_controller(self, estimate: Estimate) -> None:
        assert self._flight is not None
        model, self._rotors = self.model, (self._flight.use, self.model.rotors.second)
        self._crew.controller.start(
            self._flight.motor,
            estimate.t_s,
            estimate.rate_rad_s,
            model.speeds,
            model.targets,
            self._flight.weak_health,
        )

    def _new_standby(self) -> Standby:
        return Standby(self._config, self.model, self._machine, self._journal, self._may_lack_thrust)

    def _new_paper_attitude(self) -> PaperAttitude | None:
        config, position_m = self._config.estimation, self._config.vehicle.imu_position_m
        return PaperAttitude(config, position_m) if config.attitude == "paper" else None

    def _may_lack_thrust(self, motor: int) -> bool:
        return self._detection.run(self._detector.may_lack_thrust, motor) is not False

    def _reset_detector(self) -> None:
        self.model.forget_errors()
        self._detector = FailureDetector(self.model, self._config.detection)

    def _reset_estimator(self) -> None:
        if not np.isfinite(self.model.mounting + self.model.mounting_sigma).all():
            self.model.place_imu(np.zeros(5), np.full(5, 0.01))
        broken, navigator = self._crew.navigator, Navigator(self._config, self.model, self._journal)
        if broken.last_fused:
            self._quarantine.note(broken.last_fused, self._journal.t_s, True)
        navigator.origin, navigator.ledger.resets = broken.origin, broken.ledger.resets
        navigator.spun_s, navigator.autopilot_tilt_agrees = broken.spun_s, broken.autopilot_tilt_agrees
        self._crew.navigator, self._spin = navigator, SpinExtrapolator(self.model)
        self._paper = None  # it may be what broke, and it cannot start again in a spin
        if self._last:
            navigator.resume(self._last.estimate)

    def _reset_parachute(self) -> None:
        parachute = self._config.protection.parachute
        self._parachute = ParachuteWatch(self._config, parachute.min_height_m) if parachute else None

    def _give_up_supervision(self) -> None:
        if not isinstance(self._flight, LastResort):
            self._flight = LastResort(self._crew, (self._flight or self._standby).motor)

    def _reset_controller(self) -> None:
        self._crew.controller.note_error(self._journal.t_s)
        if self._last:
            self._start_controller(self._last.estimate)

    def _forget_failure(self) -> None:
        self._flight, self.model.margin, self.terminating = None, math.inf, False
        self._reset_parachute()
        may_act = self._standby.may_act
        self._standby = self._new_standby()
        self._standby.may_act = may_act

    def _on_permission(self, permission: Permission) -> None:
        """PX4 cannot fly on three rotors, so in a spin it gets the vehicle only if the fourth works."""
        self._standby.may_act = permission.to_act
        if self._flight and not permission.to_act:
            self._flight.obey(Order.HAND_BACK)

    def _on_status(self, status: BoardStatus) -> None:
        if not status.armed:
            self._machine.fire(Trigger.DISARMED, status.t_s)
            self._forget_failure()
            self.model.rotors.begin_flight()
        self._status = status
        self._crew.battery.add(status)

    def _on_order(self, order: OperatorOrder) -> None:
        navigator = self._crew.navigator
        if self._flight:
            self._flight.obey(order.order)
        elif order.order is Order.DRILL:
            estimate = self._last.estimate if self._last else None
            self._standby.order_drill(
                order.motor, estimate, self._status, navigator.has_vision or navigator.has_gps
            )
