"""The range sensor and the barometer, and which of the two to believe."""

import math
from collections import deque

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import SLOPE
from companion.estimation.sources import DOUBT_MPS, IN_A_ROW, MEAN_SHARE, TIGHT_GATE, Ledger, Source
from companion.results import Aid
from spinhold.samples import BaroSample, RangeSample

_LASTS_S = 1.0
_ECHO_M = 1.5  # a ground as near as this could be a leg, a load or spray
_STUCK_M = 0.1  # a reading that changes by less has not changed
_HITS = 80
_LEVELS = s.places((s.Z, 1), (s.GROUND, 3))
VERTICAL = _LEVELS + s.places((s.VZ, 1), (s.ACCEL_BIAS + 2, 1))


class Height:
    """A real ground's range changes as the vehicle climbs and sinks. An echo's does not."""

    def __init__(self, config: CompanionConfig, ledger: Ledger) -> None:
        self.range = Source(Aid.RANGE, ledger, _LASTS_S, TIGHT_GATE)
        self.baro = Source(Aid.BAROMETER, ledger, _LASTS_S)
        self.hits: deque[tuple[float, float, float, float]] = deque(maxlen=_HITS)  # when, and where
        self._filter, self._figures = ledger.filter, config.estimation
        self._sensor_m = np.array(config.vehicle.range_position_m)
        self._returns = self._changes = 0  # in a row
        self._altitude_m = self._echo_m = math.nan  # the barometer's running mean; a reading not believed
        self._held_m = self._held_altitude_m = math.nan  # when the reading last changed
        self._levels_m, self._stepped_m = np.zeros(3), 0.0  # grounds and offset then; resets since

    def fuse_range(self, sample: RangeSample) -> None:
        kalman, range_m, source = self._filter, sample.range_m, self.range
        self._returns = self._returns + 1 if math.isfinite(range_m) else 0
        if self._returns < IN_A_ROW:  # stray returns, with nothing in reach, must never add up to a ground
            source.restart()
            return
        north_m, east_m, down_m = models.beam_end(kalman.then, self._sensor_m, range_m)
        x_m, y_m, z_m = kalman.then[s.POSITION : s.MOTION].tolist()
        if not source.set_aside:
            self.hits.append((sample.t_s, x_m + north_m, y_m + east_m, z_m + down_m))
        if down_m < (sideways_m := math.hypot(north_m, east_m)):
            return
        sigma_m = self._figures.range_noise_m + SLOPE * sideways_m
        miss_m, other_m = (z_m + down_m - kalman.state[s.GROUND : s.BARO_OFFSET]).tolist()
        if abs(other_m) < TIGHT_GATE * sigma_m < abs(miss_m) and range_m > _ECHO_M:
            self._swap_grounds()
        if range_m < _ECHO_M < -miss_m and not source.set_aside:
            self._echo_m = range_m
        kalman.doubt(s.GROUND, 1, 0.5 * max(source.scatter - 2.0 * sigma_m**2, 0.0) ** 0.5)  # if uneven
        table = models.ground_range(kalman.then, self._sensor_m, range_m)
        if (echoes := abs(range_m - self._echo_m) < 2.0 * _STUCK_M) and source.set_aside:
            source.drop()  # an echo agrees by chance, as the vehicle passes its height
        source.offer(table, sigma_m, VERTICAL, echoes and miss_m < 0.0)
        if source.disputes and not source.set_aside:
            self._swap_grounds()  # so that the old one is remembered
            kalman.state[s.GROUND] = kalman.state[s.OTHER_GROUND]
            kalman.doubt(s.VZ, 1, 0.0 if source.jumped else DOUBT_MPS)
            source.reset(table, sigma_m, s.GROUND)
            self._stepped_m += miss_m
        self._changes = 0 if abs(range_m - self._held_m) < _STUCK_M else self._changes + 1
        if self._changes >= IN_A_ROW:
            self._held_m, self._held_altitude_m, self._changes = range_m, self._altitude_m, 0
            self._levels_m, self._stepped_m = kalman.state[s.GROUND : s.GPS_OFFSET].copy(), 0.0

    def fuse_baro(self, sample: BaroSample) -> None:
        kalman, source, sigma_m = self._filter, self.baro, self._figures.baro_noise_m
        first, altitude_m = math.isnan(self._altitude_m), np.array([sample.altitude_m])
        mean_m = sample.altitude_m if first else self._altitude_m
        self._altitude_m = mean_m + 2.0 * MEAN_SHARE * (sample.altitude_m - mean_m)
        if echo := self._hears_echo():  # go back to the ground before it, and let the barometer lead
            self.range.drop()
            self._echo_m, kalman.state[s.GROUND : s.GPS_OFFSET] = self._held_m, self._levels_m
            kalman.then[s.BARO_OFFSET] = kalman.state[s.BARO_OFFSET]
        table, ranging = models.direct(kalman.then, s.BARO_OFFSET, altitude_m, s.Z, -1.0), self.range.in_use
        if ranging:  # it then tells only the ground's level, so that a drift cannot reach the height
            table[0, s.Z], table[0, s.GROUND] = 0.0, -1.0
        if not (first or echo):
            source.offer(table, sigma_m, _LEVELS if ranging else VERTICAL, ranging)
        if first or echo or (source.disputes and not source.set_aside):
            kalman.doubt(s.VZ, 1, 0.0 if first else 2.0 * DOUBT_MPS)
            source.reset(table, sigma_m, s.Z if echo else s.BARO_OFFSET)

    def _hears_echo(self) -> bool:
        """The reading stands still while the barometer moves. If it is far, the IMU must have moved too."""
        far_m = TIGHT_GATE * self._figures.baro_noise_m
        parted = abs(self._altitude_m - self._held_altitude_m) > far_m and self.baro.in_use
        steady = self._returns and not self._changes and self.range.in_use
        return bool(steady and parted and (self._held_m < _ECHO_M or abs(self._stepped_m) > 0.5 * far_m))

    def _swap_grounds(self) -> None:
        """In a spin the beam circles over any edge below. With both sides known, it still tells our z."""
        kalman, pair, swapped = self._filter, [s.GROUND, s.OTHER_GROUND], [s.OTHER_GROUND, s.GROUND]
        for values in (kalman.state, kalman.then, kalman.covariance, kalman.covariance.T):
            values[pair] = values[swapped]
