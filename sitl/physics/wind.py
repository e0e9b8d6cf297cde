"""The wind."""

import math

import numpy as np
from pydantic import Field

from sitl.physics.body import STEP_S
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.settings import Settings

_GUST_STEPS, _GUST_S, _DRAWN_AHEAD = 5, 2.0, 256


class Wind(Settings):
    speed_mps: float = Field(0.0, ge=0, le=20)
    gust_mps: float | None = Field(None, ge=0, le=10)


class WindField:
    """A steady wind from a drawn direction, with gusts as first-order noise."""

    def __init__(
        self, speed_mps: float, gust_mps: float | None, rng: np.random.Generator, step_s: float = STEP_S
    ) -> None:
        direction_rad = rng.uniform(0, 2 * math.pi)
        self._steady_mps = speed_mps * np.array([math.cos(direction_rad), math.sin(direction_rad), 0.0])
        self._sigma_mps = (0.2 * speed_mps if gust_mps is None else gust_mps) * np.array([1.0, 1.0, 0.5])
        self._gust, self._rng = rng.standard_normal(3), rng
        self._keep = math.exp(-_GUST_STEPS * step_s / _GUST_S)
        self._wind_mps = self._steady_mps
        self._coming: list[Array] = []  # the next one last

    @property
    def now_mps(self) -> Array:
        return self._wind_mps

    def step(self, steps: int) -> Array:
        if steps % _GUST_STEPS == 0:
            if not self._coming:
                gusts = _wander(self._gust, self._keep, self._rng.standard_normal((_DRAWN_AHEAD, 3)))
                self._coming = list(self._steady_mps + self._sigma_mps * gusts)[::-1]
            self._wind_mps = self._coming.pop()
        return self._wind_mps


@kernel
def _wander(gust: Array, keep: float, noise: Array) -> Array:
    """Turns each row of noise into the gust that it leads to."""
    for row in range(len(noise)):
        for i in range(3):
            noise[row, i] = gust[i] = keep * gust[i] + math.sqrt(1 - keep * keep) * noise[row, i]
    return noise
