"""Flies another package's control law, and gives the bridge what that law need not know of."""

from collections.abc import Callable
from typing import Any

import numpy as np

from companion.control.expected_rate import ExpectedRate
from companion.control.law import AnySetpoint, Setpoint, Takeover
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate, Estimate
from spinhold.rotations import Array, tilt_rad

_UPRIGHT_RAD = 0.6  # above the lean of any steady spin


class PluginLaw:
    def __init__(self, make: Callable[[int], Any], model: VehicleModel, takeover: Takeover) -> None:
        """`make` gives the law for a failed motor. That waits for `update`, where an error is survived."""
        self.settled, self.idles_one, self.idle_motor = False, True, takeover.failed_motor
        self.expected_rad_s = takeover.rate_rad_s.copy()
        self._make, self._model, self._expected = make, model, ExpectedRate(model, takeover)
        self._law: Any = None

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        return None

    def carry_on(self, estimate: AnyEstimate) -> Array | None:
        return None

    def update(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> Array:
        if self._law is None:
            self._law = self._make(self.idle_motor)
        given = estimate if isinstance(estimate, Estimate) else estimate.snapshot()
        aim = setpoint.position_m.copy(), setpoint.velocity_mps.copy(), setpoint.acceleration_mps2.copy()
        thrusts_n = np.array(self._law.update(given, Setpoint(*aim)), float).reshape(4)
        if not np.isfinite(thrusts_n).all():
            raise FloatingPointError("a thrust is not finite")
        thrusts_n = thrusts_n.clip(0.0, self._model.airframe.max_thrust_n)
        thrusts_n[self.idle_motor - 1] = 0.0
        self.settled = tilt_rad(estimate.world_from_body) < _UPRIGHT_RAD
        self.expected_rad_s = self._expected.after(thrusts_n, estimate, delay_s)
        return thrusts_n
