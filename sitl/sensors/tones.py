"""Vibration as rotors make it: a tone at each one's speed, which swells where the frame resonates."""

import math
from typing import Any, NamedTuple

import numpy as np

from sitl.physics.body import STEP_S
from spinhold.compiled import kernel
from spinhold.records import Record, layout, new_record
from spinhold.rotations import Array

_SWELL, _RESONANCE_WIDTH = 3.0, 0.08  # times the tone at the resonance; its half-width, as a share of it


class Shake(NamedTuple):
    full_hz: float  # a rotor's full speed
    hover_speed: float  # as a share of that
    resonance_hz: float
    gyro_rad_s: float  # the most RMS that a sample shows in a hover, away from the resonance
    accel_mps2: float


# Each rotor's angle, and the cosine and sine of its own phase on each of the IMU's axes.
TONES = layout(**dict.fromkeys(Shake._fields, float), angles_rad=4, cosines=(4, 6), sines=(4, 6))


class Tones:
    def __init__(self, shake: Shake, rng: np.random.Generator) -> None:
        phases_rad = rng.uniform(0.0, 2.0 * math.pi, (4, 6))
        self.record = new_record(
            TONES, **shake._asdict(), cosines=np.cos(phases_rad), sines=np.sin(phases_rad)
        )

    def sample(self, speeds: Array) -> Array:
        """For the gyro's three axes and the accelerometer's."""
        sample = np.zeros(6)
        add_tones(self.record[0], speeds, STEP_S, sample)
        return sample


@kernel
def add_tones(tones: Record, speeds: Any, step_s: float, sample: Array) -> None:
    """A real IMU path gives each tone's mean over the step, so a fast one is weakened and folds down."""
    weakening = max(math.pi * tones.full_hz * tones.hover_speed * step_s, 1.0)  # in a hover, at the least
    for i in range(4):
        hz = tones.full_hz * speeds[i]
        half_rad = math.pi * hz * step_s
        swell = 1.0 + (_SWELL - 1.0) / (1.0 + ((hz / tones.resonance_hz - 1.0) / _RESONANCE_WIDTH) ** 2)
        mean = math.sin(half_rad) / half_rad if half_rad else 1.0
        size = (speeds[i] / tones.hover_speed) ** 2 * swell * weakening * mean / math.sqrt(2.0)
        sine, cosine = math.sin(tones.angles_rad[i] + half_rad), math.cos(tones.angles_rad[i] + half_rad)
        tones.angles_rad[i] = (tones.angles_rad[i] + 2.0 * half_rad) % (2.0 * math.pi)
        for axis in range(6):
            level = tones.gyro_rad_s if axis < 3 else tones.accel_mps2
            sample[axis] += level * size * (sine * tones.cosines[i, axis] + cosine * tones.sines[i, axis])
