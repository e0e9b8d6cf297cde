"""The range sensor and the barometer, and which of the two to believe."""

import math

import numpy as np

from companion.config import CompanionConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import SLOPE
from companion.estimation.ledger import Ledger
from companion.estimation.sources import DISPUTE_SIGMA_MPS, IN_A_ROW, MEAN_SHARE, TIGHT_GATE, Source
from companion.results import Aid
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared
from spinhold.triples import store

_LASTS_S = 1.0
_ECHO_M = 1.5  # a ground as near as this could be a leg, a load or spray
_STUCK_M = 0.1  # a reading that changes by less has not changed
_UNEVEN_FOR_S = 1.0  # after the beam has crossed an edge: a few turns of the spin
# Scatter beyond so many times the sensor's variance comes from the ground. Its level may then change by
# twice that scatter at each return, since a stair is crossed all at once.
_EVEN_SCATTER, _GROUND_STEP = 2.5, 2.0
_TILT_ERROR_RAD = 0.03  # in a hard recovery, where it scatters a slanted beam's returns as stairs would
_STAIR_M = 0.5  # a return that is further off is a stray, or has a ground of its own
_HITS = 80
_LEVELS = s.places((s.Z, 1), (s.GROUND, 3))
_GROUNDS = s.places((s.GROUND, 2))
VERTICAL = _LEVELS + s.places((s.VZ, 1), (s.ACCEL_BIAS + 2, 1))


class Height(Struct):
    """A real ground's range changes as the vehicle climbs and sinks. An echo's does not."""

    range: Source
    baro: Source
    _ledger: Ledger
    _range_noise_m: float
    _baro_noise_m: float
    _sensor_m: Array = array(3)
    _returns: int  # these two in a row
    _changes: int
    _altitude_m: float  # the barometer's running mean
    _echo_m: float  # a reading that is not believed
    # When the reading last changed: it, the barometer, and the two grounds with the barometer's offset.
    _held_m: float
    _held_altitude_m: float
    _levels_m: Array = array(3)
    _stepped_m: float  # by resets since
    _agreed_miss_m: float  # of the last return that was fused
    _has_swapped: bool  # the two grounds, at the last return
    _edge_s: float  # when the beam last crossed one
    _last_miss_m: float  # these two leave out the strays
    _scatter_m2: float
    _hit_count: int
    _hits: Array = array((_HITS, 4))  # a ring

    def __init__(self, config: CompanionConfig, ledger: Ledger) -> None:
        self.range = Source(Aid.RANGE, ledger, VERTICAL, _LASTS_S, TIGHT_GATE)
        self.baro = Source(Aid.BAROMETER, ledger, VERTICAL, _LASTS_S)
        self._ledger, self._sensor_m = ledger, np.array(config.vehicle.range_position_m)
        self._range_noise_m, self._baro_noise_m = (
            config.estimation.range_noise_m,
            config.estimation.baro_noise_m,
        )
        self._altitude_m = self._echo_m = self._held_m = self._held_altitude_m = math.nan
        self._edge_s = -math.inf

    @property
    def hits(self) -> Array:
        """Rows of when and where the beam has lately met the ground, in no order."""
        return self._hits[: self._hit_count]

    @shared
    def fuse_range(self, range_m: float) -> None:
        kalman, source = self._ledger.filter, self.range
        self._returns = self._returns + 1 if math.isfinite(range_m) else 0
        if self._returns < IN_A_ROW:  # stray returns, with nothing in reach, must never add up to a ground
            source.restart()
            return
        north_m, east_m, down_m = models.beam_end(kalman.then, self._sensor_m, range_m)
        x_m, y_m, z_m = kalman.then[s.POSITION], kalman.then[s.POSITION + 1], kalman.then[s.Z]
        if not source.set_aside:
            hit = self._ledger.taken_s, x_m + north_m, y_m + east_m, z_m + down_m
            store(self._hits[self._hit_count % _HITS], 0, hit)
            self._hit_count += 1
        sideways_m = math.hypot(north_m, east_m)
        if down_m < sideways_m:
            return
        sigma_m = self._range_noise_m + SLOPE * sideways_m
        miss_m, other_m = z_m + down_m - kalman.state[s.GROUND], z_m + down_m - kalman.state[s.OTHER_GROUND]
        # A near ground could be an echo. Not so if only the last return left it: that one was a stray.
        is_ground = range_m > _ECHO_M or self._has_swapped
        self._has_swapped = is_ground and abs(other_m) < TIGHT_GATE * sigma_m < abs(miss_m)
        if self._has_swapped:
            self._swap_grounds()
        if range_m < _ECHO_M < -miss_m and not source.set_aside:
            self._echo_m = range_m
        unsure_m = math.hypot(sigma_m, _TILT_ERROR_RAD * sideways_m)
        roughness_m = self._measure_roughness(other_m if self._has_swapped else miss_m, unsure_m)
        kalman.inflate(s.GROUND, 1, _GROUND_STEP * roughness_m)
        is_step = abs(miss_m) > TIGHT_GATE * unsure_m
        if roughness_m or (is_step and self._has_swapped):
            self._edge_s = self._ledger.taken_s
        if self._is_even:  # strays must not cost the sound returns their weight
            source.scatter = min(source.scatter, self._scatter_m2)
        table = models.ground_range(kalman.then, self._sensor_m, range_m)
        echoes = abs(range_m - self._echo_m) < 2.0 * _STUCK_M
        if echoes and source.set_aside:
            source.drop()  # an echo agrees by chance, as the vehicle passes its height
        source.corrects = (_GROUNDS if self.baro.in_use and not self._is_even else VERTICAL).copy()
        if source.offer(table, sigma_m, echoes and miss_m < 0.0):
            self._agreed_miss_m = other_m if self._has_swapped else miss_m
        if source.disputes and not source.set_aside:
            self._swap_grounds()  # so that the old one is remembered
            kalman.state[s.GROUND] = kalman.state[s.OTHER_GROUND]
            self._edge_s = self._ledger.taken_s if is_step and source.jumped else self._edge_s
            # A wrong climb rate leaves the gate by degrees. Among edges, a low one can seem to do so too.
            crept = not source.jumped and math.copysign(1.0, miss_m) * self._agreed_miss_m > sigma_m
            kalman.inflate(s.VZ, 1, DISPUTE_SIGMA_MPS if crept and self._is_even else 0.0)
            source.reset(table, sigma_m, s.GROUND)
            self._stepped_m += miss_m
        self._changes = 0 if abs(range_m - self._held_m) < _STUCK_M else self._changes + 1
        if self._changes >= IN_A_ROW:
            self._held_m, self._held_altitude_m, self._changes = range_m, self._altitude_m, 0
            self._levels_m, self._stepped_m = kalman.state[s.GROUND : s.GPS_OFFSET], 0.0

    @shared
    def fuse_baro(self, altitude_m: float) -> None:
        kalman, source, sigma_m = self._ledger.filter, self.baro, self._baro_noise_m
        first = math.isnan(self._altitude_m)
        mean_m = altitude_m if first else self._altitude_m
        self._altitude_m = mean_m + 2.0 * MEAN_SHARE * (altitude_m - mean_m)
        echo, ranging = self._hears_echo(), self.range.in_use
        if echo:  # go back to the ground before it, and let the barometer lead
            self.range.drop()
            ranging = False
            store(kalman.state, s.GROUND, self._levels_m)
            self._echo_m, kalman.then[s.BARO_OFFSET] = self._held_m, kalman.state[s.BARO_OFFSET]
        table = models.direct(kalman.then, s.BARO_OFFSET, np.full(1, altitude_m), s.Z, -1.0)
        follows = ranging and self._is_even
        if follows:  # it then tells only the ground's level, so that a drift cannot reach the height
            table[0, s.Z], table[0, s.GROUND] = 0.0, -1.0
        if not (first or echo):
            source.corrects = (_LEVELS if follows else VERTICAL).copy()
            source.offer(table, sigma_m, ranging)
        if first or echo or (source.disputes and not source.set_aside):
            kalman.inflate(s.VZ, 1, 0.0 if first else 2.0 * DISPUTE_SIGMA_MPS)
            source.reset(table, sigma_m, s.Z if echo else s.BARO_OFFSET)

    @shared
    def _measure_roughness(self, miss_m: float, sigma_m: float) -> float:
        """How far the ground's level differs from one return to the next."""
        if abs(miss_m) < _STAIR_M:
            most_m2 = TIGHT_GATE**2 * max(sigma_m**2, self._scatter_m2)
            step_m2, self._last_miss_m = 0.5 * (miss_m - self._last_miss_m) ** 2, miss_m
            self._scatter_m2 += MEAN_SHARE * (min(step_m2, most_m2) - self._scatter_m2)
        return math.sqrt(max(self._scatter_m2 - _EVEN_SCATTER * sigma_m**2, 0.0))

    @property
    @shared
    def _is_even(self) -> bool:
        """Only over even ground does the range tell how the vehicle climbs and sinks."""
        return self._ledger.taken_s - self._edge_s > _UNEVEN_FOR_S

    @shared
    def _hears_echo(self) -> bool:
        """The reading stands still while the barometer moves. If it is far, the IMU must have moved too."""
        far_m = TIGHT_GATE * self._baro_noise_m
        parted = abs(self._altitude_m - self._held_altitude_m) > far_m and self.baro.in_use
        steady = self._returns > 0 and self._changes == 0 and self.range.in_use
        return steady and parted and (self._held_m < _ECHO_M or abs(self._stepped_m) > 0.5 * far_m)

    @shared
    def _swap_grounds(self) -> None:
        """In a spin the beam circles over any edge below. With both sides known, it still tells our z."""
        kalman = self._ledger.filter
        _swap(kalman.state, kalman.then, kalman.covariance, s.GROUND, s.OTHER_GROUND)


@kernel
def _swap(state: Array, then: Array, covariance: Array, a: int, b: int) -> None:
    state[a], state[b], then[a], then[b] = state[b], state[a], then[b], then[a]
    for i in range(s.SIZE):
        covariance[a, i], covariance[b, i] = covariance[b, i], covariance[a, i]
    for i in range(s.SIZE):
        covariance[i, a], covariance[i, b] = covariance[i, b], covariance[i, a]
