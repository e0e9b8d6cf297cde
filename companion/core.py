"""The pure core: samples in, one decision for each IMU sample out. Flight, simulation and replay drive it."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Controller
from companion.estimation.navigator import Navigator, Stance
from companion.estimation.saturation import SpinExtrapolator
from companion.guidance.destinations import Destinations
from companion.model.airframe import Airframe
from companion.results import CoreInput, Decision, Estimate, Phase, VisionResult
from companion.supervision.detector import FailureDetector, Finding
from companion.supervision.flight import ThreeRotorFlight
from spinhold.rotations import Array, dot, tilt_rad
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    GpsSample,
    ImuSample,
    MotorOutputs,
    OperatorOrder,
    Order,
    RangeSample,
    Route,
)

_NO_THRUSTS, _NO_REFERENCE = np.full(4, np.nan), np.full(3, np.nan)
_NO_BOARD = BoardStatus(0.0, True, True, False, False, False, math.nan, -1, 0.012)
_LIFTING = 0.85  # of the weight: with less thrust since arming, the vehicle still stands where it stood
_SETTLED_LIFT, _SETTLED_S = 0.7, 0.4  # so little thrust, so long and so low, is only possible on the ground
_WEAK_FOR_S = 5.0  # after it was last found so, an upset is no longer blamed on a weak motor
_FALSE_ALARM_S = 2.0  # a failure that was not taken over is dropped once the autopilot has flown on so long
_UPSET_TILT_RAD, _UPSET_YAW_RAD_S = 1.1, 6.0


class Core:
    """Deterministic: the same inputs in the same order give the same decisions."""

    def __init__(self, config: CompanionConfig) -> None:
        self._config = config
        self._navigator = Navigator(config)
        self._detector = FailureDetector(config.vehicle, config.detection)
        self._spin = SpinExtrapolator(Airframe.of(config.vehicle), config.vehicle.gyro_range_rad_s)
        self._controller = Controller(config.vehicle, config.control)
        self._status = _NO_BOARD
        self._route: Route | None = None
        self._route_placed = True
        self._destinations = Destinations()
        self._flight: ThreeRotorFlight | None = None
        self._last: Decision | None = None
        self._notices: list[str] = []
        self._has_flown = False
        self._drill_motor = self._failed_motor = 0
        self._weak_s: dict[int, float] = {}  # when each motor was last found so
        self._failed_s = math.inf
        self._carried_s = self._upset_s = -math.inf

    @property
    def expected_gyro_rad_s(self) -> Array:
        """What the gyro will read when the last thrusts act, which the board's rate loop will answer."""
        return self._controller.expected_gyro_rad_s

    def accept(self, item: CoreInput) -> None:
        match item:
            case MotorOutputs():
                self._detector.add_outputs(item)
            case RangeSample():
                self._navigator.add_range(item)
            case VisionResult():
                self._navigator.add_vision(item)
            case BaroSample():
                self._navigator.add_baro(item)
            case AutopilotAttitude():
                self._navigator.add_autopilot_attitude(item)
            case GpsSample():
                self._navigator.add_gps(item)
            case BoardStatus():
                self._on_status(item)
            case OperatorOrder():
                self._on_order(item)
            case Route():
                self._route, self._route_placed = item, False

    def react(self, imu: ImuSample) -> Array | None:
        """The thrusts for a sample, ahead of its `step`, which must follow. None when only `step` can tell.

        The decisions are the same whether or not this is called.
        """
        if self._flight and self._last and imu.t_s > self._last.estimate.t_s:
            return self._flight.react(imu)
        return None

    def step(self, imu: ImuSample) -> Decision:
        """A sample that is no newer than the last changes nothing, and gets the last decision again."""
        last = self._last
        if last and imu.t_s <= last.estimate.t_s:
            return Decision(
                last.estimate, last.phase, last.failed_motor, last.thrusts_n, last.reference_m, ()
            )
        status, detector = self._status, self._detector
        aloft = last is not None and last.estimate.height_m > self._config.detection.min_height_m
        flying = status.armed and not status.killed and aloft
        finding = detector.update(imu, flying and not self._failed_motor)
        speeds = detector.speeds
        if self._failed_motor and not (last and last.phase is Phase.HANDING_BACK):
            speeds = speeds.copy()
            speeds[self._failed_motor - 1] = 0.0
        if self._flight is None:
            self._watch_ground(imu.t_s, dot(speeds, speeds), aloft)
        rate_rad_s = self._spin.repair(
            imu.gyro_rad_s, speeds, min(imu.t_s - last.estimate.t_s, 0.05) if last else 0.0
        )
        estimate = self._navigator.update(imu, rate_rad_s, self._spin.saturated)
        if self._flight is None:
            self._stand_by(estimate, finding, flying)
        if self._flight is None:
            decision = Decision(estimate, Phase.STANDBY, self._failed_motor, _NO_THRUSTS, _NO_REFERENCE, ())
        else:
            decision = self._flight.step(imu, estimate, status, speeds)
            if decision.phase is Phase.STANDBY:
                self._forget_failure()
                decision = Decision(estimate, Phase.STANDBY, 0, _NO_THRUSTS, _NO_REFERENCE, decision.notices)
        if self._notices:
            decision.notices = (*self._notices, *decision.notices)
            self._notices.clear()
        self._last = decision
        return decision

    def _watch_ground(self, t_s: float, thrust_shares: float, aloft: bool) -> None:
        """On the ground neither camera nor range sees, so the navigator is told that the vehicle stands."""
        vehicle, status = self._config.vehicle, self._status
        lift = vehicle.max_thrust_n * thrust_shares / vehicle.weight_n if status.armed else 0.0
        self._has_flown |= lift > _LIFTING or status is _NO_BOARD
        if lift > _SETTLED_LIFT or (aloft and status.armed) or status is _NO_BOARD:
            self._carried_s = t_s
        if not self._has_flown:
            self._navigator.stance = Stance.AT_ORIGIN
        else:
            self._navigator.stance = Stance.LANDED if t_s - self._carried_s > _SETTLED_S else Stance.FLYING

    def _stand_by(self, estimate: Estimate, finding: Finding | None, flying: bool) -> None:
        if not self._route_placed and self._has_flown:
            self._destinations, self._route_placed = Destinations(self._route, self._navigator.origin), True
        self._judge(estimate, finding, flying)
        drill_motor, self._drill_motor = self._drill_motor, 0
        due = estimate.t_s >= self._failed_s + self._config.detection.hold_back_s
        if (due or drill_motor) and flying and self._status.ready:
            motor = self._failed_motor = self._failed_motor or drill_motor
            detector = self._detector
            self._controller.start(
                motor, estimate.t_s, estimate.rate_rad_s, detector.speeds, detector.targets
            )
            self._flight = ThreeRotorFlight(
                self._config,
                self._controller,
                self._navigator,
                self._destinations,
                estimate,
                motor,
                self._status.mission_index,
                drill=not due,
            )

    def _judge(self, estimate: Estimate, finding: Finding | None, flying: bool) -> None:
        t_s, weak_s = estimate.t_s, self._weak_s
        if self._failed_motor:
            self._upset_s = t_s if _is_upset(estimate) else self._upset_s
            if t_s - self._upset_s > _FALSE_ALARM_S:
                self._failed_motor, self._failed_s = 0, math.inf
        elif finding and finding.fatal:
            self._declare_failed(finding.motor, t_s)
        elif flying and weak_s and _is_upset(estimate) and t_s - max(weak_s.values()) < _WEAK_FOR_S:
            self._declare_failed(max(weak_s, key=weak_s.__getitem__), t_s)
        elif finding:
            if finding.motor not in weak_s:
                self._notices.append(f"motor {finding.motor} is weak: land soon")
            weak_s[finding.motor] = t_s

    def _declare_failed(self, motor: int, t_s: float) -> None:
        self._failed_motor, self._failed_s, self._upset_s = motor, t_s, t_s
        self._notices.append(f"motor {motor} failed: {'taking over' if self._status.ready else 'NOT READY'}")

    def _forget_failure(self) -> None:
        self._flight, self._failed_motor, self._failed_s = None, 0, math.inf
        self._weak_s.clear()

    def _on_status(self, status: BoardStatus) -> None:
        if self._status is _NO_BOARD:
            self._has_flown = False
        if not status.armed:
            self._forget_failure()
        self._status = status

    def _on_order(self, order: OperatorOrder) -> None:
        if self._flight:
            self._flight.obey(order.order)
        elif order.order is Order.DRILL:
            refusal = self._drill_refusal()
            self._notices.append(f"no drill: {refusal}" if refusal else f"drill: idling motor {order.motor}")
            self._drill_motor = 0 if refusal else order.motor

    def _drill_refusal(self) -> str:
        if not self._config.drill.enabled:
            return "not enabled"
        if self._config.control.law == "paper":
            return "the paper's law cannot hand back"
        if not self._status.ready or self._weak_s or self._failed_motor:
            return "not ready"
        if not (self._navigator.has_vision or self._navigator.has_gps):
            return "no vision or GPS"
        if self._last is None or self._last.estimate.height_m < self._config.drill.min_height_m:
            return "too low"
        return "too fast" if np.linalg.norm(self._last.estimate.velocity_mps) > 1.0 else ""


def _is_upset(estimate: Estimate) -> bool:
    """The autopilot is losing the vehicle, so a weak motor was too weak after all."""
    return (
        tilt_rad(estimate.world_from_body) > _UPSET_TILT_RAD or abs(estimate.rate_rad_s[2]) > _UPSET_YAW_RAD_S
    )
