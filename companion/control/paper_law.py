"""The published law, as a baseline: its own gains and fixed lean, no look-ahead, and a clipped allocation.

Its misprints are mended, and it is retuned as its authors would: docs/method.md says how.
"""

import math

import numpy as np

from companion.control.allocation import allocate_clipped
from companion.control.attitude import angle_between, reduced_attitude_law
from companion.control.expected_rate import ExpectedRate
from companion.control.law import SETTLED_RAD, AnySetpoint, Takeover
from companion.control.position import wobble
from companion.model.airframe import Airframe, AirframeNumbers, free_torque, response_s
from companion.model.relaxed_hover import hover_at_lean
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, dot, norm, rotate, unrotate, vector

_LEAN = 0.15
_POSITION_P, _POSITION_D, _POSITION_I = np.array([[1.0, 1.0, 10.0], [2.0, 2.0, 8.0], [0.2, 0.2, 0.5]])
_INTEGRAL_PER_S = 0.05, 0.5  # the attitude's I over its P: before the spin, and in it
_MAX_TILT_RAD, _MAX_VERTICAL_MPS2 = 0.42, 4.0


class PaperLaw:
    def __init__(self, model: VehicleModel, takeover: Takeover) -> None:
        self.settled, self.idles_one, self.idle_motor = False, True, takeover.failed_motor
        self.expected_rad_s = takeover.rate_rad_s.copy()
        self._model, self._t_s, self._failed = model, takeover.t_s, takeover.failed_motor - 1
        self._hover = hover_at_lean(model.airframe, takeover.failed_motor, _LEAN)
        self._high_n = model.airframe.max_thrust_n * (np.arange(4) != takeover.failed_motor - 1)
        self._integrals = np.zeros((2, 3))  # of the position's error, and of the attitude's
        self._expected = ExpectedRate(model, takeover)

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        return None

    def carry_on(self, estimate: AnyEstimate) -> Array | None:
        return None

    def update(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> Array:
        model, attitude, rate_rad_s = self._model, estimate.world_from_body, estimate.rate_rad_s
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        # The lean fades in as the spin builds up.
        lean = _LEAN * min(max((rate_rad_s.item(2) / self._hover.spin_rad_s - 0.3) / 0.45, 0.0), 1.0)
        axis = np.array([*(lean * self._hover.toward), math.sqrt(1.0 - lean * lean)])
        force_mps2 = self._force(estimate, setpoint, axis, dt_s)
        wrench, astray_rad = _wrench(
            model.numbers, attitude, rate_rad_s, force_mps2, axis, self._integrals[1], dt_s
        )
        self.settled = astray_rad < SETTLED_RAD
        effectiveness, failed, fourth_n = model.airframe.effectiveness, self._failed, setpoint.fourth_rotor_n
        thrusts_n = allocate_clipped(
            effectiveness, wrench - fourth_n * effectiveness[:, failed], self._high_n
        )
        thrusts_n[failed], self.idles_one = fourth_n, not fourth_n
        self.idle_motor = 0 if fourth_n else failed + 1
        self.expected_rad_s = self._expected.after(thrusts_n, estimate, delay_s)
        return thrusts_n

    def _force(self, estimate: AnyEstimate, setpoint: AnySetpoint, axis: Array, dt_s: float) -> Array:
        ripple_m, ripple_mps = wobble(estimate.world_from_body, axis, dot(estimate.rate_rad_s, axis))
        known = np.array([estimate.horizontal_valid, estimate.horizontal_valid, True])
        error_m = (setpoint.position_m - estimate.position_m + ripple_m) * known
        error_mps = (setpoint.velocity_mps - estimate.velocity_mps + ripple_mps) * known
        self._integrals[0] += error_m * dt_s
        force = _POSITION_P * error_m + _POSITION_D * error_mps + _POSITION_I * self._integrals[0]
        force += setpoint.acceleration_mps2
        force[2] = min(max(force[2], -_MAX_VERTICAL_MPS2), _MAX_VERTICAL_MPS2) - GRAVITY_MPS2
        force[:2] *= min(1.0, -force[2] * math.tan(_MAX_TILT_RAD) / (math.hypot(*force[:2]) + 1e-9))
        return force


@kernel
def _wrench(
    numbers: AirframeNumbers,
    attitude: Array,
    rate: Array,
    force_mps2: Array,
    axis: Array,
    integral_rad_s2: Array,
    dt_s: float,
) -> tuple[Array, float]:
    """Thrust and torque by P 200 and D 30 at a lag of 30 ms, and the angle that the axis is off."""
    airframe, down = Airframe(*numbers), unrotate(attitude, -force_mps2 / norm(force_mps2))
    gain_p, gain_d = 0.18 / response_s(airframe) ** 2, 0.9 / response_s(airframe)
    gain_i = gain_p * max(_INTEGRAL_PER_S[0], _INTEGRAL_PER_S[1] * math.hypot(axis[0], axis[1]) / _LEAN)
    integral_rad_s2[0] -= gain_i * (down[1] - axis[1]) * dt_s
    integral_rad_s2[1] += gain_i * (down[0] - axis[0]) * dt_s
    acceleration = reduced_attitude_law(down, axis, rate, gain_p, gain_d) + integral_rad_s2
    torque = airframe.inertia_kg_m2 * acceleration - free_torque(airframe, rate, np.zeros(4))
    thrust_n = -airframe.mass_kg * force_mps2[2] / max(rotate(attitude, vector(0.0, 0.0, 1.0))[2], 0.7)
    return np.array([thrust_n, torque[0], torque[1], 0.0]), angle_between(down, axis)
