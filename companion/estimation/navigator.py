"""Queues each measurement until the filter's horizon reaches it, and gives an estimate at the IMU's rate."""

import heapq
import itertools
import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import state as s
from companion.estimation.balance import REACH, Balance
from companion.estimation.filter import TILT_RAD, WIND_MPS, Filter, add_sample, advance, predict
from companion.estimation.height import Height
from companion.estimation.place import VISION_LASTS_S, Place
from companion.estimation.sources import Ledger
from companion.estimation.vision_watch import VisionWatch
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate, Uncertainty, VisionResult
from spinhold.aliases import moved_names
from spinhold.geodesy import Origin
from spinhold.rotations import Array, norm, quat_between
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample

_MAX_LAG_S, _LAG_MEMORY = 0.4, 500  # the horizon waits for the latest source of so many IMU samples
_USUAL_STEP_S = 0.004
_COASTS_S = 2.0  # the place counts as known for so long after the last measurement of it
_CALM_RAD_S = 3.0  # the autopilot's attitude is trusted below this rate
_AFTER_SPIN_S = 15.0  # PX4's attitude turns over in a spin, and is still on its way back as that ends
_BLOCK, _REPORT = 2 * REACH + 1, 25  # samples
__getattr__ = moved_names(__name__)


class Stance(Enum):
    AT_ORIGIN = auto()  # it waits for take-off
    FLYING = auto()
    LANDED = auto()  # it stands somewhere else


class Navigator:
    def __init__(
        self, config: CompanionConfig, model: VehicleModel | None = None, journal: Journal | None = None
    ) -> None:
        self._model = model = model or VehicleModel(config.vehicle, config.control.spin_share)
        self.stance, self.aloft = Stance.FLYING, False
        self.autopilot_tilt_agrees = True
        self.filter = Filter(config.estimation, model)
        self.ledger = Ledger(self.filter, journal or Journal())
        self.last_fused: type | None = None  # the kind of sample to blame for an error in `update`
        self._spinning_rad_s = model.tuning.spinning_rad_s
        self._watch = VisionWatch(self._spinning_rad_s)
        self._height = Height(config, self.ledger)
        self._place = Place(config, self.ledger, self._watch)
        self.ground_hits = self._height.hits
        self._balance = Balance(config, model, self.ledger, self._place)
        self._queue: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order, self._samples = itertools.count(), 0
        self._lag_s = self._next_lag_s = 0.0
        self.spun_s = self._seen_s = -math.inf
        self._rate_rad_s = np.zeros(3)

    @property
    def origin(self) -> Origin | None:
        return self._place.origin

    @origin.setter
    def origin(self, origin: Origin | None) -> None:
        self._place.origin = origin

    @property
    def has_vision(self) -> bool:
        return self._place.vision.in_use and self.ledger.now_s - self._seen_s < VISION_LASTS_S

    @property
    def vision_erratic(self) -> bool:
        return self._watch.erratic

    @property
    def has_gps(self) -> bool:
        return self._place.gps_velocity.in_use

    @property
    def has_range(self) -> bool:
        return self._height.range.in_use

    @property
    def can_brake(self) -> bool:
        """Without vision and GPS, the IMU and the drag know the speed better than nothing does."""
        return self.filter.sigma(s.VELOCITY) < 2.0 * WIND_MPS

    def take_spin_error(self) -> float:
        """What to add to a spin rate that the gyro could not measure."""
        kalman = self.filter
        if error_rad_s := kalman.state.item(s.SPIN):
            kalman.samples[:, s.RATE + 2] += error_rad_s * kalman.samples[:, s.SATURATED]
            kalman.state[s.SPIN] = 0.0
        return error_rad_s

    def adopt_mounting(self) -> None:
        """As the model has it from an earlier flight."""
        self.filter.state[s.SHIFT : s.WIND] = self._model.mounting

    def resume(self, estimate: Estimate) -> None:
        """Go on from this, in place of a navigator that has broken."""
        state, self._balance.aligned = self.filter.state, True
        state[s.VELOCITY : s.MOTION] = *estimate.velocity_mps, *estimate.position_m
        state[s.GROUND : s.BARO_OFFSET] = estimate.position_m[2] + estimate.height_m
        self._start(estimate.t_s, estimate.world_from_body, estimate.rate_rad_s)

    def update(self, imu: ImuSample, rate_rad_s: Array, saturated: bool) -> Estimate:
        kalman, ledger, queue, t_s = self.filter, self.ledger, self._queue, imu.t_s
        if ledger.now_s == -math.inf:
            upright = quat_between(-imu.accel_mps2, np.eye(3)[2]) if imu.accel_mps2.any() else np.eye(4)[0]
            self._start(t_s - _USUAL_STEP_S, upright, rate_rad_s)
        if not 0.0 < (dt_s := t_s - ledger.now_s) < _MAX_LAG_S:  # a gap is not integrated
            kalman.doubt(s.TILT, 3, TILT_RAD)
            kalman.doubt(s.VELOCITY, 6, (norm(kalman.state[s.VELOCITY : s.POSITION]) + 1.0) * min(dt_s, 2.0))
            dt_s, self._place.last_vision = _USUAL_STEP_S, None
        ledger.now_s, ledger.records, ledger.moved_m = t_s, [], None
        self._rate_rad_s, self._samples = rate_rad_s, self._samples + 1
        self._watch.note_spin(t_s, spin_rad_s := rate_rad_s.item(2))
        if abs(spin_rad_s) > self._spinning_rad_s:
            self.spun_s = t_s
        add_sample(kalman.memory, t_s, dt_s, rate_rad_s, imu.accel_mps2, saturated)
        if self._samples % _BLOCK == 0:
            balance, resting = self._balance, self.stance is not Stance.FLYING
            told = self.stance is Stance.AT_ORIGIN if resting else self.aloft
            self._wait(t_s - REACH * dt_s, balance.fuse_rest if resting else balance.fuse_force, told)
        if self._samples % _LAG_MEMORY == 0:
            self._lag_s, self._next_lag_s = self._next_lag_s, 0.0
        while queue and queue[0][0] <= t_s - self._lag_s:
            ledger.taken_s, _, fuse, sample = heapq.heappop(queue)
            if advance(kalman.memory, ledger.taken_s):
                self.last_fused = type(sample)
                fuse(sample)
                self.last_fused = None if math.isfinite(kalman.state.item(s.VZ)) else self.last_fused
        height_m = predict(kalman.memory, t_s - self._lag_s, pose := np.empty(10))
        if self._samples % _REPORT == 0:
            ledger.records.append(self._uncertainty())
        rest, place, height = self._balance.rest, self._place, self._height
        placed = t_s - max(rest.fused_s, place.vision.fused_s, place.gps_velocity.fused_s) < _COASTS_S
        held = rest.in_use or height.range.in_use or height.baro.in_use
        return Estimate(t_s, pose[:3], pose[3:6], pose[6:], rate_rad_s, height_m, placed, held)

    def add_range(self, sample: RangeSample) -> None:
        self._wait(sample.t_s, self._height.fuse_range, sample)

    def add_baro(self, sample: BaroSample) -> None:
        if math.isfinite(sample.altitude_m):
            self._wait(sample.t_s, self._height.fuse_baro, sample)

    def add_gps(self, sample: GpsSample) -> None:
        self._place.at_origin = self.stance is Stance.AT_ORIGIN
        where_deg = sample.latitude_deg + sample.longitude_deg
        if math.isfinite(where_deg + sample.north_mps + sample.east_mps + sample.accuracy_m):
            self._wait(sample.t_s, self._place.fuse_gps, sample)

    def add_autopilot_attitude(self, sample: AutopilotAttitude) -> None:
        if max(map(abs, self._rate_rad_s.tolist())) < _CALM_RAD_S:
            self._wait(sample.t_s, self._fuse_autopilot, sample)

    def add_vision(self, result: VisionResult) -> None:
        if result.tracking:
            self._seen_s = self.ledger.now_s  # so that its loss is known before the horizon gets there
            self._wait(result.t_s, self._place.fuse_vision, result)

    def _start(self, t_s: float, world_from_body: Array, rate_rad_s: Array) -> None:
        kalman, self.ledger.now_s = self.filter, t_s
        kalman.state[s.ATTITUDE :] = kalman.present[s.ATTITUDE :] = world_from_body
        kalman.samples[:, s.TIME], kalman.samples[:, s.RATE : s.RATE + 3] = t_s, rate_rad_s

    def _wait(self, t_s: float, fuse: Callable[[Any], None], sample: object) -> None:
        if abs(age_s := self.ledger.now_s - t_s) < _MAX_LAG_S:
            self._next_lag_s = max(self._next_lag_s, age_s + _USUAL_STEP_S)
            self._lag_s = max(self._lag_s, self._next_lag_s)
            heapq.heappush(self._queue, (t_s, next(self._order), fuse, sample))

    def _fuse_autopilot(self, sample: AutopilotAttitude) -> None:
        after_spin = sample.t_s - self.spun_s < _AFTER_SPIN_S
        self._balance.fuse_autopilot(sample, after_spin, self.stance is not Stance.FLYING)
        self.autopilot_tilt_agrees = self._balance.autopilot_agrees

    def _uncertainty(self) -> Uncertainty:
        state, covariance = self.filter.state, self.filter.covariance
        height_m2 = covariance[s.GROUND, s.GROUND] + covariance[s.Z, s.Z] - 2.0 * covariance[s.GROUND, s.Z]
        motion = covariance[: s.MOTION, : s.MOTION].copy()
        return Uncertainty(self.ledger.now_s, float(height_m2), motion, state[s.WIND : s.GUST].copy())
