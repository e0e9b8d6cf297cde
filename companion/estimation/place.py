"""GPS and vision, and which of the two to believe."""

import math
from collections import deque

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import KEPT, TILT_RAD, carry_on, mean_sample
from companion.estimation.height import VERTICAL
from companion.estimation.sources import DOUBT_MPS, MEAN_SHARE, Ledger, Source
from companion.estimation.vision_watch import VisionWatch
from companion.events import Kind
from companion.results import Aid, VisionResult
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.kalman import couple, forget
from spinhold.rotations import Array
from spinhold.samples import GpsSample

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


class Place:
    """The odometry's steps carry an anchor. So its restarts and its own frame never move the position."""

    def __init__(self, config: CompanionConfig, ledger: Ledger, watch: VisionWatch) -> None:
        self.origin: Origin | None = None  # the take-off point, once GPS has told it
        self.at_origin, self._fixes = False, 0
        self.last_vision: VisionResult | None = None  # to which the anchor is tied
        self.vision = Source(Aid.VISION, ledger, VISION_LASTS_S)
        self.gps_velocity = Source(Aid.GPS_VELOCITY, ledger, LASTS_S)
        self._gps_position = Source(Aid.GPS_POSITION, ledger)
        self._heading = Source(Aid.VISION_HEADING, ledger)
        self._tilt = Source(Aid.VISION_TILT, ledger)
        self._tilt.repeats = _TILT_REPEATS
        self._filter, self._ledger = ledger.filter, ledger
        self._watch, self._figures = watch, config.estimation
        self._before: deque[tuple[float, int, Array]] = deque()  # each state before vision was fused

    @property
    def oriented(self) -> bool:
        return self.vision.in_use or self._filter.sigma(s.HEADING) < _LOST_HEADING_RAD

    def fuse_gps(self, sample: GpsSample) -> None:
        kalman, where = self._filter, (sample.latitude_deg, sample.longitude_deg)
        kalman.gps_sigma_m[0] = sample.accuracy_m
        if self.origin is None:
            self.origin = Origin(*Origin(*where).to_global(*(-kalman.then[s.POSITION : s.Z])))
        place_m, mask = np.array(self.origin.to_local(*where)), _BY_GPS if self.oriented else _UNORIENTED
        if self.at_origin:
            self._fixes += 1
            self.origin = Origin(*self.origin.to_global(*(max(1 / self._fixes, MEAN_SHARE) * place_m)))
            for i in range(2):
                forget(kalman.covariance, s.GPS_OFFSET + i, _GPS_NOISE_M**2 / self._fixes)
            return
        x, y, z = mean_sample(kalman.memory, 0)[s.RATE : s.SLOPE].tolist()
        source, tipping_rad_s = self.gps_velocity, math.hypot(x, y)
        # The antenna swings as the body tips. In a spin that shows in the scatter, and the receiver lags.
        spinning = abs(z) > max(tipping_rad_s, 1.0)
        swing_mps, source.repeats = (0.0, _GPS_REPEATS) if spinning else (_MAST_M * tipping_rad_s, 1)
        sigma_mps = math.hypot(self._figures.gps_speed_noise_mps, swing_mps)
        table = models.direct(kalman.then, s.VELOCITY, np.array([sample.north_mps, sample.east_mps]))
        source.offer(table, sigma_mps, mask, self.vision.in_use and (source.jumped or source.set_aside))
        if source.disputes and not source.set_aside:
            if self.vision.in_use:  # it has crept away, as when unseen ground fakes its scale
                self.vision.drop()
            kalman.doubt(s.TILT, 3, 0.5 * TILT_RAD)
            source.reset(table, sigma_mps, s.VELOCITY)
        source, table = self._gps_position, models.direct(kalman.then, s.POSITION, place_m, s.GPS_OFFSET, 1.0)
        source.offer(table, _GPS_NOISE_M, mask, self.vision.in_use)
        if source.disputes and not source.set_aside:
            if source.jumped:
                self._ledger.journal.note(Kind.GPS_JUMPED, value=math.hypot(*table[:, s.SIZE]))
            source.reset(table, _GPS_NOISE_M, s.POSITION)
            self.last_vision = None

    def fuse_vision(self, result: VisionResult) -> None:
        kalman, watch, source, has_gps = self._filter, self._watch, self.vision, self.gps_velocity.in_use
        then, last, was_erratic = kalman.then, self.last_vision, watch.erratic
        error_rad = math.hypot(*models.vision_attitude(then, result.world_from_body)[:2, s.SIZE])
        # Without GPS our own tilt is no better, and holding vision to it could lock vision out.
        watch.note_pose(result, error_rad if has_gps else 0.0, then.item(s.GROUND) - then.item(s.Z))
        self.last_vision = None if watch.erratic else result
        if watch.erratic:
            return None if was_erratic else self._retract(result.t_s - 2.0 * watch.doubtful_s)
        if last is None or last.epoch != result.epoch:
            return self._tie(result)
        self._before.append((result.t_s, kalman.memory["horizon"].item(), kalman.state.copy()))
        while self._before[0][0] < result.t_s - watch.doubtful_s:
            self._before.popleft()
        _move_anchor(kalman.state, then, kalman.covariance, result.position_m - last.position_m)
        if not source.set_aside:
            table = models.vision_attitude(then, result.world_from_body)
            if watch.spun_from_s < result.t_s:  # before that, its tilt has the accelerometer's bias in it
                self._tilt.offer(table[: s.HEADING], 2.0 * _VISION_NOISE_RAD, NAVIGATION)
            if not self._heading.offer(table[s.HEADING :], _VISION_NOISE_RAD, NAVIGATION):
                kalman.doubt(s.HEADING, 1, _VISION_NOISE_RAD)
        sigma_m = max(result.sigma_m, _VISION_NOISE_M)
        source.offer(models.vision_position(then), sigma_m, NAVIGATION, source.set_aside and has_gps)
        if source.disputes:
            if has_gps and not source.jumped:
                source.drop()
            elif not source.set_aside:
                kalman.doubt(s.VELOCITY, 2, 0.0 if source.jumped else DOUBT_MPS)
                source.note_reset(kalman.state)
            self._tie(result)
        return None

    def _tie(self, result: VisionResult) -> None:
        """Put the anchor where the vehicle is, and the odometry's frame where it fits our heading."""
        kalman, place, heading = self._filter, slice(s.ANCHOR, s.VISION_HEADING), s.VISION_HEADING
        kalman.state[place] -= models.vision_position(kalman.then)[:, s.SIZE]
        kalman.state[heading] -= models.vision_attitude(kalman.then, result.world_from_body)[
            s.HEADING, s.SIZE
        ]
        for target, source in ((s.ANCHOR, s.POSITION), (s.ANCHOR + 1, s.POSITION + 1), (heading, s.HEADING)):
            forget(kalman.covariance, target, 0.0)
            couple(kalman.covariance, target, source, 1.0)
        kalman.doubt(s.ANCHOR, 2, _VISION_NOISE_M)
        kalman.doubt(heading, 1, _VISION_NOISE_RAD)
        self.vision.restart()

    def _retract(self, since_s: float) -> None:
        """Take back what erratic vision has done, as if the IMU had been alone since then."""
        kalman, before = self._filter, self._filter.state.copy()
        self.vision.fused_s = -math.inf
        oldest = kalman.memory["newest"].item() - KEPT
        if kept := next((item for item in self._before if item[0] >= since_s and item[1] >= oldest), None):
            carry_on(kalman.memory, kept[2], kept[1])
            held = np.append(VERTICAL + 1.0 - NAVIGATION, np.zeros(4)) > 0.0
            kalman.state[~held] = kept[2][~held]
            kalman.doubt(s.VELOCITY, 2, math.dist(before[s.VELOCITY : s.VZ], kalman.state[s.VELOCITY : s.VZ]))
            kalman.doubt(s.TILT, 3, math.dist(before[s.ATTITUDE :], kalman.state[s.ATTITUDE :]))
            self.vision.note_reset(before)
        self._before.clear()


@kernel
def _move_anchor(state: Array, then: Array, covariance: Array, step_m: Array) -> None:
    """By a step in the odometry's frame. What its length may be off by, the vehicle and the anchor share.

    To a crooked camera a climb seems to go sideways. That doubt is the anchor's alone, so GPS outweighs it.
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
