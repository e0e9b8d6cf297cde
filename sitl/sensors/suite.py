"""The board's sensors, each with errors drawn from the seed."""

import math
from dataclasses import dataclass, field

import numpy as np

from companion.model.vehicle import Vehicle
from sitl.optics.ground import Ground, first_hit_m
from sitl.physics.plant import Plant
from sitl.sensors.gps import GPS_ACCURACY_M, GPS_DELAY_S, GpsFix, Receiver
from sitl.sensors.imu import Imu
from sitl.sensors.noise import BARO, BARO_DRIFT, COMPASS, GPS, OUTLIER, RANGE, Noise
from sitl.sensors.tones import Shake, Tones
from spinhold.compiled import kernel
from spinhold.records import fresh_rows
from spinhold.rotations import Array
from spinhold.triples import DOWN, add, quaternion, rotate, scaled, store, subtract, triple, unrotate

__all__ = [
    "EARTH_FIELD_GAUSS",
    "GPS_ACCURACY_M",
    "GPS_DELAY_S",
    "RANGE_LIMITS_M",
    "Flaws",
    "GpsFix",
    "Readings",
    "Sensors",
]

RANGE_LIMITS_M = (0.2, 14.0)
EARTH_FIELD_GAUSS = np.array([0.2146, 0.0124, 0.4306])  # near Zurich, where PX4's sample missions are
_SLOW_S, _ESC_S = 0.02, 0.048  # each period is the nearest whole number of the IMU's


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
    charge: float | None = None  # the share that is left in the battery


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
        flaws = flaws or Flaws()
        self.has_gps = self.has_range = True
        self.full_rpm = 0.0  # of a rotor, if the ESCs report their speeds
        self.echo_m: float | None = None  # the range sensor sees something of the vehicle's own
        self.baro_ramps: list[tuple[float, float, float]] = []  # each drift's start, duration and metres
        (self._flaw_rng,) = rng.spawn(1)
        self._noise, self._row, self._fields = Noise(rng), 0, fresh_rows(3)
        self.imu = Imu(vehicle, profile, flaws.imu_turn_rad, rng)
        if flaws.shake:
            self.imu.feel(Tones(flaws.shake, self._flaw_rng))
        self.gps = Receiver(home, flaws.antenna_m, flaws.gps_wander_m, flaws.gps_spin_factor, self._flaw_rng)
        self.imu_position_m, self.scale = self.imu.position_m, self.imu.scale
        self._range_position_m = np.array(vehicle.range_position_m)
        self._ground, self._home_altitude_m, self._baro_drift_m = ground, home[2], 0.0
        self._step_s, self._slow_steps, self._esc_steps, self._gps_steps = 0.0, 1, 1, 1

    def switch_imu(self) -> None:
        self.imu.switch(self._flaw_rng)

    def read(self, plant: Plant) -> Readings:
        steps, step_s = plant.steps, plant.step_s
        if step_s != self._step_s:
            periods = (round(period_s / step_s) for period_s in (_SLOW_S, _ESC_S, GPS_DELAY_S))
            self._step_s, (self._slow_steps, self._esc_steps, self._gps_steps) = step_s, periods
        noise = self._noise.table
        self._row = row = self._noise.row(steps, self._slow_steps, self._gps_steps)
        gyro_rad_s, accel_mps2 = self.imu.read(plant, steps * step_s, noise, row)
        readings = Readings(steps * step_s, gyro_rad_s, accel_mps2)
        if steps % self._slow_steps == 0:
            readings.field_gauss = next(self._fields)
            _read_compass(plant.record, self.imu.body_from_imu, noise, row, readings.field_gauss)
            readings.altitude_m = self._barometer(plant)
            range_m = self._range(plant)
            readings.range_m = range_m if self.has_range else None
        if self.full_rpm and steps % self._esc_steps == 0:  # with less of a propeller, a motor turns faster
            readings.rpm = self.full_rpm * plant.rotor_speed * (1.4 - 0.4 * plant.propeller_share)
        if steps % self._gps_steps == 0:
            fix = self.gps.read(plant, noise[row, GPS:])
            readings.gps, readings.charge = fix if self.has_gps else None, plant.rotors.charge
        return readings

    def _barometer(self, plant: Plant) -> float:
        noise, row = self._noise.table, self._row
        self._baro_drift_m += 0.01 * math.sqrt(_SLOW_S) * noise.item(row, BARO_DRIFT)
        altitude_m = (
            self._home_altitude_m - plant.state.item(2) + self._baro_drift_m + 0.2 * noise.item(row, BARO)
        )
        for start_s, duration_s, metres in self.baro_ramps:
            altitude_m += metres * min((plant.t_s - start_s) / duration_s, 1.0)
        return altitude_m

    def _range(self, plant: Plant) -> float:
        range_m = _distance_m(plant.record, self._range_position_m, self._ground.boxes)
        range_m = min(range_m, self.echo_m or math.inf) + 0.02 * self._noise.table.item(self._row, RANGE)
        if not math.isnan(share := self._noise.table.item(self._row, OUTLIER)):
            range_m = RANGE_LIMITS_M[0] + share * (RANGE_LIMITS_M[1] - RANGE_LIMITS_M[0])
        return range_m if RANGE_LIMITS_M[0] <= range_m <= RANGE_LIMITS_M[1] else 0.0


@kernel
def _read_compass(plants: Array, body_from_imu: Array, noise: Array, row: int, field_gauss: Array) -> None:
    in_body = unrotate(quaternion(plants[0].state, 6), EARTH_FIELD_GAUSS)
    store(field_gauss, 0, add(unrotate(body_from_imu, in_body), scaled(0.003, triple(noise[row], COMPASS))))


@kernel
def _distance_m(plants: Array, place_m: Array, boxes: Array) -> float:
    state, attitude = plants[0].state, quaternion(plants[0].state, 6)
    origin_m = add(triple(state, 0), rotate(attitude, subtract(place_m, plants[0].centre_m)))
    return first_hit_m(boxes, origin_m, rotate(attitude, DOWN))
