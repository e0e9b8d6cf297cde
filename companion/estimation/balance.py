"""What tells the attitude when neither vision nor GPS does: rest, gravity, drag and the autopilot."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import mean_sample
from companion.estimation.height import VERTICAL
from companion.estimation.place import LASTS_S, NAVIGATION, Place
from companion.estimation.sources import DOUBT_MPS, MEAN_SHARE, TIGHT_GATE, Ledger, Source
from companion.model.vehicle_model import VehicleModel
from companion.results import Aid
from spinhold.rotations import Array, quat_exp, tilt_rad
from spinhold.samples import AutopilotAttitude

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


class Balance:
    def __init__(self, config: CompanionConfig, model: VehicleModel, ledger: Ledger, place: Place) -> None:
        self.autopilot_agrees, self.aligned = True, False  # with our tilt, when last it was calm; to north
        self.rest = Source(Aid.REST, ledger, LASTS_S, TIGHT_GATE)
        self._origin, self._legs = Source(Aid.ORIGIN, ledger), Source(Aid.LEGS, ledger)
        self._gravity, self._drag = Source(Aid.GRAVITY, ledger), Source(Aid.DRAG, ledger)
        self._autopilot = Source(Aid.AUTOPILOT, ledger, gate=math.inf)
        self._filter, self._model, self._place = ledger.filter, model, place
        self._steering_mps2 = np.zeros(2)  # the mean that gravity misses by
        corrected = config.estimation.filter == "corrected"
        self._spinning_rad_s = model.tuning.spinning_rad_s if corrected else math.inf

    @property
    def aided(self) -> bool:
        """Something better holds the tilt."""
        place = self._place
        return self.rest.in_use or (place.oriented and (place.vision.in_use or place.gps_velocity.in_use))

    def fuse_rest(self, at_origin: bool) -> None:
        then, legs_m = self._filter.then, np.array([self._model.vehicle.leg_height_m])
        self._filter.blind[0] = False
        table = models.direct(then, s.VELOCITY, np.zeros(3))
        if not self.rest.offer(table, _REST_NOISE, NAVIGATION):  # a take-off may be announced late
            if self.rest.doubted_s > _TAKE_OFF_S:
                self.rest.reset(table, _REST_NOISE, s.VELOCITY)
            return
        if at_origin:
            self._insist(self._origin, models.direct(then, s.POSITION, np.zeros(3)), s.POSITION)
        self._insist(self._legs, models.direct(then, s.GROUND, legs_m, s.Z, -1.0), s.GROUND)

    def fuse_force(self, aloft: bool) -> None:
        kalman, sample, aided = self._filter, mean_sample(self._filter.memory, REACH), self.aided
        kalman.on_gps[0] = on_gps = self._place.gps_velocity.in_use
        kalman.blind[0] = blind = not (aided or on_gps)
        span_s, noise = (2 * REACH + 1) * sample.item(s.STEP), sample.item(s.ACCEL_NOISE)
        if aloft:
            table, mask = models.drag(kalman.then, sample), _AIRFRAME if aided else _BY_THE_WIND
            if aided and not self._place.vision.in_use:  # in a hover, GPS tells nothing of the heading
                mask = _BESIDE_GPS
            elif blind:  # with no ground to go by, the wind turns with our heading
                table[:, s.HEADING], mask = 0.0, _BLIND
            self._drag.offer(table, math.sqrt(noise / span_s), mask)
            sigmas = np.sqrt(kalman.covariance.diagonal()[s.SHIFT : s.WIND])
            self._model.place_imu(kalman.state[s.SHIFT : s.WIND], sigmas)
        if not aided and (blind or not sample.item(s.SATURATED)):  # it needs the true spin rate
            table = models.gravity(kalman.then, sample, self._spinning_rad_s)
            self._steering_mps2 += MEAN_SHARE * (table[:, s.SIZE] - self._steering_mps2)
            noise += (_MANOEUVRE_MPS2 + math.hypot(*self._steering_mps2.tolist())) ** 2 * _MANOEUVRE_S
            self._gravity.offer(table, math.sqrt(noise / span_s), _LEVELLING)

    def fuse_autopilot(self, sample: AutopilotAttitude, after_spin: bool, resting: bool) -> None:
        """It has a compass, so its heading ties ours to north."""
        table = models.attitude(self._filter.then, sample.world_from_body)
        self.autopilot_agrees = (tilt_error_rad := tilt_rad(quat_exp(table[:, s.SIZE].copy()))) < _AGREED_RAD
        if after_spin and not self.autopilot_agrees:
            return
        if not self.aligned or (resting and math.hypot(*table[:, s.SIZE].tolist()) > _AGREED_RAD):
            self._filter.doubt(s.VELOCITY, 2, DOUBT_MPS)
            self._autopilot.reset(table, _REST_NOISE, s.TILT)
            self.aligned, self._place.last_vision = True, None
            return
        if self.aided:
            self._autopilot.offer(table[s.HEADING :], _AUTOPILOT_HEADING_RAD, NAVIGATION)
        else:  # a tilt that keeps differing may be ours
            self._filter.doubt(s.TILT, 2, MEAN_SHARE * tilt_error_rad)
            self._autopilot.offer(table, _AUTOPILOT_ATTITUDE_RAD, NAVIGATION)

    def _insist(self, source: Source, table: Array, place: int) -> None:
        if not source.offer(table, _REST_NOISE, NAVIGATION) and source.disputes:
            source.reset(table, _REST_NOISE, place)
