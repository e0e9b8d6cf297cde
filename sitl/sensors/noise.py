"""The sensors' noise, drawn ahead for many steps. The order of the draws is part of what a seed means."""

import math

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array

# Where each sensor's standard normal numbers start in a step's row. `OUTLIER` is 0 to 1, or NaN for none.
IMU, IMU_DRIFT, BARO_DRIFT, BARO, COMPASS, RANGE, OUTLIER, GPS, _COLUMNS = 0, 6, 12, 13, 14, 17, 18, 19, 25
_ROWS, _OUTLIER_SHARE = 500, 0.01


class Noise:
    def __init__(self, rng: np.random.Generator) -> None:
        self.table = np.zeros((_ROWS, _COLUMNS))
        self._rng, self._first_step = rng, -_ROWS

    def row(self, step: int, slow_steps: int, gps_steps: int) -> int:
        """That step's row. The slower sensors have numbers only in the steps that they sample."""
        if not 0 <= step - self._first_step < _ROWS:
            self._first_step = step
            _draw(self._rng, self.table, step, slow_steps, gps_steps)
        return step - self._first_step


@kernel
def _draw(rng: np.random.Generator, table: Array, first_step: int, slow_steps: int, gps_steps: int) -> None:
    for row in range(len(table)):
        is_slow = (first_step + row) % slow_steps == 0
        for column in range(OUTLIER if is_slow else BARO_DRIFT):
            table[row, column] = rng.standard_normal()
        table[row, OUTLIER] = rng.random() if is_slow and rng.random() < _OUTLIER_SHARE else math.nan
        for column in range(GPS, _COLUMNS if (first_step + row) % gps_steps == 0 else GPS):
            table[row, column] = rng.standard_normal()
