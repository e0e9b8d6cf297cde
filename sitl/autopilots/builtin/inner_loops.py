"""The rate loop and the allocator, which behave as PX4's do. A recorded trace holds them to that."""

import math

import numpy as np

from mavlink_bridge.px4.allocator import allocate
from mavlink_bridge.px4.gyro_filters import RATE, SLOPE, GyroFilters, advance, time_constant_s
from mavlink_bridge.px4.mixer import Values, mixing_matrix
from mavlink_bridge.px4.rate_loop import Gains, integrate
from sitl.physics.plant import STEP_S
from spinhold.compiled import kernel
from spinhold.records import Record, assign, layout, new_record, views
from spinhold.rotations import Array, dot
from spinhold.thrust_curve import output_of_thrust

_RELOAD_PERIOD_S = 1.0
_INTEGRAL, _TORQUE, _UNALLOCATED = range(3)  # the rows of the memory
_LOOPS = layout(
    gains=layout(**dict.fromkeys(Gains._fields, 3)),
    filters=layout(sections=(3, 5), slope_share=float, step_s=float),
    yaw_lag_s=float,
    curve=float,
    mix=(4, 4),
    unmix=(4, 4),
    airmode=int,
    filtered=(3, 9),
    memory=(3, 3),
    setpoint=4,  # three rates and a thrust
    wrench=4,
)


class InnerLoops:
    def __init__(
        self, values: Values, allocator_reloads_in_flight: bool = True, step_s: float = STEP_S
    ) -> None:
        self.record = new_record(_LOOPS)
        self.setpoint, self._memory = views(self.record, "setpoint memory")
        self.stale = False  # then `reload` has work to do
        self._values, self._always_reloads, self._step_s = values, allocator_reloads_in_flight, step_s
        self._allowed_s = -math.inf
        self._gains_stale = self._allocator_stale = False
        self._load()
        self._load_allocator()

    def parameters_changed(self) -> None:
        self.stale = self._gains_stale = True

    def reload(self, t_s: float, flying: bool) -> None:
        if self._gains_stale and t_s >= self._allowed_s:
            # As PX4's rate-limited subscription does: after a quiet time two reloads, then one a second.
            self._allowed_s = max(self._allowed_s + _RELOAD_PERIOD_S, t_s)
            self._gains_stale, self._allocator_stale = False, True
            self._load()
        if self._allocator_stale and (self._always_reloads or not flying):
            self._load_allocator()
        self.stale = self._gains_stale or self._allocator_stale

    def _load(self) -> None:
        values = self._values
        assign(
            self.record,
            gains=tuple(Gains.of(values)),
            filters=tuple(GyroFilters.of(values, self._step_s)),
            yaw_lag_s=time_constant_s(values.get("MC_YAW_TQ_CUTOFF", 0.0)),
            curve=values["THR_MDL_FAC"],
        )

    def _load_allocator(self) -> None:
        mix, self._allocator_stale = mixing_matrix(self._values), False
        assign(self.record, mix=mix, unmix=np.linalg.pinv(mix), airmode=self._values["MC_AIRMODE"])


@kernel
def follow_rates(loops: Record, gyro_rad_s: Array, flying: bool, outputs: Array) -> None:
    """Fill in the motor outputs, in steps of a thousandth."""
    gains, filtered, setpoint, dt_s = loops.gains, loops.filtered, loops.setpoint, loops.filters.step_s
    integral, torque, unallocated = loops.memory[_INTEGRAL], loops.memory[_TORQUE], loops.memory[_UNALLOCATED]
    advance(loops.filters, filtered, gyro_rad_s, dt_s)
    wrench = loops.wrench
    wrench[3] = setpoint[3]
    for i in range(3):
        error = setpoint[i] - filtered[i, RATE]
        wanted = (
            gains.p[i] * error + integral[i] - gains.d[i] * filtered[i, SLOPE] + gains.ff[i] * setpoint[i]
        )
        torque[i] += (wanted - torque[i]) * dt_s / (dt_s + (loops.yaw_lag_s if i == 2 else 0.0))
        wrench[i] = torque[i]
        if not flying:
            integral[i] = 0.0
        elif abs(unallocated[i]) < 1e-3 or unallocated[i] * error < 0.0:
            integral[i] = integrate(gains, i, integral[i], error, dt_s)
    motors = allocate(loops.mix, loops.airmode, wrench)
    for i in range(3):
        unallocated[i] = wrench[i] - dot(loops.unmix[i], motors)
    exact = output_of_thrust(motors, loops.curve)
    for i in range(4):
        outputs[i] = np.rint(exact[i] * 1000.0) / 1000.0 if flying else 0.0
