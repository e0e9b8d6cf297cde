"""Joins the attitude filter and the two Kalman filters into one estimate at the IMU's rate."""

import math
from collections import deque
from enum import Enum, auto
from typing import Any

import numpy as np

from companion.config import CompanionConfig
from companion.estimation.attitude import MAX_STEP_S, ComplementaryFilter, turn_between
from companion.estimation.horizontal import HorizontalFilter
from companion.estimation.inertial import InertialHistory
from companion.estimation.propagation import MAX_BRAKING_SIGMA_MPS, propagate
from companion.estimation.range_watch import RangeWatch
from companion.estimation.vertical import VerticalFilter
from companion.estimation.vibration import Vibration
from companion.estimation.vision_watch import VisionWatch
from companion.model.airframe import lever_acceleration
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate, VisionResult
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import (
    GRAVITY_MPS2,
    Array,
    quat_advance,
    quat_exp,
    quat_inverse,
    quat_log,
    quat_multiply,
    rotate,
    tilt_rad,
    vector,
)
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample

_MAX_AGE_S = 0.4  # of a measurement that is still worth fusing
_VISION_TIMEOUT_S, _GPS_TIMEOUT_S, _HEIGHT_TIMEOUT_S = 0.2, 0.6, 1.0
_MAX_VELOCITY_SIGMA_MPS = 0.7
_GPS_WINS_AFTER, _VISION_BARRED_S = 3, 5.0  # fixes in a row whose velocity disagrees
_DOWN = np.array([0.0, 0.0, 1.0])
_MAX_GUESS_S = 0.6
_CALM_RAD_S = 3.0  # the autopilot's attitude is trusted below this rate
# PX4's attitude turns over in a spin, and is still on its way back as that ends.
_AGREED_TILT_RAD, _AFTER_SPIN_S = 0.35, 15.0


class Stance(Enum):
    AT_ORIGIN = auto()  # it waits for take-off
    FLYING = auto()
    LANDED = auto()  # it stands somewhere else


class Navigator:
    def __init__(self, config: CompanionConfig, model: VehicleModel | None = None) -> None:
        vehicle, model = config.vehicle, model or VehicleModel(config.vehicle, config.control.spin_share)
        self._spinning_rad_s = model.tuning.spinning_rad_s
        self.origin: Origin | None = None  # the take-off point, once GPS has told it
        self.stance = Stance.FLYING
        self.autopilot_tilt_agrees = True  # with ours, when last the vehicle was calm
        self._attitude = ComplementaryFilter(config.estimation, model.imu_position_m, self._spinning_rad_s)
        self._history = InertialHistory(model.imu_position_m)
        self._horizontal = HorizontalFilter()
        self._vertical = VerticalFilter(vehicle.leg_height_m)
        self._range_position_m = np.array(vehicle.range_position_m)
        self._t_s = self._rested_s = self._spun_s = -math.inf
        self._vision_s = self._gps_s = self._range_s = self._baro_s = -math.inf
        vibration = Vibration(model.imu_position_m)
        filters = self._attitude, vibration, self._history, self._horizontal, self._vertical
        self._memories: Any = tuple(part.memory for part in filters)
        self._range_watch = RangeWatch()
        self._watch = VisionWatch(self._spinning_rad_s)
        self._rate_rad_s = np.zeros(3)
        self._aligned = False
        self.ground_hits: deque[tuple[float, float, float, float]] = deque(maxlen=80)  # when, and where
        self._guessed_s = 0.0  # for so long the heading has followed a saturated gyro, and nothing else
        self._origin_fixes = 0
        self._last_vision: VisionResult | None = None
        self._vision_misses = self._gps_misses = 0
        self._fix_s = self._vision_barred_s = -math.inf  # the last fix, fused or not; the end of the bar

    @property
    def has_vision(self) -> bool:
        return self._t_s - self._vision_s < _VISION_TIMEOUT_S

    @property
    def vision_erratic(self) -> bool:
        return self._watch.erratic

    @property
    def has_gps(self) -> bool:
        return self._t_s - self._gps_s < _GPS_TIMEOUT_S

    @property
    def has_range(self) -> bool:
        return self._t_s - self._range_s < _HEIGHT_TIMEOUT_S

    @property
    def can_brake(self) -> bool:
        """For some seconds after vision and GPS, the IMU alone knows the speed better than nothing does."""
        return self._horizontal.velocity_sigma_mps < MAX_BRAKING_SIGMA_MPS

    def take_spin_error(self) -> float:
        return self._horizontal.take_spin_error()

    def resume(self, estimate: Estimate) -> None:
        """Go on from this, in place of a navigator that has broken."""
        self._t_s, self._rate_rad_s, self._aligned = estimate.t_s, estimate.rate_rad_s, True
        self._attitude.resume(estimate.t_s, estimate.world_from_body, estimate.rate_rad_s)
        self._history.resume(estimate.rate_rad_s)
        self._horizontal.resume(estimate.position_m, estimate.velocity_mps)
        self._vertical.resume(estimate.position_m[2], estimate.velocity_mps[2], estimate.height_m)

    def update(self, imu: ImuSample, rate_rad_s: Array, saturated: bool) -> Estimate:
        t_s, spin_rad_s = imu.t_s, rate_rad_s.item(2)
        dt_s = t_s - self._t_s if t_s - self._t_s < MAX_STEP_S else 0.004
        self._t_s, self._rate_rad_s = t_s, rate_rad_s
        self._watch.note_spin(t_s, spin_rad_s)
        if abs(spin_rad_s) > self._spinning_rad_s:
            self._spun_s = t_s
        at_origin = self.stance is Stance.AT_ORIGIN
        resting = self.stance is not Stance.FLYING
        if resting and t_s - self._rested_s > 0.05:
            self._rested_s = t_s
            self._horizontal.rest(at_origin)
            self._vertical.rest(at_origin)
        has_vision, attitude, pose = self.has_vision, self._attitude, np.empty(10)
        self._guessed_s = 0.0 if has_vision else self._guessed_s + saturated * dt_s
        guessing, turn_s = self._guessed_s > _MAX_GUESS_S, attitude.begin_step(t_s, imu.accel_mps2)
        height_m, velocity_sigma_mps, down_mps2 = propagate(
            self._memories,
            (t_s, rate_rad_s, imu.accel_mps2, attitude.world_from_body),
            (dt_s, turn_s),
            (has_vision, guessing, saturated),
            pose,
        )
        attitude.world_from_body = pose[6:]
        self._range_watch.predict(down_mps2, dt_s, resting)
        return Estimate(
            t_s,
            pose[:3],
            pose[3:6],
            attitude.world_from_body,
            rate_rad_s,
            height_m,
            velocity_sigma_mps < _MAX_VELOCITY_SIGMA_MPS and not guessing,
            at_origin or t_s - max(self._range_s, self._baro_s) < _HEIGHT_TIMEOUT_S,
        )

    def add_range(self, sample: RangeSample) -> None:
        if math.isnan(sample.range_m):
            self._vertical.miss_range()
            return
        if not self._is_recent(sample.t_s):
            return
        age_s, moved_m, _, attitude = self._history.look_back(sample.t_s, self._attitude.world_from_body)
        north_m, east_m, down_m = _beam_end(attitude, self._range_position_m, sample.range_m)
        sideways_m = math.hypot(north_m, east_m)
        vertical, watch = self._vertical, self._range_watch
        x_m, y_m = self._horizontal.position_m.tolist()
        self.ground_hits.append(
            (sample.t_s, x_m + north_m, y_m + east_m, vertical.z_m + down_m + moved_m.item(2))
        )
        if watch.is_stuck(sample.range_m, vertical.z_m, vertical.height_m):
            vertical.forget_ground(watch.ground_z_m, watch.height_m, watch.vz_mps)
            self._range_s = -math.inf
        if not watch.believes(sample.range_m, vertical.height_m * sample.range_m / max(down_m, 0.01)):
            vertical.miss_range()
        elif down_m > 0.8 * sideways_m and vertical.fuse_range(down_m + moved_m.item(2), sideways_m, age_s):
            self._range_s = sample.t_s

    def add_baro(self, sample: BaroSample) -> None:
        if self._is_recent(sample.t_s):
            self._vertical.fuse_baro(sample.altitude_m)
            self._range_watch.add_baro(sample.t_s, sample.altitude_m)
            self._baro_s = sample.t_s

    def add_gps(self, sample: GpsSample) -> None:
        if not self._is_recent(sample.t_s):
            return
        self._fix_s = sample.t_s
        if self.origin is None:
            here = Origin(sample.latitude_deg, sample.longitude_deg)
            self.origin = Origin(*here.to_global(*(-self._horizontal.position_m)))
        north_m, east_m = self.origin.to_local(sample.latitude_deg, sample.longitude_deg)
        if self.stance is Stance.AT_ORIGIN:
            self._origin_fixes = min(self._origin_fixes + 1, 50)
            self.origin = Origin(
                *self.origin.to_global(north_m / self._origin_fixes, east_m / self._origin_fixes)
            )
            return
        age_s, moved_m, sped_mps, _ = self._history.look_back(sample.t_s, self._attitude.world_from_body)
        position_m = vector(north_m, east_m, 0.0) - moved_m
        velocity_mps = vector(sample.north_mps, sample.east_mps, 0.0) - sped_mps
        # A fix's error outlasts many fixes, so beside vision GPS mostly checks the drift.
        sigma_m = max(sample.accuracy_m, 0.3) * (2.0 if self.has_vision else 1.0)
        if self._horizontal.fuse_gps(position_m, velocity_mps, age_s, sigma_m):
            self._gps_s, self._gps_misses = sample.t_s, 0
        else:
            self._gps_misses += 1
            if self._gps_misses == _GPS_WINS_AFTER and self.has_vision:
                self._horizontal.doubt_motion()
            if self._gps_misses >= _GPS_WINS_AFTER:  # as when ground beyond the range's reach fakes the scale
                self._vision_barred_s, self._last_vision = sample.t_s + _VISION_BARRED_S, None

    def add_autopilot_attitude(self, sample: AutopilotAttitude) -> None:
        """The autopilot has a compass: its heading ties ours to north until the spin begins."""
        if not self._is_recent(sample.t_s) or max(map(abs, self._rate_rad_s.tolist())) > _CALM_RAD_S:
            return
        attitude = self._attitude
        ours = self._history.look_back(sample.t_s, attitude.world_from_body)[3]
        error = _rotation_to(sample.world_from_body, ours)
        self.autopilot_tilt_agrees = tilt_rad(quat_exp(error)) < _AGREED_TILT_RAD
        if not self.autopilot_tilt_agrees and self._t_s - self._spun_s < _AFTER_SPIN_S:
            return
        if (
            not self._aligned
            or self._guessed_s > _MAX_GUESS_S
            or (self.stance is Stance.AT_ORIGIN and abs(error[2]) > 0.2)
        ):
            attitude.world_from_body = _turned(attitude.world_from_body, error)
            self._aligned, self._guessed_s = True, 0.0
            return
        # Its error lasts many seconds, and grows after take-off. So beside vision it only checks the drift.
        self._horizontal.fuse_heading(error[2], 0.5 if self.has_vision else 0.1)
        if not (self.has_vision or self.has_gps):
            attitude.world_from_body = _turned(attitude.world_from_body, error * (0.05, 0.05, 0.0))

    def add_vision(self, result: VisionResult) -> None:
        barred = result.t_s < self._vision_barred_s and self._t_s - self._fix_s < _GPS_TIMEOUT_S
        if barred or not result.tracking or not self._is_recent(result.t_s):
            return
        age_s, moved_m, _, attitude = self._history.look_back(result.t_s, self._attitude.world_from_body)
        tilt_error_rad, offset_rad = _difference(attitude, result.world_from_body)
        self._watch.note_pose(result, tilt_error_rad, self._vertical.height_m)
        if self._watch.erratic:
            self._horizontal.retract_vision(self._t_s, self._watch.doubtful_s, self._rate_rad_s.item(2))
            self._last_vision = None
            return
        last, self._last_vision = self._last_vision, result
        if last is None or last.epoch != result.epoch or self._vision_misses >= 3:
            self._horizontal.start_vision(moved_m, age_s, offset_rad)
            self._vision_misses = 0
        elif self._horizontal.fuse_vision(
            self._t_s,
            result.position_m - last.position_m,
            moved_m,
            age_s,
            offset_rad,
            max(result.sigma_m, 0.02),
        ):
            self._vision_s, self._vision_misses = result.t_s, 0
        else:
            self._vision_misses += 1

    def _is_recent(self, t_s: float) -> bool:
        return abs(self._t_s - t_s) < _MAX_AGE_S


def coast(last: Estimate | None, imu: ImuSample, imu_position_m: Array) -> Estimate:
    """The last estimate, carried on by the IMU alone. A sample that is not finite adds nothing."""
    if last is None:
        return Estimate(imu.t_s, np.zeros(3), np.zeros(3), np.eye(4)[0], np.zeros(3), 0.0, False, False)
    dt_s, sound = min(imu.t_s - last.t_s, 0.05), np.isfinite(imu.gyro_rad_s + imu.accel_mps2).all()
    rate_rad_s, velocity_mps = imu.gyro_rad_s if sound else last.rate_rad_s, last.velocity_mps
    attitude = quat_advance(last.world_from_body, turn_between(last.rate_rad_s, rate_rad_s, dt_s))
    if sound:
        slope_rad_s2 = (rate_rad_s - last.rate_rad_s) / dt_s
        force_mps2 = imu.accel_mps2 - lever_acceleration(rate_rad_s, slope_rad_s2, imu_position_m)
        velocity_mps = velocity_mps + (rotate(attitude, force_mps2) + GRAVITY_MPS2 * _DOWN) * dt_s
    position_m, height_m = last.position_m + velocity_mps * dt_s, last.height_m - velocity_mps.item(2) * dt_s
    return Estimate(imu.t_s, position_m, velocity_mps, attitude, rate_rad_s, height_m, False, False)


@kernel
def _beam_end(world_from_body: Array, sensor_m: Array, range_m: float) -> tuple[float, float, float]:
    """North, east and down from the centre of gravity."""
    end_m = rotate(world_from_body, vector(sensor_m[0], sensor_m[1], sensor_m[2] + range_m))
    return end_m[0], end_m[1], end_m[2]


@kernel
def _difference(ours: Array, theirs: Array) -> tuple[float, float]:
    """Between two attitudes: in tilt, and our heading less theirs."""
    turn = quat_multiply(ours, quat_inverse(theirs))
    return tilt_rad(turn), quat_log(turn)[2]


@kernel
def _turned(world_from_body: Array, world_rotation_rad: Array) -> Array:
    return quat_multiply(quat_exp(world_rotation_rad), world_from_body)


@kernel
def _rotation_to(wanted: Array, actual: Array) -> Array:
    """The world-frame rotation vector from one attitude to another."""
    return quat_log(quat_multiply(wanted, quat_inverse(actual)))
