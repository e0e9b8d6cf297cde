"""GPS and vision, and which of the two to believe."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import KEPT, TILT_RAD, carry_on, mean_sample
from companion.estimation.height import VERTICAL
from companion.estimation.ledger import Ledger
from companion.estimation.sources import DISPUTE_SIGMA_MPS, MEAN_SHARE, Source
from companion.estimation.vision_watch import VisionWatch
from companion.events import Kind
from companion.results import Aid, VisionResult
from spinhold.compiled import kernel
from spinhold.geodesy import Origin, to_global, to_local
from spinhold.kalman import couple, forget
from spinhold.records import layout
from spinhold.rotations import Array, norm, vector
from spinhold.samples import GpsSample
from spinhold.structs import Struct, array, shared

VISION_LASTS_S, LASTS_S = 0.16, 0.6
_GPS_NOISE_M, _VISION_NOISE_M, _VISION_NOISE_RAD, _TILT_REPEATS = 0.3, 0.02, 0.01, 12
_MAST_M, _GPS_REPEATS = 0.15, 4  # the antenna's height; the fixes over which a receiver smooths its velocity
_LOST_HEADING_RAD = 0.7  # any less sure, and a fix would correct the tilt the wrong way
_SCALE_DRIFT = 0.1  # as a variance: 2 % of each step, erring alike for 5 s at 50 Hz
_STEP_DRIFT_M, _HEADING_DRIFT_RAD = 1e-3, 5e-4  # a variance for each metre; a walk from image to image
NAVIGATION = 1.0 - s.places((s.SHIFT, s.GROUND - s.SHIFT))
# The antenna swings with every turn of the body, so a fix would teach false errors of the gyro's axes.
_BY_GPS = NAVIGATION - s.places((s.GYRO_SCALE, 2), (s.GYRO_SKEW, 2))
_UNORIENTED = _BY_GPS - s.places((s.TILT, 2), (s.GYRO_BIAS, 2))
_RETRACTED = np.append(NAVIGATION - VERTICAL, np.ones(4)) > 0.0
_REMEMBERED = 128  # images
_GPS_JUMPED = Kind.GPS_JUMPED.number


class Place(Struct):
    """The odometry's steps carry an anchor. So its restarts and its own frame never move the position."""

    at_origin: bool
    is_anchored: bool  # to the last image
    vision: Source
    gps_velocity: Source
    _gps_position: Source
    _heading: Source
    _tilt: Source
    _ledger: Ledger
    _watch: VisionWatch
    _speed_noise_mps: float
    _latitude_deg: float  # of the take-off point, once GPS has told it
    _longitude_deg: float
    _fixes: int
    _last_epoch: int
    _last_position_m: Array = array(3)
    # A ring of each state before vision was fused.
    _oldest: int
    _next: int
    _before: Array = array(_REMEMBERED, layout(t_s=float, horizon=int))
    _states_before: Array = array((_REMEMBERED, s.SIZE + 4))

    def __init__(self, config: CompanionConfig, ledger: Ledger, watch: VisionWatch) -> None:
        self.origin = None
        self.vision = Source(Aid.VISION, ledger, NAVIGATION, VISION_LASTS_S)
        self.gps_velocity = Source(Aid.GPS_VELOCITY, ledger, _BY_GPS, LASTS_S)
        self._gps_position = Source(Aid.GPS_POSITION, ledger, _BY_GPS)
        self._heading = Source(Aid.VISION_HEADING, ledger, NAVIGATION)
        self._tilt = Source(Aid.VISION_TILT, ledger, NAVIGATION)
        self._tilt.repeats = _TILT_REPEATS
        self._ledger, self._watch = ledger, watch
        self._speed_noise_mps = config.estimation.gps_speed_noise_mps

    @property
    def origin(self) -> Origin | None:
        return None if math.isnan(self._latitude_deg) else Origin(self._latitude_deg, self._longitude_deg)

    @origin.setter
    def origin(self, origin: Origin | None) -> None:
        self._latitude_deg = origin.latitude_deg if origin else math.nan
        self._longitude_deg = origin.longitude_deg if origin else math.nan

    @property
    @shared
    def oriented(self) -> bool:
        return self.vision.in_use or self._ledger.filter.sigma(s.HEADING) < _LOST_HEADING_RAD

    @shared
    def fuse_gps(self, sample: GpsSample) -> None:
        kalman, where = self._ledger.filter, (sample.latitude_deg, sample.longitude_deg)
        kalman.gps_sigma_m = sample.accuracy_m
        if math.isnan(self._latitude_deg):
            back_m = -kalman.then[s.POSITION], -kalman.then[s.POSITION + 1]
            self._latitude_deg, self._longitude_deg = to_global(where, *back_m)
        origin_deg = self._latitude_deg, self._longitude_deg
        north_m, east_m = to_local(origin_deg, *where)
        if self.at_origin:
            self._fixes += 1
            share = max(1 / self._fixes, MEAN_SHARE)
            self._latitude_deg, self._longitude_deg = to_global(origin_deg, share * north_m, share * east_m)
            for i in range(2):
                forget(kalman.covariance, s.GPS_OFFSET + i, _GPS_NOISE_M**2 / self._fixes)
            return
        mask = (_BY_GPS if self.oriented else _UNORIENTED).copy()
        self.gps_velocity.corrects = self._gps_position.corrects = mask
        self._fuse_gps_velocity(vector(sample.north_mps, sample.east_mps, 0.0)[:2])
        self._fuse_gps_position(vector(north_m, east_m, 0.0)[:2])

    @shared
    def fuse_vision(self, result: VisionResult) -> None:
        kalman, watch, source = self._ledger.filter, self._watch, self.vision
        then, was_erratic, has_gps = kalman.then, watch.erratic, self.gps_velocity.in_use
        attitude, position_m = result.world_from_body.copy(), result.position_m.copy()
        table = models.vision_attitude(then, attitude)
        error_rad = math.hypot(table[0, s.SIZE], table[1, s.SIZE])
        # Without GPS our own tilt is no better, and holding vision to it could lock vision out.
        watch.note_pose(result, error_rad if has_gps else 0.0, then[s.GROUND] - then[s.Z])
        follows, step_m = (
            self.is_anchored and self._last_epoch == result.epoch,
            position_m - self._last_position_m,
        )
        self.is_anchored, self._last_epoch, self._last_position_m = (
            not watch.erratic,
            result.epoch,
            position_m,
        )
        if watch.erratic:
            if not was_erratic:
                self._retract(result.t_s - 2.0 * watch.suspect_s)
            return
        if not follows:
            self._tie(attitude)
            return
        self._remember(result.t_s)
        _move_anchor(kalman.state, then, kalman.covariance, step_m)
        if not source.set_aside:
            table = models.vision_attitude(then, attitude)
            if watch.spun_from_s < result.t_s:  # before that, its tilt has the accelerometer's bias in it
                self._tilt.offer(table[: s.HEADING], 2.0 * _VISION_NOISE_RAD, False)
            if not self._heading.offer(table[s.HEADING :], _VISION_NOISE_RAD, False):
                kalman.inflate(s.HEADING, 1, _VISION_NOISE_RAD)
        sigma_m = max(result.sigma_m, _VISION_NOISE_M)
        source.offer(models.vision_position(then), sigma_m, source.set_aside and has_gps)
        if source.disputes:
            if has_gps and not source.jumped:
                source.drop()
            elif not source.set_aside:
                kalman.inflate(s.VELOCITY, 2, 0.0 if source.jumped else DISPUTE_SIGMA_MPS)
                source.note_reset(kalman.state)
            self._tie(attitude)

    @shared
    def _fuse_gps_velocity(self, velocity_mps: Array) -> None:
        kalman, source = self._ledger.filter, self.gps_velocity
        rate_rad_s = mean_sample(kalman, 0)[s.RATE : s.SLOPE]
        tipping_rad_s = math.hypot(rate_rad_s[0], rate_rad_s[1])
        # The antenna swings as the body tips. In a spin that shows in the scatter, and the receiver lags.
        spinning = abs(rate_rad_s[2]) > max(tipping_rad_s, 1.0)
        source.repeats = _GPS_REPEATS if spinning else 1
        sigma_mps = math.hypot(self._speed_noise_mps, 0.0 if spinning else _MAST_M * tipping_rad_s)
        table = models.direct(kalman.then, s.VELOCITY, velocity_mps, 0, 0.0)
        source.offer(table, sigma_mps, self.vision.in_use and (source.jumped or source.set_aside))
        if source.disputes and not source.set_aside:
            if self.vision.in_use:  # it has crept away, as when unseen ground fakes its scale
                self.vision.drop()
            kalman.inflate(s.TILT, 3, 0.5 * TILT_RAD)
            source.reset(table, sigma_mps, s.VELOCITY)

    @shared
    def _fuse_gps_position(self, place_m: Array) -> None:
        source = self._gps_position
        table = models.direct(self._ledger.filter.then, s.POSITION, place_m, s.GPS_OFFSET, 1.0)
        source.offer(table, _GPS_NOISE_M, self.vision.in_use)
        if source.disputes and not source.set_aside:
            if source.jumped:
                self._ledger.journal.post(_GPS_JUMPED, 0, math.hypot(table[0, s.SIZE], table[1, s.SIZE]), -1)
            source.reset(table, _GPS_NOISE_M, s.POSITION)
            self.is_anchored = False

    @shared
    def _tie(self, odometry_from_body: Array) -> None:
        """Put the anchor where the vehicle is, and the odometry's frame where it fits our heading."""
        kalman, heading = self._ledger.filter, s.VISION_HEADING
        table = models.vision_position(kalman.then)
        for i in range(2):
            kalman.state[s.ANCHOR + i] -= table[i, s.SIZE]
        kalman.state[heading] -= models.vision_attitude(kalman.then, odometry_from_body)[s.HEADING, s.SIZE]
        for target, source in ((s.ANCHOR, s.POSITION), (s.ANCHOR + 1, s.POSITION + 1), (heading, s.HEADING)):
            forget(kalman.covariance, target, 0.0)
            couple(kalman.covariance, target, source, 1.0)
        kalman.inflate(s.ANCHOR, 2, _VISION_NOISE_M)
        kalman.inflate(heading, 1, _VISION_NOISE_RAD)
        self.vision.restart()

    @shared
    def _remember(self, t_s: float) -> None:
        kalman, index = self._ledger.filter, self._next % _REMEMBERED
        self._before[index].t_s, self._before[index].horizon = t_s, kalman.horizon
        for i in range(s.SIZE + 4):
            self._states_before[index, i] = kalman.state[i]
        self._next += 1
        self._oldest = max(self._oldest, self._next - _REMEMBERED)
        while self._before[self._oldest % _REMEMBERED].t_s < t_s - self._watch.suspect_s:
            self._oldest += 1

    @shared
    def _retract(self, since_s: float) -> None:
        """Take back what erratic vision has done, as if the IMU had been alone since then."""
        kalman, before = self._ledger.filter, self._ledger.filter.state.copy()
        self.vision.fused_s = -math.inf
        for number in range(self._oldest, self._next):
            kept, state = self._before[number % _REMEMBERED], self._states_before[number % _REMEMBERED]
            if kept.t_s >= since_s and kept.horizon >= kalman.newest - KEPT:
                carry_on(kalman, state, kept.horizon)
                for i in range(s.SIZE + 4):
                    kalman.state[i] = state[i] if _RETRACTED[i] else kalman.state[i]
                change = kalman.state - before
                kalman.inflate(s.VELOCITY, 2, norm(change[s.VELOCITY : s.VZ]))
                kalman.inflate(s.TILT, 3, norm(change[s.ATTITUDE :]))
                self.vision.note_reset(before)
                break
        self._oldest = self._next


@kernel
def _move_anchor(state: Array, then: Array, covariance: Array, step_m: Array) -> None:
    """By a step in the odometry's frame. What its length may be off by, the vehicle and the anchor share.

    To a crooked camera a climb seems to go sideways. That error is the anchor's alone, so GPS outweighs it.
    """
    cosine, sine = math.cos(state[s.VISION_HEADING]), math.sin(state[s.VISION_HEADING])
    step = cosine * step_m[0] - sine * step_m[1], sine * step_m[0] + cosine * step_m[1]
    for i in range(2):
        state[s.ANCHOR + i] = then[s.ANCHOR + i] = state[s.ANCHOR + i] + step[i]
        couple(covariance, s.ANCHOR + i, s.VISION_HEADING, (2 * i - 1) * step[1 - i])
        covariance[s.ANCHOR + i, s.ANCHOR + i] += (
            _STEP_DRIFT_M * math.hypot(*step) + _SCALE_DRIFT * step_m[2] ** 2
        )
        for row in (s.POSITION + i, s.ANCHOR + i):
            for column in (s.POSITION + i, s.ANCHOR + i):
                covariance[row, column] += _SCALE_DRIFT * (step[0] ** 2 + step[1] ** 2)
    covariance[s.VISION_HEADING, s.VISION_HEADING] += _HEADING_DRIFT_RAD**2
