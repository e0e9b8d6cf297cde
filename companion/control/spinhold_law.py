"""Our law: the planner recovers, then the position loop and the attitude law hold, on a predicted state."""

import math

import numpy as np

from companion.control.attitude import angle_between
from companion.control.inner_loop import InnerLoop
from companion.control.law import SETTLED_RAD, Setpoint, Takeover
from companion.control.position import position_loop
from companion.control.recovery import improve_plan, new_plan
from companion.model.relaxed_hover import MAX_LEAN, MIN_LEAN, RelaxedHover
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, rotate, unrotate, vector

_BRAKING_RAD_PER_MPS, _MAX_BRAKING_RAD = 0.5, 0.42
_UPSET_RAD = 0.95
_SPUN_UP = 0.75  # of the hover's spin
_HANDOVER_S, _USUAL_STEP_S = 0.1, 0.004
_CROWDED = 0.8  # of the gyro's range


class SpinholdLaw:
    def __init__(
        self, model: VehicleModel, takeover: Takeover, hover: RelaxedHover, spin_share: float
    ) -> None:
        self.settled = False
        self._model, self._hover, self._spin_share = model, hover, spin_share
        self._failed, self._t_s = takeover.failed_motor - 1, takeover.t_s
        good = np.arange(4) != self._failed
        self._hover_speeds = np.sqrt(hover.thrusts_n.clip(1e-3) / model.airframe.max_thrust_n) * good
        self._lean, self._toward = hover.lean, hover.toward.tolist()
        self._inner = InnerLoop(model, takeover.rate_rad_s, takeover.speeds, takeover.targets)
        self._inner.high_n[:] = model.airframe.max_thrust_n * good
        self._aimed = False
        self._thrusts_n: Array | None = None  # for the present sample, once `react` has seen it
        self._integral_mps2 = np.zeros(3)
        self._plan = new_plan(np.minimum(1.3 * self._hover_speeds, 1.0))
        self._start_z_m: float | None = None

    @property
    def expected_rad_s(self) -> Array:
        return self._inner.expected_rad_s

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        if self._aimed and self._thrusts_n is None:
            self._thrusts_n = self._inner.react(t_s, gyro_rad_s)
        return self._thrusts_n

    def update(self, estimate: Estimate, setpoint: Setpoint, delay_s: float) -> Array:
        thrusts_n, self._thrusts_n = self.react(estimate.t_s, estimate.rate_rad_s), None
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        axis = self._govern_spin(estimate.rate_rad_s.item(2), dt_s, setpoint.stop_spin)
        force_mps2 = position_loop(
            setpoint.position_m - estimate.position_m,
            setpoint.velocity_mps - estimate.velocity_mps,
            setpoint.acceleration_mps2,
            estimate.horizontal_valid,
            estimate.world_from_body,
            estimate.rate_rad_s,
            axis,
            self._integral_mps2,
            self._model.tuning.loop.position_rad_s,
            dt_s if self.settled else 0.0,
        )
        astray_rad, tilt_rad = _axis_angles(estimate.world_from_body, axis, force_mps2)
        inner, self._aimed = self._inner, True
        self.settled = astray_rad < SETTLED_RAD and not inner.planned_share
        self._share_out(tilt_rad, estimate.rate_rad_s.item(2), dt_s, setpoint.stop_spin)
        full_n = self._model.airframe.max_thrust_n
        inner.low_n[self._failed] = 0.0 if setpoint.stop_spin else setpoint.fourth_rotor_n
        inner.high_n[self._failed] = full_n if setpoint.stop_spin else setpoint.fourth_rotor_n
        inner.aim(estimate, force_mps2, axis, setpoint.stop_spin, delay_s)
        if thrusts_n is None:  # the first sample, for which nothing was prepared
            self._recover(estimate, setpoint, delay_s, 0.0)
            thrusts_n = inner.react(estimate.t_s, estimate.rate_rad_s)
        self._recover(estimate, setpoint, delay_s + _USUAL_STEP_S, dt_s)
        return thrusts_n

    def _recover(self, estimate: Estimate, setpoint: Setpoint, ahead_s: float, dt_s: float) -> None:
        """While the planner has a share, plan from where the next command will find the vehicle."""
        inner, model, hover = self._inner, self._model, self._hover
        if not inner.planned_share:
            return
        speeds, attitude, rate_rad_s = inner.look_ahead(ahead_s)
        error_mps = setpoint.velocity_mps - estimate.velocity_mps
        down = unrotate(attitude, _braking_down(error_mps, estimate))
        z_m, wanted_sink_mps = estimate.position_m.item(2), max(setpoint.velocity_mps.item(2), 0.0)
        start_z_m = z_m if self._start_z_m is None else self._start_z_m + wanted_sink_mps * dt_s
        self._start_z_m = max(start_z_m, z_m - 0.5)
        sink_mps = estimate.velocity_mps.item(2) - wanted_sink_mps
        improve_plan(
            (model.numbers, tuple(model.tuning.planner)),
            self._plan,
            dt_s,
            (down, rate_rad_s, speeds, sink_mps, z_m - self._start_z_m, model.missed_rad_s2),
            (self._axis(hover.lean), hover.spin_rad_s, self._hover_speeds),
        )
        inner.planned_targets = self._plan[0]

    def _share_out(self, tilt_rad: float, yaw_rate_rad_s: float, dt_s: float, stopping: bool) -> None:
        """The planner flies until the axis is near the vertical and the spin is up, and again in an upset."""
        inner, spin_share = self._inner, yaw_rate_rad_s / self._hover.spin_rad_s
        if stopping:
            inner.planned_share = 0.0
        elif tilt_rad > _UPSET_RAD:
            inner.planned_share = 1.0
        elif inner.planned_share < 1.0 or (
            tilt_rad < SETTLED_RAD + _MAX_BRAKING_RAD and spin_share > _SPUN_UP
        ):
            inner.planned_share, self._start_z_m = max(0.0, inner.planned_share - dt_s / _HANDOVER_S), None

    def _govern_spin(self, yaw_rate_rad_s: float, dt_s: float, stopping: bool) -> Array:
        """The body's spin axis. More lean loads the opposite rotor, whose drag slows the spin."""
        share = yaw_rate_rad_s / self._hover.spin_rad_s
        used = abs(yaw_rate_rad_s) / self._model.vehicle.gyro_range_rad_s
        if self.settled and share > _SPUN_UP and not stopping:
            self._lean = min(max(self._lean + 0.3 * (used - self._spin_share) * dt_s, MIN_LEAN), MAX_LEAN)
        lean = min(self._lean + max(0.0, used - _CROWDED), MAX_LEAN)
        return self._axis(lean * min(max((share - 0.3) / (_SPUN_UP - 0.3), 0.0), 1.0))

    def _axis(self, lean: float) -> Array:
        return np.array((lean * self._toward[0], lean * self._toward[1], math.sqrt(1.0 - lean * lean)))


@kernel
def _axis_angles(world_from_body: Array, axis: Array, force_mps2: Array) -> tuple[float, float]:
    """From where the spin axis should point, and from the vertical."""
    axis_world = rotate(world_from_body, axis)
    return angle_between(axis_world, -force_mps2), math.acos(min(max(axis_world[2], -1.0), 1.0))


def _braking_down(error_mps: Array, estimate: Estimate) -> Array:
    """The planner's vertical leans against the sideways speed that the first tilt gives the vehicle."""
    speed_mps = math.hypot(error_mps[0], error_mps[1]) + 1e-9
    lean_rad = min(_BRAKING_RAD_PER_MPS * speed_mps, _MAX_BRAKING_RAD) if estimate.horizontal_valid else 0.0
    scale = -math.sin(lean_rad) / speed_mps
    return vector(scale * error_mps[0], scale * error_mps[1], math.cos(lean_rad))
