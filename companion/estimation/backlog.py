"""The measurements that wait, oldest first, until the filter's horizon reaches them."""

import math
from enum import IntEnum

import numpy as np

from spinhold.records import Record, layout
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

MAX_LAG_S, USUAL_STEP_S = 0.4, 0.004
_LAG_MEMORY = 500  # the horizon waits for the latest source of so many IMU samples
_MOST = 1024
# A row has the fields of its kind's sample, by their own names.
_ROW = layout(
    t_s=float,
    kind=int,
    range_m=float,
    altitude_m=float,
    latitude_deg=float,
    longitude_deg=float,
    north_mps=float,
    east_mps=float,
    accuracy_m=float,
    world_from_body=4,
    position_m=3,
    epoch=int,
    sigma_m=float,
    time_offset_s=float,
)


class Measured(IntEnum):
    NOTHING = 0
    RANGE = 1
    BAROMETER = 2
    GPS = 3
    ATTITUDE = 4
    VISION = 5
    # The IMU's own, by where the vehicle is.
    AT_ORIGIN = 6
    AT_REST = 7
    NEAR_GROUND = 8
    ALOFT = 9


class Backlog(Struct):
    lag_s: float  # of the horizon
    _next_lag_s: float
    _count: int
    _order: Array = array(_MOST + 1, np.int16)  # of the rows: those that wait, then those that are free
    _rows: Array = array(_MOST + 1, _ROW)

    def __init__(self) -> None:
        self._order = np.arange(_MOST + 1)

    @shared
    def add(self, kind: Measured, t_s: float, now_s: float) -> Record:
        """The row to fill. It is never fused if it is too far from the present, or the backlog is full."""
        order, place = self._order, self._count
        index, age_s = order[place], now_s - t_s
        if abs(age_s) < MAX_LAG_S and place < _MOST:
            self._next_lag_s = max(self._next_lag_s, age_s + USUAL_STEP_S)
            self.lag_s = max(self.lag_s, self._next_lag_s)
            while place and self._rows[order[place - 1]].t_s > t_s:
                order[place] = order[place - 1]
                place -= 1
            order[place] = index
            self._count += 1
        row = self._rows[index]
        row.t_s, row.kind = t_s, kind.value
        return row

    @property
    @shared
    def oldest_s(self) -> float:
        return self._rows[self._order[0]].t_s if self._count else math.inf

    @shared
    def take(self) -> Record:
        """The oldest. Its row holds until the next `add`."""
        order, index = self._order, self._order[0]
        self._count -= 1
        for place in range(self._count):
            order[place] = order[place + 1]
        order[self._count] = index
        return self._rows[index]

    @shared
    def forget_old_lags(self, samples: int) -> None:
        if samples % _LAG_MEMORY == 0:
            self.lag_s, self._next_lag_s = self._next_lag_s, 0.0
