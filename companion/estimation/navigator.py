"""Gives each measurement to the filter in its turn, and an estimate at the IMU's rate."""

import math
from enum import Enum, auto

from companion.config import CompanionConfig
from companion.estimation import state as s
from companion.estimation.backlog import MAX_LAG_S, USUAL_STEP_S, Backlog, Measured
from companion.estimation.balance import REACH, Balance
from companion.estimation.filter import KEPT, TILT_RAD, WIND_MPS, Filter, add_sample, advance, predict
from companion.estimation.height import Height
from companion.estimation.ledger import Ledger
from companion.estimation.place import VISION_LASTS_S, Place
from companion.estimation.vision_watch import VisionWatch
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate, EstimateStruct, VisionResult
from spinhold.aliases import moved_names
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.records import Record
from spinhold.rotations import Array, norm, quat_between, vector
from spinhold.sample_structs import AnyAttitude, AnyBaro, AnyImu, AnyRange
from spinhold.samples import GpsSample
from spinhold.structs import Struct, shared
from spinhold.triples import store

_COASTS_S = 2.0  # the place counts as known for so long after the last measurement of it
_CALM_RAD_S = 3.0  # the autopilot's attitude is trusted below this rate
_AFTER_SPIN_S = 15.0  # PX4's attitude turns over in a spin, and is still on its way back as that ends
_BLOCK, _REPORT = 2 * REACH + 1, 25  # samples
__getattr__ = moved_names(__name__)


class Stance(Enum):
    AT_ORIGIN = auto()  # it waits for take-off
    FLYING = auto()
    LANDED = auto()  # it stands somewhere else


class Navigator(Struct):
    stance: Stance
    aloft: bool
    autopilot_tilt_agrees: bool
    spun_s: float
    last_fused: int  # the kind of measurement to blame for an error in `advance`
    estimate: EstimateStruct
    filter: Filter
    ledger: Ledger
    _backlog: Backlog
    _watch: VisionWatch
    _height: Height
    _place: Place
    _balance: Balance
    _samples: int
    _seen_s: float

    def __init__(
        self, config: CompanionConfig, model: VehicleModel | None = None, journal: Journal | None = None
    ) -> None:
        self._model = model = model or VehicleModel(config.vehicle, config.control.spin_share)
        self.stance, self.autopilot_tilt_agrees, self.estimate = Stance.FLYING, True, EstimateStruct()
        self.filter = Filter(config.estimation, model)
        self.ledger, self._backlog = Ledger(self.filter, journal or Journal()), Backlog()
        self._watch = VisionWatch(model.tuning.spinning_rad_s)
        self._height = Height(config, self.ledger)
        self._place = Place(config, self.ledger, self._watch)
        self._balance = Balance(config, model, self.ledger, self._place)
        self.spun_s = self._seen_s = -math.inf

    @property
    def origin(self) -> Origin | None:
        return self._place.origin

    @origin.setter
    def origin(self, origin: Origin | None) -> None:
        self._place.origin = origin

    @property
    def ground_hits(self) -> Array:
        return self._height.hits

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
    @shared
    def has_range(self) -> bool:
        return self._height.range.in_use

    @property
    @shared
    def can_brake(self) -> bool:
        """Without vision and GPS, the IMU and the drag know the speed better than nothing does."""
        return self.filter.sigma(s.VELOCITY) < 2.0 * WIND_MPS

    def adopt_mounting(self) -> None:
        """As the model has it from an earlier flight."""
        self.filter.state[s.SHIFT : s.WIND] = self._model.mounting

    def resume(self, estimate: Estimate) -> None:
        """Go on from this, in place of a navigator that has broken."""
        state, self._balance.aligned = self.filter.state, True
        state[s.VELOCITY : s.MOTION] = *estimate.velocity_mps, *estimate.position_m
        state[s.GROUND : s.BARO_OFFSET] = estimate.position_m[2] + estimate.height_m
        self.ledger.now_s = estimate.t_s
        _start(self.filter, estimate.t_s, estimate.world_from_body, estimate.rate_rad_s)

    def update(self, imu: AnyImu, rate_rad_s: Array, saturated: bool) -> Estimate:
        self.advance(imu, rate_rad_s, saturated)
        return self.estimate.snapshot()

    @shared
    def advance(self, imu: AnyImu, rate_rad_s: Array, saturated: bool) -> None:
        """Bring `estimate` to this sample."""
        dt_s = self._integrate(imu, rate_rad_s, saturated)
        if self._samples % _BLOCK == 0:
            self._backlog.add(self._support(), imu.t_s - REACH * dt_s, imu.t_s)
        self._backlog.forget_old_lags(self._samples)
        horizon_s = imu.t_s - self._backlog.lag_s
        while self._backlog.oldest_s <= horizon_s:
            self._fuse(self._backlog.take())
        predict(self.filter, horizon_s)
        self._report(imu.t_s, rate_rad_s)

    @shared
    def take_spin_error(self) -> float:
        """What to add to a spin rate that the gyro could not measure."""
        error_rad_s = self.filter.state[s.SPIN]
        if error_rad_s:
            _correct_spin(self.filter, error_rad_s)
        return error_rad_s

    @shared
    def add_range(self, sample: AnyRange) -> None:
        self._backlog.add(Measured.RANGE, sample.t_s, self.ledger.now_s).range_m = sample.range_m

    @shared
    def add_baro(self, sample: AnyBaro) -> None:
        if math.isfinite(sample.altitude_m):
            self._backlog.add(
                Measured.BAROMETER, sample.t_s, self.ledger.now_s
            ).altitude_m = sample.altitude_m

    @shared
    def add_autopilot_attitude(self, sample: AnyAttitude) -> None:
        rate_rad_s = self.estimate.rate_rad_s
        if max(abs(rate_rad_s[0]), abs(rate_rad_s[1]), abs(rate_rad_s[2])) < _CALM_RAD_S:
            row = self._backlog.add(Measured.ATTITUDE, sample.t_s, self.ledger.now_s)
            store(row.world_from_body, 0, sample.world_from_body)

    def add_gps(self, sample: GpsSample) -> None:
        self._place.at_origin = self.stance is Stance.AT_ORIGIN
        fix = sample.latitude_deg, sample.longitude_deg, sample.north_mps, sample.east_mps, sample.accuracy_m
        if math.isfinite(sum(fix)):
            _add_fix(self, float(sample.t_s), *map(float, fix))

    def add_vision(self, result: VisionResult) -> None:
        if result.tracking:
            self._seen_s = self.ledger.now_s  # so that its loss is known before the horizon gets there
            figures = int(result.epoch), float(result.sigma_m), float(result.time_offset_s)
            _add_pose(self, float(result.t_s), result.position_m, result.world_from_body, *figures)

    @shared
    def _integrate(self, imu: AnyImu, rate_rad_s: Array, saturated: bool) -> float:
        """Returns the step's length."""
        kalman, ledger, t_s = self.filter, self.ledger, imu.t_s
        if ledger.now_s == -math.inf:
            ledger.now_s, down = t_s - USUAL_STEP_S, vector(0.0, 0.0, 1.0)
            upright = quat_between(-imu.accel_mps2 if imu.accel_mps2.any() else down, down)
            _start(kalman, ledger.now_s, upright, rate_rad_s)
        dt_s = t_s - ledger.now_s
        if not 0.0 < dt_s < MAX_LAG_S:  # a gap is not integrated
            speed_mps = norm(kalman.state[s.VELOCITY : s.POSITION])
            kalman.inflate(s.TILT, 3, TILT_RAD)
            kalman.inflate(s.VELOCITY, 6, (speed_mps + 1.0) * min(dt_s, 2.0))
            dt_s, self._place.is_anchored = USUAL_STEP_S, False
        ledger.begin(t_s)
        self._samples += 1
        self._watch.note_spin(t_s, rate_rad_s[2])
        if abs(rate_rad_s[2]) > kalman.spinning_rad_s:
            self.spun_s = t_s
        add_sample(kalman, t_s, dt_s, rate_rad_s, imu.accel_mps2, bool(saturated))
        return dt_s

    @shared
    def _support(self) -> Measured:
        if self.stance is Stance.FLYING:
            return Measured.ALOFT if self.aloft else Measured.NEAR_GROUND
        return Measured.AT_ORIGIN if self.stance is Stance.AT_ORIGIN else Measured.AT_REST

    @shared
    def _fuse(self, row: Record) -> None:
        self.ledger.taken_s, kind = row.t_s, row.kind
        if not advance(self.filter, row.t_s):
            return
        self.last_fused = kind
        if kind == Measured.RANGE:
            self._height.fuse_range(row.range_m)
        elif kind == Measured.BAROMETER:
            self._height.fuse_baro(row.altitude_m)
        elif kind == Measured.GPS:
            self._place.fuse_gps(row)
        elif kind == Measured.VISION:
            self._place.fuse_vision(row)
        elif kind == Measured.ATTITUDE:
            after_spin, resting = row.t_s - self.spun_s < _AFTER_SPIN_S, self.stance is not Stance.FLYING
            self._balance.fuse_autopilot(row.world_from_body.copy(), after_spin, resting)
            self.autopilot_tilt_agrees = self._balance.autopilot_agrees
        elif kind <= Measured.AT_REST:
            self._balance.fuse_rest(kind == Measured.AT_ORIGIN)
        else:
            self._balance.fuse_force(kind == Measured.ALOFT)
        if math.isfinite(self.filter.state[s.VZ]):
            self.last_fused = Measured.NOTHING.value

    @shared
    def _report(self, t_s: float, rate_rad_s: Array) -> None:
        estimate, present = self.estimate, self.filter.present
        rest, place, height = self._balance.rest, self._place, self._height
        self.ledger.reports_uncertainty = self._samples % _REPORT == 0
        estimate.t_s, estimate.rate_rad_s = t_s, rate_rad_s
        estimate.position_m, estimate.velocity_mps = (
            present[s.POSITION : s.MOTION],
            present[s.VELOCITY : s.POSITION],
        )
        estimate.world_from_body, estimate.height_m = present[s.ATTITUDE :], present[s.GROUND] - present[s.Z]
        placed_s = max(rest.fused_s, place.vision.fused_s, place.gps_velocity.fused_s)
        estimate.horizontal_valid = t_s - placed_s < _COASTS_S
        estimate.vertical_valid = rest.in_use or height.range.in_use or height.baro.in_use


@kernel
def _start(kalman: Filter, t_s: float, world_from_body: Array, rate_rad_s: Array) -> None:
    store(kalman.state, s.ATTITUDE, world_from_body)
    store(kalman.present, s.ATTITUDE, world_from_body)
    for row in kalman.samples:
        row[s.TIME] = t_s
        store(row, s.RATE, rate_rad_s)


@kernel
def _correct_spin(kalman: Filter, error_rad_s: float) -> None:
    kalman.state[s.SPIN] = 0.0
    for i in range(KEPT):
        kalman.samples[i, s.RATE + 2] += error_rad_s * kalman.samples[i, s.SATURATED]


@kernel
def _add_fix(navigator: Navigator, t_s: float, *fix: float) -> None:
    row = navigator._backlog.add(Measured.GPS, t_s, navigator.ledger.now_s)
    row.latitude_deg, row.longitude_deg, row.north_mps, row.east_mps, row.accuracy_m = fix


@kernel
def _add_pose(
    navigator: Navigator,
    t_s: float,
    position_m: Array,
    world_from_body: Array,
    epoch: int,
    sigma_m: float,
    time_offset_s: float,
) -> None:
    row = navigator._backlog.add(Measured.VISION, t_s, navigator.ledger.now_s)
    row.epoch, row.sigma_m, row.time_offset_s = epoch, sigma_m, time_offset_s
    for i in range(4):
        row.world_from_body[i] = world_from_body[i]
    for i in range(3):
        row.position_m[i] = position_m[i]
