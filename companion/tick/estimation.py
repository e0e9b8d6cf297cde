"""The stage that turns samples into an estimate."""

import math
from collections.abc import Callable

import numpy as np

from companion.config import CompanionConfig
from companion.control.paper_filter import PaperAttitude
from companion.estimation.backlog import Measured
from companion.estimation.navigator import Navigator, Stance
from companion.estimation.saturation import SpinExtrapolator
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.plugins import Estimator, Sample
from companion.results import Estimate, EstimateStruct, VisionResult
from companion.supervision.coasting import coast
from companion.supervision.ground_watch import GroundWatch
from companion.supervision.guard import Guard, require_finite
from companion.supervision.quarantine import Quarantine
from spinhold.rotations import norm
from spinhold.sample_structs import AnyAttitude, AnyBaro, AnyRange, ImuStruct, StatusStruct
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample
from spinhold.structs import Struct, shared

Measurement = VisionResult | GpsSample | RangeSample | BaroSample | AutopilotAttitude
_BAROMETER_ALOFT_M, _MOVING_MPS = 1.0, 2.0


class Estimation(Struct):
    estimate: EstimateStruct  # at the last sample
    has_estimate: bool
    is_flying: bool  # armed and clear of the ground
    is_replaced: bool  # by the paper's filter or a plugin, which are Python's
    taking: int  # the kind of sample that is being added, to blame for an error
    navigator: Navigator
    spin: SpinExtrapolator
    _model: VehicleModel
    _status: StatusStruct
    _ground: GroundWatch
    _quarantine: Quarantine
    _min_height_m: float

    def __init__(
        self,
        config: CompanionConfig,
        model: VehicleModel,
        status: StatusStruct,
        journal: Journal,
        errors: list[Exception],
        plugin: Estimator | None = None,
    ) -> None:
        self.estimate, self.navigator = EstimateStruct(), Navigator(config, model, journal)
        self.spin, self._ground, self._quarantine = SpinExtrapolator(model), GroundWatch(model), Quarantine()
        self.guard = Guard("estimator", self._reset, journal, errors)
        self._config, self._model, self._status, self._journal = config, model, status, journal
        self._min_height_m = config.detection.min_height_m
        self._plugin, self.is_replaced = plugin, bool(plugin) or config.estimation.attitude == "paper"
        self._replace: Callable[[ImuSample, Estimate], Estimate]
        if plugin:
            self._replace = plugin.update
        elif self.is_replaced:
            self._replace = PaperAttitude(config.estimation, config.vehicle.imu_position_m).replace

    @shared
    def add_range(self, sample: AnyRange) -> None:
        if self._takes(Measured.RANGE, sample.t_s):
            self._ground.add_range(sample.range_m)
            self.navigator.add_range(sample)
        self.taking = 0

    @shared
    def add_baro(self, sample: AnyBaro) -> None:
        if self._takes(Measured.BAROMETER, sample.t_s):
            self._ground.add_baro(sample.altitude_m, self._status)
            self.navigator.add_baro(sample)
        self.taking = 0

    @shared
    def add_autopilot_attitude(self, sample: AnyAttitude) -> None:
        if self._takes(Measured.ATTITUDE, sample.t_s):
            self.navigator.add_autopilot_attitude(sample)
        self.taking = 0

    def add(self, sample: Measurement) -> None:
        if isinstance(sample, VisionResult):
            if self._takes(Measured.VISION, sample.t_s):
                self.navigator.add_vision(sample)
        elif isinstance(sample, GpsSample):
            if self._takes(Measured.GPS, sample.t_s):
                self.navigator.add_gps(sample)
        elif isinstance(sample, RangeSample):
            self.add_range(sample)
        elif isinstance(sample, BaroSample):
            self.add_baro(sample)
        else:
            self.add_autopilot_attitude(sample)
        self.taking = 0

    @shared
    def update(self, imu: ImuStruct, is_engaged: bool) -> None:
        navigator, status, spin = self.navigator, self._status, self.spin
        navigator.aloft = self.has_estimate and self._is_aloft(is_engaged)
        self.is_flying = status.armed and not status.killed and navigator.aloft
        dt_s = min(imu.t_s - self.estimate.t_s, 0.05) if self.has_estimate else 0.0
        if is_engaged or not status.is_known:
            navigator.stance = Stance.FLYING
        else:
            navigator.stance = self._ground.update(imu, dt_s, status, navigator.aloft)
        navigator.advance(imu, spin.repair(imu.gyro_rad_s, dt_s), spin.saturated)
        spin.correct(navigator.take_spin_error())
        self.estimate.fill(navigator.estimate)
        self.has_estimate = True

    def tell_plugin(self, sample: Sample) -> None:
        if self._plugin and self.is_replaced:
            with self.guard:
                self._plugin.add(sample)

    def replace_estimate(self, imu: ImuStruct) -> None:
        with self.guard:
            other = self._replace(imu.snapshot(), self.estimate.snapshot())
            vectors = other.position_m, other.velocity_mps, other.world_from_body, other.rate_rad_s
            require_finite(np.concatenate(vectors).reshape(13).sum() + other.height_m)
            self.estimate.fill(other)
            self.estimate.t_s = imu.t_s

    def coast(self, imu: ImuStruct) -> None:
        """After an error, the IMU alone carries the estimate on, and the new navigator starts from that."""
        last = self.estimate.snapshot() if self.has_estimate else None
        self.navigator.resume(estimate := coast(last, imu.snapshot(), self._model.imu_position_m))
        self.estimate.fill(estimate)
        self.has_estimate = True

    @shared
    def _takes(self, kind: Measured, t_s: float) -> bool:
        self.taking = kind.value
        return not self._quarantine.holds(kind, t_s)

    @shared
    def _is_aloft(self, is_engaged: bool) -> bool:
        """By the ground that the range sensor sees, or else by the board's word and the vehicle's motion."""
        height_m = self.estimate.height_m
        if self.navigator.has_range or not self._status.is_known:
            return height_m > self._min_height_m
        moving = norm(self.estimate.velocity_mps) > _MOVING_MPS
        clear = abs(height_m) > max(self._min_height_m, _BAROMETER_ALOFT_M)
        return (self._status.airborne or is_engaged) and (clear or moving) and self._model.lift > 0.1

    def _reset(self) -> None:
        model, broken = self._model, self.navigator
        if not math.isfinite(model.mounting.sum() + model.mounting_sigma.sum()):
            model.place_imu(np.zeros(5), np.full(5, 0.01))
        if kind := self.taking or broken.last_fused:
            self._quarantine.blame(kind, self._journal.t_s)
        self.navigator = navigator = Navigator(self._config, model, self._journal)
        navigator.origin, navigator.ledger.resets = broken.origin, broken.ledger.resets
        navigator.spun_s, navigator.autopilot_tilt_agrees = broken.spun_s, broken.autopilot_tilt_agrees
        self.spin, self.taking = SpinExtrapolator(model), 0
        self.is_replaced = False  # it may be what broke, and it cannot start again in a spin
        if self.has_estimate:
            navigator.resume(self.estimate.snapshot())
