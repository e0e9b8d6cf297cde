"""Our law: the planner recovers, then the position loop and the attitude law hold, on a predicted state."""

import math

import numpy as np

from companion.control.attitude import angle_between
from companion.control.bounds import Bounds
from companion.control.flare import Flare
from companion.control.headroom import dead_motor_thrust_n
from companion.control.inner_loop import InnerLoop
from companion.control.law import SETTLED_RAD, Setpoint, Takeover
from companion.control.position import position_loop
from companion.control.recovery import MOST_DROP_M, first_plan, improve_plan
from companion.model.relaxed_hover import AMPLE_MARGIN
from companion.model.tuning import AMPLE_SPIN_RAD_S
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, norm, rotate, unrotate, vector

_BRAKING_RAD_PER_MPS, _MAX_BRAKING_RAD = 0.5, 0.42
_FALLING_MPS = 1.0
_UPSET_RAD = 0.95
_IDLE_SHARE = 0.004
_SPUN_UP = 0.75  # of the hover's spin
_HANDOVER_S, _USUAL_STEP_S = 0.1, 0.004
# Sinking this much faster than it should calls the planner. Short of thrust, it stays down to the second.
_SAGGING_MPS, _CAUGHT_MPS = 0.6, 0.15
_RETURNS_PER_S, _MOST_RETURN_MPS = 1.1, 2.0
# Of the torque that the model misses now, the share that the planner expects to last. Much of it is the
# airflow's, which turns round the body.
_LASTING = np.array([0.5, 0.5, 0.0])
# With its rotors at full, steering costs lift now and pays only after the plan's end. So once the vehicle is
# upright, the tilt weighs this many times more, or the spin axis would wander off.
_UPRIGHT_TILT = 10.0
_REVIEW_S = 0.2


class SpinholdLaw:
    def __init__(self, model: VehicleModel, takeover: Takeover) -> None:
        self.settled = False
        self._model, self._failed, self._t_s = model, takeover.failed_motor - 1, takeover.t_s
        self._bounds = Bounds(model, takeover)
        self._review(takeover.t_s)
        self._lean, self._toward = self._hover.lean, self._hover.toward.tolist()
        self._inner = InnerLoop(model, takeover.rate_rad_s, takeover.speeds, takeover.targets)
        self._inner.high_n[:] = model.airframe.max_thrust_n * self._bounds.working
        self._aimed = self._upright = False
        self._idle: int | None = self._failed
        self._thrusts_n: Array | None = None  # for the present sample, once `react` has seen it
        self._integral_mps2 = np.zeros(3)
        self._plan = first_plan(self._hover_speeds, self._bounds.opposite - 1)
        self._start_z_m: float | None = None

    @property
    def idles_one(self) -> bool:
        return self._idle == self._failed

    @property
    def idle_motor(self) -> int:
        return 0 if self._idle is None else self._idle + 1

    @property
    def expected_rad_s(self) -> Array:
        return self._inner.expected_rad_s

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        if self._aimed and self._thrusts_n is None:
            self._thrusts_n = self._command(t_s, gyro_rad_s)
        return self._thrusts_n

    def carry_on(self, estimate: Estimate) -> Array | None:
        thrusts_n = self._thrusts_n
        if thrusts_n is None or self._inner.planned_share:
            return None
        self._thrusts_n = None
        self._inner.follow(estimate)
        return thrusts_n

    def update(self, estimate: Estimate, setpoint: Setpoint, delay_s: float) -> Array:
        thrusts_n, self._thrusts_n = self.react(estimate.t_s, estimate.rate_rad_s), None
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        if estimate.t_s - self._reviewed_s > _REVIEW_S:
            self._review(estimate.t_s)
        flare = Flare(self._model, estimate, setpoint)
        axis = self._govern_spin(estimate, flare, dt_s)
        force_mps2 = position_loop(
            (
                setpoint.position_m - estimate.position_m,
                setpoint.velocity_mps - estimate.velocity_mps,
                setpoint.acceleration_mps2,
            ),
            (bool(estimate.horizontal_valid), estimate.world_from_body, estimate.rate_rad_s),
            axis,
            self._integral_mps2,
            (
                self._model.tuning.loop.position_rad_s,
                dt_s if self.settled else 0.0,
                2.0 if setpoint.stop_spin else self._hover.margin,
            ),
        )
        force_mps2 = flare.upright(force_mps2, self._lean)
        astray_rad, tilt_rad = _axis_angles(estimate.world_from_body, axis, force_mps2)
        inner, self._aimed = self._inner, True
        self.settled = astray_rad < SETTLED_RAD and (self._upright or not inner.planned_share)
        self._share_out(tilt_rad, estimate, setpoint, flare, dt_s)
        self._bounds.apply(inner.low_n, inner.high_n, estimate, setpoint, dt_s)
        level = setpoint.stop_spin or self._bounds.is_level
        inner.aim(estimate, force_mps2, axis, level, delay_s)
        if thrusts_n is None:  # the first sample, for which nothing was prepared
            self._recover(estimate, setpoint, force_mps2, delay_s, 0.0)
            thrusts_n = self._command(estimate.t_s, estimate.rate_rad_s)
        self._recover(estimate, setpoint, force_mps2, delay_s + _USUAL_STEP_S, dt_s)
        return thrusts_n

    def _command(self, t_s: float, gyro_rad_s: Array) -> Array:
        model, failed = self._model, self._failed
        thrusts_n = self._bounds.weak.drive(self._inner.react(t_s, gyro_rad_s))
        self._idle = None if self._inner.high_n.item(failed) else failed
        if self._idle is not None and not model.health.item(failed):
            airframe, curve, opposite = model.airframe, model.vehicle.thrust_curve, self._bounds.opposite - 1
            thrusts_n[failed] = dead_motor_thrust_n(
                thrusts_n,
                airframe.effectiveness,
                failed,
                airframe.max_thrust_n,
                curve,
                self._bounds.weak.trial_n,
            )
            if thrusts_n.item(failed):  # the opposite motor often idles then, and serves as well
                idles = thrusts_n.item(opposite) < _IDLE_SHARE * airframe.max_thrust_n
                self._idle = opposite if idles else None
        return thrusts_n

    def _review(self, t_s: float) -> None:
        """The model goes on learning, and the hover and the gains follow it."""
        model, self._reviewed_s = self._model, t_s
        self._hover = self._bounds.hover()
        if not self._bounds.is_level:
            model.retune(self._hover)
        self._hover_speeds = np.sqrt((self._hover.thrusts_n / model.airframe.max_thrust_n).clip(1e-4, 1.0))
        self._hover_speeds[self._failed] *= self._bounds.weak.thrust_n > 0.0
        self._hover_speeds *= self._bounds.working
        self._spun_up_rad_s = math.copysign(
            min(max(abs(self._hover.spin_rad_s), 1.0), AMPLE_SPIN_RAD_S), self._hover.spin_rad_s
        )
        model.margin, planner = self._hover.margin, model.tuning.planner
        self._upright_tuning = planner._replace(tilt=_UPRIGHT_TILT * planner.tilt)

    def _recover(
        self, estimate: Estimate, setpoint: Setpoint, force_mps2: Array, ahead_s: float, dt_s: float
    ) -> None:
        """While the planner has a share, plan from where the next command will find the vehicle."""
        inner, model, hover = self._inner, self._model, self._hover
        if not inner.planned_share:
            return
        speeds, attitude, rate_rad_s = inner.look_ahead(ahead_s)
        if self._upright:
            down, tuning = -force_mps2 / norm(force_mps2), self._upright_tuning
        else:
            down = _braking_down(setpoint.velocity_mps - estimate.velocity_mps, estimate, hover.margin)
            tuning = model.tuning.planner
        z_m, wanted_sink_mps = estimate.position_m.item(2), _wanted_sink_mps(estimate, setpoint)
        start_z_m = z_m if self._start_z_m is None else self._start_z_m + wanted_sink_mps * dt_s
        self._start_z_m = max(start_z_m, z_m - MOST_DROP_M)
        sink_mps = estimate.velocity_mps.item(2) - wanted_sink_mps
        missed_rad_s2 = _LASTING * model.missed_rad_s2
        improve_plan(
            (model.numbers, tuple(tuning)),
            self._plan,
            dt_s,
            (unrotate(attitude, down), rate_rad_s, speeds, sink_mps, z_m - self._start_z_m, missed_rad_s2),
            (
                self._axis(hover.lean),
                self._planned_spin(rate_rad_s.item(2)),
                self._hover_speeds,
                self._failed,
            ),
        )
        inner.planned_targets = self._plan[0]

    def _planned_spin(self, yaw_rate_rad_s: float) -> float:
        """No faster than is ample, unless it spins faster already."""
        ample, steady = abs(self._spun_up_rad_s), abs(self._hover.spin_rad_s)
        return math.copysign(min(max(ample, abs(yaw_rate_rad_s)), steady), self._hover.spin_rad_s)

    def _share_out(
        self, tilt_rad: float, estimate: Estimate, setpoint: Setpoint, flare: Flare, dt_s: float
    ) -> None:
        """The planner flies until the axis is near the vertical and the spin is up, and again in an upset.

        It also flies while the vehicle sinks too fast, as it gets more lift out of rotors at their limits.
        """
        inner, spun_up = self._inner, estimate.rate_rad_s.item(2) / self._spun_up_rad_s > _SPUN_UP
        sagging_mps = estimate.velocity_mps.item(2) - _wanted_sink_mps(estimate, setpoint)
        is_caught = sagging_mps < _CAUGHT_MPS or self._hover.margin > AMPLE_MARGIN
        cramped = flare.needs_planner(self._hover.thrusts_n.item(self._bounds.opposite - 1))
        if tilt_rad > _UPSET_RAD:
            self._upright = False
        elif spun_up and tilt_rad < SETTLED_RAD + _MAX_BRAKING_RAD:
            self._upright = True
        if setpoint.stop_spin or self._bounds.is_level:
            inner.planned_share = 0.0
        elif tilt_rad > _UPSET_RAD or sagging_mps > _SAGGING_MPS or self._bounds.second or cramped:
            inner.planned_share = 1.0
        elif inner.planned_share < 1.0 or (self._upright and is_caught):
            inner.planned_share, self._start_z_m = max(0.0, inner.planned_share - dt_s / _HANDOVER_S), None

    def _govern_spin(self, estimate: Estimate, flare: Flare, dt_s: float) -> Array:
        """The body's spin axis. Its lean fades in as the spin builds up."""
        lean, per_s = flare.lean(self._hover.lean)
        self._lean += min(max(lean - self._lean, -per_s * dt_s), per_s * dt_s)
        share = estimate.rate_rad_s.item(2) / self._spun_up_rad_s
        return self._axis(self._lean * min(max((share - 0.3) / (_SPUN_UP - 0.3), 0.0), 1.0))

    def _axis(self, lean: float) -> Array:
        """The lean is from the thrust axis, and the result is in the IMU's frame."""
        about_x, about_y = self._model.mounting[3:].tolist()
        x, y = lean * self._toward[0] - about_y, lean * self._toward[1] + about_x
        return np.array((x, y, math.sqrt(1.0 - x * x - y * y)))


@kernel
def _axis_angles(world_from_body: Array, axis: Array, force_mps2: Array) -> tuple[float, float]:
    """From where the spin axis should point, and from the vertical."""
    axis_world = rotate(world_from_body, axis)
    return angle_between(axis_world, -force_mps2), math.acos(min(max(axis_world[2], -1.0), 1.0))


def _wanted_sink_mps(estimate: Estimate, setpoint: Setpoint) -> float:
    """A vehicle that is too high may sink faster than its setpoint."""
    above_m = max(setpoint.position_m.item(2) - estimate.position_m.item(2), 0.0)
    return max(setpoint.velocity_mps.item(2), 0.0) + min(_RETURNS_PER_S * above_m, _MOST_RETURN_MPS)


def _braking_down(error_mps: Array, estimate: Estimate, margin: float) -> Array:
    """The planner's vertical leans against the sideways speed that the first tilt gives the vehicle."""
    speed_mps = math.hypot(error_mps[0], error_mps[1]) + 1e-9
    # Short of thrust, or while it falls, it stays upright.
    spare = min((margin - 1.1) / 0.4, 1.0 + error_mps[2] / _FALLING_MPS)
    most_rad = _MAX_BRAKING_RAD * min(max(spare, 0.1), 1.0)
    lean_rad = min(_BRAKING_RAD_PER_MPS * speed_mps, most_rad) if estimate.horizontal_valid else 0.0
    scale = -math.sin(lean_rad) / speed_mps
    return vector(scale * error_mps[0], scale * error_mps[1], math.cos(lean_rad))
