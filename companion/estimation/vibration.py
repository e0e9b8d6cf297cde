"""Measures how hard the IMU shakes, and says how far to doubt it."""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array

_QUIET_M2PS4, _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S = 4.0, 0.2, 5.0


class Vibration:
    def __init__(self) -> None:
        self.agitation = 0.0  # how fast the IMU's errors may be changing
        self._variance_m2ps4 = 0.0  # of one accelerometer sample
        self._memory = np.zeros(6)

    @property
    def accel_noise(self) -> float:
        """As a density, with a margin."""
        return 0.002 + 0.008 * self._variance_m2ps4

    @property
    def sideways_smoothing_s(self) -> float:
        """Across the thrust there is only drag, which changes slowly: under heavy vibration, average it."""
        return min(max(self._variance_m2ps4 - _QUIET_M2PS4, 0.0) * _SMOOTHING_S_PER_M2PS4, _MAX_SMOOTHING_S)

    @property
    def sideways_noise(self) -> float:
        """What is left of `accel_noise` after that smoothing."""
        return 0.002 + 0.008 * min(self._variance_m2ps4, _QUIET_M2PS4)

    def update(self, rate_rad_s: Array, accel_mps2: Array, dt_s: float) -> None:
        self._variance_m2ps4, self.agitation = _update(self._memory, rate_rad_s, accel_mps2, dt_s)


@kernel
def _update(memory: Array, rate_rad_s: Array, accel_mps2: Array, dt_s: float) -> tuple[float, float]:
    """`memory` has the last acceleration, its mean squared step, the last yaw rate and its smoothed slope."""
    step = 0.0
    for i in range(3):
        step += (accel_mps2[i] - memory[i]) ** 2 / 3.0
        memory[i] = accel_mps2[i]
    memory[3] += min(dt_s / 0.5, 1.0) * (step - memory[3])
    memory[5] += min(dt_s / 0.2, 1.0) * ((rate_rad_s[2] - memory[4]) / dt_s - memory[5])
    memory[4] = rate_rad_s[2]
    # The board averages neighbouring samples, so the noise is larger than the steps between them suggest.
    return 2.0 * memory[3], min(1e-3 * memory[5] ** 2, 1.0)
