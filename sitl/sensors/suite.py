"""The board's sensors, each with errors drawn from the seed."""

import math
from dataclasses import dataclass

import numpy as np

from companion.model.vehicle import Vehicle
from sitl.optics.ground import Ground
from sitl.physics.plant import STEP_S, Plant
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import GRAVITY_MPS2, Array, cross, rotate, unrotate, vector

RANGE_LIMITS_M = (0.2, 14.0)
GPS_DELAY_S = 0.1
GPS_ACCURACY_M = 0.3
EARTH_FIELD_GAUSS = np.array([0.2146, 0.0124, 0.4306])  # near Zurich, where PX4's sample missions are
_GYRO_LIMIT_RAD_S, _ACCEL_LIMIT_MPS2 = 34.9, 15.99 * GRAVITY_MPS2
# Noise of one sample in flight: gyro x, y, z, then accelerometer. `rough` is the worst real spin log's.
_VIBRATION = {
    "default": np.array([0.02, 0.02, 0.02, 1.0, 1.0, 1.0]),
    "rough": np.array([0.18, 0.16, 0.09, 8.5, 5.1, 6.0]),
}
_SLOW_STEPS, _GPS_STEPS = 5, 25


@dataclass(slots=True)
class GpsFix:
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    velocity_mps: Array


@dataclass(slots=True)
class Readings:
    """One step's worth. What has no new sample is None."""

    t_s: float
    gyro_rad_s: Array
    accel_mps2: Array
    field_gauss: Array | None = None
    altitude_m: float | None = None  # by pressure
    range_m: float | None = None  # 0 when nothing is within reach
    gps: GpsFix | None = None


class Sensors:
    def __init__(
        self,
        vehicle: Vehicle,
        profile: str,
        ground: Ground,
        home: tuple[float, float, float],
        rng: np.random.Generator,
    ) -> None:
        self.has_gps = True
        self.imu_position_m = np.array(vehicle.imu_position_m) + rng.uniform(-0.002, 0.002, 3)
        self.scale = 1.0 + rng.uniform(-0.005, 0.005, 6)
        self._bias = rng.normal(0.0, [0.005] * 3 + [0.05] * 3)
        self._vibration = _VIBRATION[profile]
        self._gyro_limit_rad_s = min(vehicle.gyro_range_rad_s, _GYRO_LIMIT_RAD_S)
        self._range_position_m = np.array(vehicle.range_position_m)
        self._ground, self._rng = ground, rng
        self._origin, self._home_altitude_m = Origin(*home[:2]), home[2]
        self._baro_drift_m = 0.0
        self._gps_state: Array | None = None

    def read(self, plant: Plant) -> Readings:
        rng = self._rng
        imu = _imu(
            plant.rate_rad_s,
            plant.angular_acceleration_rad_s2,
            plant.specific_force_mps2,
            plant.rotor_speed,
            self.imu_position_m,
            self.scale,
            self._bias,
            self._vibration,
            self._gyro_limit_rad_s,
            rng.standard_normal(12),
        )
        readings = Readings(plant.t_s, imu[:3], imu[3:])
        if plant.steps % _SLOW_STEPS == 0:
            noise = rng.standard_normal(5)
            self._baro_drift_m += 0.01 * math.sqrt(_SLOW_STEPS * STEP_S) * noise[0]
            readings.altitude_m = (
                self._home_altitude_m - plant.position_m[2] + self._baro_drift_m + 0.2 * noise[1]
            )
            readings.field_gauss = unrotate(plant.world_from_body, EARTH_FIELD_GAUSS) + 0.003 * noise[2:]
            readings.range_m = self._range(plant)
        if plant.steps % _GPS_STEPS == 0:  # one period is also the receiver's delay
            state, self._gps_state = (
                self._gps_state,
                plant.state[:6] + rng.normal(0.0, [0.2, 0.2, 0.4] + [0.07] * 3),
            )
            if state is not None and self.has_gps:
                position = self._origin.to_global(state[0], state[1])
                readings.gps = GpsFix(*position, self._home_altitude_m - state[2], state[3:])
        return readings

    def _range(self, plant: Plant) -> float:
        origin_m = plant.position_m + rotate(plant.world_from_body, self._range_position_m)
        range_m = self._ground.range_m(origin_m, rotate(plant.world_from_body, vector(0.0, 0.0, 1.0)))
        range_m += 0.02 * self._rng.standard_normal()
        if self._rng.random() < 0.01:
            range_m = self._rng.uniform(*RANGE_LIMITS_M)
        return range_m if RANGE_LIMITS_M[0] <= range_m <= RANGE_LIMITS_M[1] else 0.0


@kernel
def _imu(
    rate_rad_s: Array,
    angular_acceleration: Array,
    specific_force: Array,
    rotor_speed: Array,
    position_m: Array,
    scale: Array,
    bias: Array,
    vibration: Array,
    gyro_limit_rad_s: float,
    noise: Array,
) -> Array:
    accel = (
        specific_force
        + cross(rate_rad_s, cross(rate_rad_s, position_m))
        + cross(angular_acceleration, position_m)
    )
    shaking = min(max(rotor_speed.max() / 0.4, 0.03), 1.0)
    sample = np.empty(6)
    for i in range(6):
        true, drift, limit = (
            (rate_rad_s[i], 2e-4, gyro_limit_rad_s) if i < 3 else (accel[i - 3], 3e-3, _ACCEL_LIMIT_MPS2)
        )
        bias[i] += drift * math.sqrt(STEP_S) * noise[6 + i]
        sample[i] = min(max(scale[i] * true + bias[i] + shaking * vibration[i] * noise[i], -limit), limit)
    return sample


class WindField:
    """A steady wind from a drawn direction, with gusts as first-order noise."""

    def __init__(self, speed_mps: float, gust_mps: float | None, rng: np.random.Generator) -> None:
        direction_rad = rng.uniform(0, 2 * math.pi)
        self._steady_mps = speed_mps * np.array([math.cos(direction_rad), math.sin(direction_rad), 0.0])
        self._sigma_mps = (0.2 * speed_mps if gust_mps is None else gust_mps) * np.array([1.0, 1.0, 0.5])
        self._gust, self._rng = rng.standard_normal(3), rng
        self._wind_mps = self._steady_mps

    def step(self, steps: int) -> Array:
        if steps % _SLOW_STEPS == 0:
            keep = math.exp(-_SLOW_STEPS * STEP_S / 2.0)
            self._gust = keep * self._gust + math.sqrt(1 - keep * keep) * self._rng.standard_normal(3)
            self._wind_mps = self._steady_mps + self._sigma_mps * self._gust
        return self._wind_mps
