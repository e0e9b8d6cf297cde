"""The board's IMU: where it sits, its errors, and the vibration that it feels."""

import math

import numpy as np

from companion.model.vehicle import Vehicle
from sitl.physics.plant import Plant
from sitl.sensors.noise import IMU, IMU_DRIFT
from sitl.sensors.tones import TONES, Tones, add_tones
from spinhold.compiled import kernel
from spinhold.records import assign, fresh_rows, layout, new_record, views
from spinhold.rotations import GRAVITY_MPS2, Array, quat_exp, vector
from spinhold.triples import add, cross, store, subtract, triple, unrotate

ACCEL_LIMIT_MPS2 = 15.99 * GRAVITY_MPS2
# Noise of one sample in flight: gyro x, y, z, then accelerometer. `rough` is the worst real spin log's.
_VIBRATION = {
    "default": np.array([0.02, 0.02, 0.02, 1.0, 1.0, 1.0]),
    "rough": np.array([0.18, 0.16, 0.09, 8.5, 5.1, 6.0]),
}
_RATTLE_MPS2, _RATTLE_HZ, _RAW_SAMPLES = 2.0 * ACCEL_LIMIT_MPS2, 730.0, 32
_CHIP = layout(
    position_m=3,
    body_from_imu=4,
    scale=6,
    bias=6,
    vibration=6,
    gyro_limit_rad_s=float,
    tones=TONES,
    tone_hz=float,
    tone=6,  # the amplitude on each axis
    rattling=bool,
    sample=6,
)


class Imu:
    def __init__(self, vehicle: Vehicle, profile: str, turn_rad: Array, rng: np.random.Generator) -> None:
        """`turn_rad` is from the body's axes to the IMU's."""
        self._record = new_record(
            _CHIP,
            position_m=np.array(vehicle.imu_position_m) + rng.uniform(-0.002, 0.002, 3),
            scale=1.0 + rng.uniform(-0.005, 0.005, 6),
            bias=rng.normal(0.0, [0.005] * 3 + [0.05] * 3),
            body_from_imu=quat_exp(turn_rad),
            vibration=_VIBRATION[profile],
            gyro_limit_rad_s=vehicle.gyro_range_rad_s,
        )
        self.position_m, self.body_from_imu, self.scale = views(
            self._record, "position_m body_from_imu scale"
        )
        self._rows = fresh_rows(3)

    def feel(self, tones: Tones) -> None:
        self._record["tones"] = tones.record

    def set_tone(self, hz: float, gyro_rad_s: float, accel_mps2: float) -> None:
        """A sine wave on the gyro's x and y, and on all of the accelerometer."""
        assign(self._record, tone_hz=hz, tone=[gyro_rad_s, gyro_rad_s, 0.0, *[accel_mps2] * 3])

    def rattle(self, rattling: bool) -> None:
        """A shake of twice the accelerometer's range, so that the chip clips its raw samples."""
        self._record["rattling"] = rattling

    def switch(self, rng: np.random.Generator) -> None:
        """To another on the same board: 1.5 cm away, and with errors of its own."""
        bearing_rad = rng.uniform(0.0, 2.0 * math.pi)
        self.position_m += 0.015 * vector(math.cos(bearing_rad), math.sin(bearing_rad), 0.0)
        self.scale[:] = 1.0 + rng.uniform(-0.005, 0.005, 6)
        self._record["bias"] = rng.normal(0.0, [0.01] * 3 + [0.15] * 3)

    def read(self, plant: Plant, t_s: float, noise: Array, row: int) -> tuple[Array, Array]:
        """The gyro and the accelerometer."""
        gyro_rad_s, accel_mps2 = next(self._rows), next(self._rows)
        _read(self._record, plant.record, plant.rotors.record, t_s, noise, row, gyro_rad_s, accel_mps2)
        return gyro_rad_s, accel_mps2


@kernel
def _read(
    chips: Array,
    plants: Array,
    drives: Array,
    t_s: float,
    noise: Array,
    row: int,
    gyro_rad_s: Array,
    accel_mps2: Array,
) -> None:
    chip, plant, drive = chips[0], plants[0], drives[0]
    sample, step_s, speed, whole = chip.sample, plant.effects.step_s, drive.speed, drive.propeller_share
    rate, lever_m = triple(plant.state, 10), subtract(chip.position_m, plant.centre_m)
    turning = add(cross(rate, cross(rate, lever_m)), cross(plant.angular_acceleration_rad_s2, lever_m))
    store(sample, 0, unrotate(chip.body_from_imu, rate))
    store(sample, 3, unrotate(chip.body_from_imu, add(plant.specific_force_mps2, turning)))
    shaking = min(max(max(speed[0], speed[1], speed[2], speed[3]) / 0.4, 0.03), 1.0)
    wave = math.sin(2.0 * math.pi * chip.tone_hz * t_s)
    for i in range(6):
        chip.bias[i] += (2e-4 if i < 3 else 3e-3) * math.sqrt(step_s) * noise[row, IMU_DRIFT + i]
        shake = shaking * chip.vibration[i] * noise[row, IMU + i]
        sample[i] = chip.scale[i] * sample[i] + chip.bias[i] + shake + chip.tone[i] * wave
    if chip.tones.full_hz:
        on = whole[0] > 0.0, whole[1] > 0.0, whole[2] > 0.0, whole[3] > 0.0
        speeds = speed[0] * on[0], speed[1] * on[1], speed[2] * on[2], speed[3] * on[3]
        add_tones(chip.tones, speeds, step_s, sample)
    for i in range(3):
        gyro_rad_s[i] = min(max(sample[i], -chip.gyro_limit_rad_s), chip.gyro_limit_rad_s)
        force_mps2 = sample[3 + i]
        accel_mps2[i] = _rattled(force_mps2, t_s, step_s, i) if chip.rattling else _clipped(force_mps2)


@kernel
def _clipped(force_mps2: float) -> float:
    return min(max(force_mps2, -ACCEL_LIMIT_MPS2), ACCEL_LIMIT_MPS2)


@kernel
def _rattled(force_mps2: float, t_s: float, step_s: float, axis: int) -> float:
    """The mean of the clipped raw samples keeps a third of the true force, and some of the shake."""
    total = 0.0
    for n in range(_RAW_SAMPLES):
        angle_rad = 2.0 * math.pi * (_RATTLE_HZ * (t_s - step_s * n / _RAW_SAMPLES) + axis / 3.0)
        total += _clipped(force_mps2 + _RATTLE_MPS2 * math.sin(angle_rad))
    return total / _RAW_SAMPLES
