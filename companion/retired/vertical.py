"""Height and climb rate from the IMU, the range sensor and the barometer, over ground that may step."""

import math

import numpy as np

from spinhold.compiled import kernel
from spinhold.kalman import couple, forget, fuse
from spinhold.rotations import Array

_Z, _VZ, _ACCEL_ERROR, _GROUND, _BARO_OFFSET = range(5)
_RANGE_NOISE_M, _BARO_NOISE_M = 0.025, 0.4
_TILT_ERROR_RAD = 0.02
_RANGE_GATE = 3.0  # standard deviations
_UNEVENNESS_SHARE = 0.03  # of each sample: it remembers about two turns
_TRUSTED_AFTER = 3  # returns in a row
_STEP_AFTER = 3  # rejected ranges in a row that agree on a new ground
_LEVELS, _LEVEL_MEMORY = 3, 100  # other grounds that are remembered, and for how many returns
_LEVEL_SIGMA_M = 0.01


class VerticalFilter:
    def __init__(self, leg_height_m: float) -> None:
        self._leg_height_m = leg_height_m
        self._state = np.array([0.0, 0.0, 0.0, leg_height_m, 0.0])
        self._covariance = np.diag([1e-4, 1.0, 0.1, 100.0, 1e8])
        self.memory = self._state, self._covariance
        self._rejected_m: list[float] = []
        self._levels: list[tuple[float, int]] = []  # the z of each, and the return at which it was left
        self._unevenness_m2, self._returns = 0.0, 0

    @property
    def z_m(self) -> float:
        return self._state.item(_Z)

    @property
    def vz_mps(self) -> float:
        return self._state.item(_VZ)

    @property
    def height_m(self) -> float:
        return self._state.item(_GROUND) - self._state.item(_Z)

    def resume(self, z_m: float, vz_mps: float, height_m: float) -> None:
        self._state[[_Z, _VZ, _GROUND]] = z_m, vz_mps, z_m + height_m

    def rest(self, at_origin: bool) -> None:
        if at_origin:
            self._fuse((1, 0, 0, 0, 0), 0.0, 0.01, np.inf)
        self._fuse((0, 1, 0, 0, 0), 0.0, 0.02, np.inf)
        self._fuse((-1, 0, 0, 1, 0), self._leg_height_m, 0.01, np.inf)

    def fuse_baro(self, altitude_m: float) -> None:
        if not self._fuse((-1, 0, 0, 0, 1), altitude_m, _BARO_NOISE_M, 6.0):
            self._covariance[_BARO_OFFSET, _BARO_OFFSET] += 0.05  # so that a lasting jump is taken in the end

    def forget_ground(self, ground_z_m: float, height_m: float, vz_mps: float) -> None:
        """The last returns were an echo. Go back to the ground before them, and let the barometer lead."""
        self.resume(ground_z_m - height_m, vz_mps, height_m)
        for index, variance in ((_GROUND, 0.1), (_Z, 1.0), (_VZ, 0.25)):
            forget(self._covariance, index, variance)

    def miss_range(self) -> None:
        """Nothing was within reach. Stray returns among such samples must never add up to a ground."""
        self._rejected_m, self._levels, self._returns = [], [], 0

    def fuse_range(self, drop_m: float, sideways_m: float, age_s: float) -> bool:
        """The beam met the ground `drop_m` below where the vehicle is now, had it not moved in `age_s`."""
        self._returns += 1
        if self._returns < _TRUSTED_AFTER:
            return False
        row = (-1, age_s, 0, 1, 0)
        sigma_m = _RANGE_NOISE_M + _TILT_ERROR_RAD * sideways_m
        self._return_to_level(drop_m - age_s * self.vz_mps + self.z_m, sigma_m)
        miss_m = drop_m - age_s * self.vz_mps - self.height_m
        if self._fuse(row, drop_m, math.sqrt(sigma_m**2 + 2.0 * self._unevenness_m2), _RANGE_GATE):
            self._learn_unevenness(miss_m, sigma_m)
        else:
            self._rejected_m.append(miss_m)
            if len(self._rejected_m) < _STEP_AFTER:
                return False
            if np.ptp(self._rejected_m) > 5 * sigma_m:
                self._learn_unevenness(self._rejected_m.pop(0), sigma_m)
                return False
            self._leave_level()
            forget(self._covariance, _GROUND, 1e4)
            self._fuse(
                row, drop_m + np.mean(self._rejected_m) - miss_m, sigma_m / math.sqrt(_STEP_AFTER), np.inf
            )
        self._rejected_m = []
        return True

    def _return_to_level(self, ground_z_m: float, sigma_m: float) -> None:
        """In a spin the beam circles over any edge below. With both sides known, it still tells our z."""
        self._levels = [level for level in self._levels if self._returns - level[1] < _LEVEL_MEMORY]
        nearest_m = min(abs(ground_z_m - self._state.item(_GROUND)), _RANGE_GATE * sigma_m)
        for level in self._levels:
            if abs(ground_z_m - level[0]) < nearest_m:
                self._levels.remove(level)
                self._leave_level()
                self._state[_GROUND] = level[0]
                self._covariance[_GROUND, _GROUND] += _LEVEL_SIGMA_M**2
                return

    def _leave_level(self) -> None:
        self._levels = [(self._state.item(_GROUND), self._returns), *self._levels][:_LEVELS]

    def _learn_unevenness(self, miss_m: float, sigma_m: float) -> None:
        """Over rough ground, a return says less of our own height."""
        known_m2 = self._unevenness_m2
        excess_m2 = min(miss_m**2 - sigma_m**2, 6.0 * known_m2 + 0.01)  # so that an outlier adds little
        self._unevenness_m2 = max(known_m2 + _UNEVENNESS_SHARE * (excess_m2 - known_m2), 0.0)
        self._covariance[_GROUND, _GROUND] += 0.3 * max(known_m2 - 0.5 * sigma_m**2, 0.0)

    def _fuse(self, row: tuple[float, ...], measured: float, sigma: float, gate: float) -> bool:
        return fuse(self._state, self._covariance, np.array(row, float), measured, sigma * sigma, gate)


@kernel
def predict(
    memory: tuple[Array, Array],
    accel_mps2: float,
    dt_s: float,
    accel_noise: float,
    agitation: float,
    speed_mps: float,
) -> tuple[float, float, float]:
    """Advance, and return z, its rate and the height."""
    state, covariance = memory
    acceleration = accel_mps2 + state[_ACCEL_ERROR]
    state[_Z] += (state[_VZ] + 0.5 * acceleration * dt_s) * dt_s
    state[_VZ] += acceleration * dt_s
    couple(covariance, _Z, _VZ, dt_s)
    couple(covariance, _VZ, _ACCEL_ERROR, dt_s)
    covariance[_VZ, _VZ] += accel_noise * dt_s
    covariance[_ACCEL_ERROR, _ACCEL_ERROR] += (0.002 + agitation) * dt_s
    covariance[_GROUND, _GROUND] += (0.01 * speed_mps) ** 2 * dt_s
    covariance[_BARO_OFFSET, _BARO_OFFSET] += 2e-4 * dt_s
    return state[_Z], state[_VZ], state[_GROUND] - state[_Z]
