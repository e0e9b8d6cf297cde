"""What tells the attitude when neither vision nor GPS does: rest, gravity, drag and the autopilot."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import mean_sample
from companion.estimation.height import VERTICAL
from companion.estimation.ledger import Ledger
from companion.estimation.place import LASTS_S, NAVIGATION, Place
from companion.estimation.sources import DISPUTE_SIGMA_MPS, MEAN_SHARE, TIGHT_GATE, Source
from companion.model.vehicle_model import VehicleModel
from companion.results import Aid
from spinhold.rotations import Array, norm, quat_exp, tilt_rad
from spinhold.structs import Struct, array, shared

REACH = 2  # samples to each side of the middle one, that are averaged for gravity and drag
_REST_NOISE = 0.03  # in m, m/s and rad
_MANOEUVRE_MPS2, _MANOEUVRE_S = 0.2, 1.0  # an acceleration that gravity cannot be told from, and how it lasts
_AUTOPILOT_ATTITUDE_RAD, _AUTOPILOT_HEADING_RAD = 0.5, 0.1  # the noise of each, as a measurement
_AGREED_RAD, _TAKE_OFF_S = 0.35, 2.0
_AIRFRAME = s.places((s.SPIN, s.GROUND - s.SPIN))
_BLIND = 1.0 - s.places((s.HEADING, 1), (s.POSITION, 2), (s.GYRO_SCALE + 2, 1), (s.GPS_OFFSET, 6)) - VERTICAL
_TURNING = s.places((s.HEADING, 1), (s.GYRO_SCALE + 2, 1))
_BY_THE_WIND, _BESIDE_GPS = _BLIND + _TURNING, _AIRFRAME + _TURNING
_LEVELLING = _BLIND * NAVIGATION


class Balance(Struct):
    autopilot_agrees: bool  # with our tilt, when last it was calm
    aligned: bool  # to north
    rest: Source
    _origin: Source
    _legs: Source
    _gravity: Source
    _drag: Source
    _autopilot: Source
    _ledger: Ledger
    _model: VehicleModel
    _place: Place
    _steering_mps2: Array = array(2)  # the mean that gravity misses by
    _spinning_rad_s: float

    def __init__(self, config: CompanionConfig, model: VehicleModel, ledger: Ledger, place: Place) -> None:
        self.autopilot_agrees = True
        self.rest = Source(Aid.REST, ledger, NAVIGATION, LASTS_S, TIGHT_GATE)
        self._origin, self._legs = (
            Source(Aid.ORIGIN, ledger, NAVIGATION),
            Source(Aid.LEGS, ledger, NAVIGATION),
        )
        self._gravity, self._drag = (
            Source(Aid.GRAVITY, ledger, _LEVELLING),
            Source(Aid.DRAG, ledger, _AIRFRAME),
        )
        self._autopilot = Source(Aid.AUTOPILOT, ledger, NAVIGATION, gate=math.inf)
        self._ledger, self._model, self._place = ledger, model, place
        corrected = config.estimation.filter == "corrected"
        self._spinning_rad_s = model.tuning.spinning_rad_s if corrected else math.inf

    @property
    @shared
    def aided(self) -> bool:
        """Something better holds the tilt."""
        place = self._place
        return self.rest.in_use or (place.oriented and (place.vision.in_use or place.gps_velocity.in_use))

    @shared
    def fuse_rest(self, at_origin: bool) -> None:
        kalman, legs_m = self._ledger.filter, np.full(1, self._model.leg_height_m)
        kalman.blind = False
        table = models.direct(kalman.then, s.VELOCITY, np.zeros(3), 0, 0.0)
        if not self.rest.offer(table, _REST_NOISE, False):  # a take-off may be announced late
            if self.rest.disputed_s > _TAKE_OFF_S:
                self.rest.reset(table, _REST_NOISE, s.VELOCITY)
            return
        if at_origin:
            self._insist(
                self._origin, models.direct(kalman.then, s.POSITION, np.zeros(3), 0, 0.0), s.POSITION
            )
        self._insist(self._legs, models.direct(kalman.then, s.GROUND, legs_m, s.Z, -1.0), s.GROUND)

    @shared
    def fuse_force(self, aloft: bool) -> None:
        kalman, aided = self._ledger.filter, self.aided
        sample, kalman.on_gps = mean_sample(kalman, REACH), self._place.gps_velocity.in_use
        kalman.blind = not (aided or kalman.on_gps)
        span_s, noise = (2 * REACH + 1) * sample[s.STEP], sample[s.ACCEL_NOISE]
        if aloft:
            self._fuse_drag(sample, math.sqrt(noise / span_s), aided)
        if not aided and (kalman.blind or not sample[s.SATURATED]):  # it needs the true spin rate
            table, steering_mps2 = (
                models.gravity(kalman.then, sample, self._spinning_rad_s),
                self._steering_mps2,
            )
            for i in range(2):
                steering_mps2[i] += MEAN_SHARE * (table[i, s.SIZE] - steering_mps2[i])
            noise += (_MANOEUVRE_MPS2 + math.hypot(steering_mps2[0], steering_mps2[1])) ** 2 * _MANOEUVRE_S
            self._gravity.offer(table, math.sqrt(noise / span_s), False)

    @shared
    def fuse_autopilot(self, world_from_body: Array, after_spin: bool, resting: bool) -> None:
        """It has a compass, so its heading ties ours to north."""
        kalman = self._ledger.filter
        table = models.attitude(kalman.then, world_from_body)
        error_rad = table[:, s.SIZE].copy()
        tilt_error_rad = tilt_rad(quat_exp(error_rad))
        self.autopilot_agrees = tilt_error_rad < _AGREED_RAD
        if after_spin and not self.autopilot_agrees:
            return
        if not self.aligned or (resting and norm(error_rad) > _AGREED_RAD):
            kalman.inflate(s.VELOCITY, 2, DISPUTE_SIGMA_MPS)
            self._autopilot.reset(table, _REST_NOISE, s.TILT)
            self.aligned, self._place.is_anchored = True, False
        elif self.aided:
            self._autopilot.offer(table[s.HEADING :], _AUTOPILOT_HEADING_RAD, False)
        else:  # a tilt that keeps differing may be ours
            kalman.inflate(s.TILT, 2, MEAN_SHARE * tilt_error_rad)
            self._autopilot.offer(table, _AUTOPILOT_ATTITUDE_RAD, False)

    @shared
    def _fuse_drag(self, sample: Array, sigma_mps2: float, aided: bool) -> None:
        kalman = self._ledger.filter
        table, mask = models.drag(kalman.then, sample), _AIRFRAME if aided else _BY_THE_WIND
        if aided and not self._place.vision.in_use:  # in a hover, GPS tells nothing of the heading
            mask = _BESIDE_GPS
        elif kalman.blind:  # with no ground to go by, the wind turns with our heading
            table[:, s.HEADING], mask = 0.0, _BLIND
        self._drag.corrects = mask.copy()
        self._drag.offer(table, sigma_mps2, False)
        sigmas = np.empty(s.WIND - s.SHIFT)
        for i in range(len(sigmas)):
            sigmas[i] = kalman.sigma(s.SHIFT + i)
        self._model.place_imu(kalman.state[s.SHIFT : s.WIND], sigmas)

    @shared
    def _insist(self, source: Source, table: Array, place: int) -> None:
        if not source.offer(table, _REST_NOISE, False) and source.disputes:
            source.reset(table, _REST_NOISE, place)
