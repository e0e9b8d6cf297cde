"""The board's sensors, each with errors drawn from the seed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from companion.model.vehicle import Vehicle
from sitl.optics.ground import Ground
from sitl.physics.plant import STEP_S, Plant
from sitl.sensors.tones import Shake, Tones
from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import GRAVITY_MPS2, Array, cross, quat_exp, rotate, unrotate, vector

RANGE_LIMITS_M = (0.2, 14.0)
GPS_DELAY_S = 0.1
GPS_ACCURACY_M = 0.3
EARTH_FIELD_GAUSS = np.array([0.2146, 0.0124, 0.4306])  # near Zurich, where PX4's sample missions are
_ACCEL_LIMIT_MPS2 = 15.99 * GRAVITY_MPS2
# Noise of one sample in flight: gyro x, y, z, then accelerometer. `rough` is the worst real spin log's.
_VIBRATION = {
    "default": np.array([0.02, 0.02, 0.02, 1.0, 1.0, 1.0]),
    "rough": np.array([0.18, 0.16, 0.09, 8.5, 5.1, 6.0]),
}
_SLOW_STEPS, _ESC_STEPS, _GPS_STEPS = 5, 12, 25
_WANDER_S, _SPIN_RAD_S = 120.0, 10.0


@dataclass(slots=True)
class GpsFix:
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    velocity_mps: Array
    accuracy_m: float = GPS_ACCURACY_M  # as the receiver reports it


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
    rpm: Array | None = None  # by ESC telemetry


@dataclass(frozen=True)
class Flaws:
    """What `realism: field` adds to the sensors. With these defaults, nothing."""

    imu_turn_rad: Array = field(default_factory=lambda: np.zeros(3))  # from the body's axes to the IMU's
    shake: Shake | None = None
    gps_wander_m: float = 0.0  # a standard deviation, on each axis
    antenna_m: Array = field(default_factory=lambda: np.zeros(3))
    gps_spin_factor: float = 1.0  # times the noise, in the spin


class Sensors:
    def __init__(
        self,
        vehicle: Vehicle,
        profile: str,
        ground: Ground,
        home: tuple[float, float, float],
        rng: np.random.Generator,
        flaws: Flaws | None = None,
    ) -> None:
        self.has_gps = self.has_range = True
        self.full_rpm = 0.0  # of a rotor, if the ESCs report their speeds
        self.echo_m: float | None = None  # the range sensor sees something of the vehicle's own
        self.tone: tuple[float, float] | None = None  # on the gyro's x and y: hertz, and rad/s
        self.imu_position_m = np.array(vehicle.imu_position_m) + rng.uniform(-0.002, 0.002, 3)
        self.scale = 1.0 + rng.uniform(-0.005, 0.005, 6)
        self._bias = rng.normal(0.0, [0.005] * 3 + [0.05] * 3)
        self._vibration = _VIBRATION[profile]
        self._gyro_limit_rad_s = vehicle.gyro_range_rad_s
        self._range_position_m = np.array(vehicle.range_position_m)
        self._ground, self._rng = ground, rng
        self._origin, self._home_altitude_m = Origin(*home[:2]), home[2]
        self._baro_drift_m = 0.0
        self._fix: GpsFix | None = None
        self._flaws = flaws or Flaws()
        (self._flaw_rng,) = rng.spawn(1)
        self._body_from_imu = quat_exp(self._flaws.imu_turn_rad)
        self._tones = Tones(self._flaws.shake, self._flaw_rng) if self._flaws.shake else None
        self._wander_m = self._flaws.gps_wander_m * self._flaw_rng.standard_normal(3)
        self._antenna_m: Array | None = None  # from the centre of gravity, in the world, at the last fix

    def switch_imu(self) -> None:
        """To another on the same board: 1.5 cm away, and with errors of its own."""
        rng, bearing_rad = self._flaw_rng, self._flaw_rng.uniform(0.0, 2.0 * math.pi)
        self.imu_position_m = self.imu_position_m + 0.015 * vector(
            math.cos(bearing_rad), math.sin(bearing_rad), 0.0
        )
        self.scale = 1.0 + rng.uniform(-0.005, 0.005, 6)
        self._bias = rng.normal(0.0, [0.01] * 3 + [0.15] * 3)

    def read(self, plant: Plant) -> Readings:
        rng = self._rng
        tones = (
            self._tones.sample(plant.rotor_speed * np.ceil(plant.propeller_share))
            if self._tones
            else np.zeros(6)
        )
        if self.tone:
            tones[:2] += self.tone[1] * math.sin(2.0 * math.pi * self.tone[0] * plant.t_s)
        imu = _imu(
            (
                plant.rate_rad_s,
                plant.angular_acceleration_rad_s2,
                plant.specific_force_mps2,
                plant.rotor_speed,
            ),
            (self.imu_position_m, self._body_from_imu, self.scale, self._bias, self._gyro_limit_rad_s),
            self._vibration,
            tones,
            rng.standard_normal(12),
        )
        readings = Readings(plant.t_s, imu[:3], imu[3:])
        if plant.steps % _SLOW_STEPS == 0:
            noise = rng.standard_normal(5)
            self._baro_drift_m += 0.01 * math.sqrt(_SLOW_STEPS * STEP_S) * noise[0]
            readings.altitude_m = (
                self._home_altitude_m - plant.position_m[2] + self._baro_drift_m + 0.2 * noise[1]
            )
            field_gauss = unrotate(self._body_from_imu, unrotate(plant.world_from_body, EARTH_FIELD_GAUSS))
            readings.field_gauss = field_gauss + 0.003 * noise[2:]
            range_m = self._range(plant)
            readings.range_m = range_m if self.has_range else None
        if self.full_rpm and plant.steps % _ESC_STEPS == 0:  # with less of a propeller, a motor turns faster
            readings.rpm = self.full_rpm * plant.rotor_speed * (1.4 - 0.4 * plant.propeller_share)
        if plant.steps % _GPS_STEPS == 0:  # one period is also the receiver's delay
            fix, self._fix = self._fix, self._gps(plant)
            readings.gps = fix if self.has_gps else None
        return readings

    def _gps(self, plant: Plant) -> GpsFix:
        flaws, keep = self._flaws, math.exp(-GPS_DELAY_S / _WANDER_S)
        poorer = flaws.gps_spin_factor if abs(plant.rate_rad_s[2]) > _SPIN_RAD_S else 1.0
        state = plant.state[:6] + poorer * self._rng.normal(0.0, [0.2, 0.2, 0.4] + [0.07] * 3)
        fresh_m = math.sqrt(1.0 - keep * keep) * flaws.gps_wander_m * self._flaw_rng.standard_normal(3)
        self._wander_m = keep * self._wander_m + fresh_m
        before_m, self._antenna_m = self._antenna_m, rotate(plant.world_from_body, flaws.antenna_m)
        state[:3] += self._wander_m + self._antenna_m
        state[3:] += 0.0 if before_m is None else (self._antenna_m - before_m) / GPS_DELAY_S
        position = self._origin.to_global(state[0], state[1])
        accuracy_m = poorer * (GPS_ACCURACY_M + flaws.gps_wander_m)
        return GpsFix(*position, self._home_altitude_m - state[2], state[3:], accuracy_m)

    def _range(self, plant: Plant) -> float:
        origin_m = plant.position_m + rotate(plant.world_from_body, self._range_position_m)
        range_m = self._ground.range_m(origin_m, rotate(plant.world_from_body, vector(0.0, 0.0, 1.0)))
        range_m = min(range_m, self.echo_m or math.inf)
        range_m += 0.02 * self._rng.standard_normal()
        if self._rng.random() < 0.01:
            range_m = self._rng.uniform(*RANGE_LIMITS_M)
        return range_m if RANGE_LIMITS_M[0] <= range_m <= RANGE_LIMITS_M[1] else 0.0


@kernel
def _imu(motion: Any, chip: Any, vibration: Array, tones: Array, noise: Array) -> Array:
    rate_rad_s, angular_acceleration, specific_force, rotor_speed = motion
    position_m, body_from_imu, scale, bias, gyro_limit_rad_s = chip
    accel = (
        specific_force
        + cross(rate_rad_s, cross(rate_rad_s, position_m))
        + cross(angular_acceleration, position_m)
    )
    rate_rad_s, accel = unrotate(body_from_imu, rate_rad_s), unrotate(body_from_imu, accel)
    shaking = min(max(rotor_speed.max() / 0.4, 0.03), 1.0)
    sample = np.empty(6)
    for i in range(6):
        true, drift, limit = (
            (rate_rad_s[i], 2e-4, gyro_limit_rad_s) if i < 3 else (accel[i - 3], 3e-3, _ACCEL_LIMIT_MPS2)
        )
        bias[i] += drift * math.sqrt(STEP_S) * noise[6 + i]
        sample[i] = min(
            max(scale[i] * true + tones[i] + bias[i] + shaking * vibration[i] * noise[i], -limit), limit
        )
    return sample
