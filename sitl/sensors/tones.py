"""Vibration as rotors make it: a tone at each one's speed, which swells where the frame resonates."""

import math
from typing import Any, NamedTuple

import numpy as np

from sitl.physics.body import STEP_S
from spinhold.compiled import kernel
from spinhold.rotations import Array

_SWELL, _RESONANCE_WIDTH = 3.0, 0.08  # times the tone at the resonance; its half-width, as a share of it


class Shake(NamedTuple):
    full_hz: float  # a rotor's full speed
    hover_speed: float  # as a share of that
    resonance_hz: float
    gyro_rad_s: float  # the most RMS that a sample shows in a hover, away from the resonance
    accel_mps2: float


class Tones:
    def __init__(self, shake: Shake, rng: np.random.Generator) -> None:
        self._shake = tuple(shake)
        self._phases_rad = rng.uniform(0.0, 2.0 * math.pi, (4, 6))  # of each rotor, on each of the IMU's axes

    def sample(self, speeds: Array) -> Array:
        """For the gyro's three axes and the accelerometer's."""
        return _sample(self._shake, self._phases_rad, speeds)


@kernel
def _sample(numbers: Any, phases_rad: Array, speeds: Array) -> Array:
    """A real IMU path gives each tone's mean over the step, so a fast one is weakened and folds down."""
    shake, sample = Shake(*numbers), np.zeros(6)
    weakening = max(math.pi * shake.full_hz * shake.hover_speed * STEP_S, 1.0)  # in a hover, at the least
    for i in range(4):
        hz = shake.full_hz * speeds[i]
        half_rad = math.pi * hz * STEP_S
        swell = 1.0 + (_SWELL - 1.0) / (1.0 + ((hz / shake.resonance_hz - 1.0) / _RESONANCE_WIDTH) ** 2)
        size = (
            (speeds[i] / shake.hover_speed) ** 2 * swell * weakening * np.sinc(hz * STEP_S) / math.sqrt(2.0)
        )
        for axis in range(6):
            level = shake.gyro_rad_s if axis < 3 else shake.accel_mps2
            sample[axis] += level * size * math.sin(phases_rad[i, axis] + half_rad)
            phases_rad[i, axis] += 2.0 * half_rad
    return sample
