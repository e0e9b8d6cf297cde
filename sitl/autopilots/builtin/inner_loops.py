"""The rate loop and the allocator, which behave as PX4's do. A recorded trace holds them to that."""

import math
from typing import Any

import numpy as np

from mavlink_bridge.px4.allocator import allocate
from mavlink_bridge.px4.gyro_filters import RATE, SLOPE, GyroFilters, advance, time_constant_s
from mavlink_bridge.px4.mixer import Values, mixing_matrix
from mavlink_bridge.px4.rate_loop import Gains, integrate
from sitl.physics.plant import STEP_S
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot
from spinhold.thrust_curve import output_of_thrust

_RELOAD_PERIOD_S = 1.0
_INTEGRAL, _TORQUE, _UNALLOCATED = range(3)  # the rows of the memory


class InnerLoops:
    def __init__(self, values: Values, allocator_reloads_in_flight: bool = True) -> None:
        self._values, self._always_reloads = values, allocator_reloads_in_flight
        self._filtered, self._memory = np.zeros((3, 9)), np.zeros((3, 3))
        self._allowed_s = -math.inf
        self._stale = self._allocator_stale = False
        self._load()
        self._load_allocator()

    def parameters_changed(self) -> None:
        self._stale = True

    def step(self, t_s: float, gyro_rad_s: Array, setpoint: Array, flying: bool) -> Array:
        """Motor outputs for a setpoint of three rates and a thrust."""
        if self._stale and t_s >= self._allowed_s:
            # As PX4's rate-limited subscription does: after a quiet time two reloads, then one a second.
            self._allowed_s = max(self._allowed_s + _RELOAD_PERIOD_S, t_s)
            self._stale, self._allocator_stale = False, True
            self._load()
        if self._allocator_stale and (self._always_reloads or not flying):
            self._load_allocator()
        state = self._filtered, self._memory
        thrusts = _step(self._loop, self._allocator, state, gyro_rad_s, setpoint, flying)
        return np.rint(output_of_thrust(thrusts, self._curve) * 1000.0) / 1000.0

    def _load(self) -> None:
        values = self._values
        yaw_lag_s = time_constant_s(values.get("MC_YAW_TQ_CUTOFF", 0.0))
        self._loop = tuple(Gains.of(values)), tuple(GyroFilters.of(values, STEP_S)), yaw_lag_s
        self._curve = float(values["THR_MDL_FAC"])

    def _load_allocator(self) -> None:
        mix, self._allocator_stale = mixing_matrix(self._values), False
        self._allocator = mix, np.linalg.pinv(mix), int(self._values["MC_AIRMODE"])


@kernel
def _step(
    loop: tuple[Any, Any, float],
    allocator: tuple[Array, Array, int],
    state: tuple[Array, Array],
    gyro_rad_s: Array,
    setpoint: Array,
    flying: bool,
) -> Array:
    gains, (filtered, memory), (mix, unmix, airmode) = Gains(*loop[0]), state, allocator
    integral, torque, unallocated = memory[_INTEGRAL], memory[_TORQUE], memory[_UNALLOCATED]
    advance(GyroFilters(*loop[1]), filtered, gyro_rad_s, STEP_S)
    wrench = setpoint.copy()
    for i in range(3):
        error = setpoint[i] - filtered[i, RATE]
        wanted = (
            gains.p[i] * error + integral[i] - gains.d[i] * filtered[i, SLOPE] + gains.ff[i] * setpoint[i]
        )
        torque[i] += (wanted - torque[i]) * STEP_S / (STEP_S + (loop[2] if i == 2 else 0.0))
        wrench[i] = torque[i]
        if not flying:
            integral[i] = 0.0
        elif abs(unallocated[i]) < 1e-3 or unallocated[i] * error < 0.0:
            integral[i] = integrate(gains, i, integral[i], error, STEP_S)
    motors = allocate(mix, airmode, wrench)
    for i in range(3):
        unallocated[i] = wrench[i] - dot(unmix[i], motors)
    return motors
