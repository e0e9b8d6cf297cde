"""Our law: the planner recovers, then the position loop and the attitude law hold, on a predicted state."""

import math
from typing import NamedTuple

import numpy as np

from companion.control.attitude import angle_between
from companion.control.bounds import Bounds
from companion.control.flare import Flare
from companion.control.headroom import dead_motor_thrust_n
from companion.control.inner_loop import InnerLoop
from companion.control.law import SETTLED_RAD, AnySetpoint, Takeover
from companion.control.position import position_loop
from companion.control.recovery import MOST_DROP_M, STEPS, Goal, Start, first_plan, improve_plan
from companion.model.relaxed_hover import AMPLE_MARGIN, RelaxedHover
from companion.model.tuning import AMPLE_SPIN_RAD_S, PlannerTuning
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, norm, rotate, unrotate, vector
from spinhold.structs import Struct, array, shared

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


class _Hover(NamedTuple):
    lean: float
    spin_rad_s: float
    margin: float
    opposite_n: float


class SpinholdLaw(Struct):
    settled: bool
    idle_motor: int
    has_answered: bool  # the present sample
    thrusts_n: Array = array(4)  # for the last sample that it answered
    _model: VehicleModel
    _bounds: Bounds
    _inner: InnerLoop
    _flare: Flare
    _failed: int
    _t_s: float
    _lean: float
    _toward: Array = array(2)
    _aimed: bool
    _upright: bool
    _integral_mps2: Array = array(3)
    _start_z_m: float  # of the plan, or NaN
    _plan: Array = array((STEPS, 4))
    # From the last review.
    _reviewed_s: float
    _hover: _Hover
    _hover_speeds: Array = array(4)
    _spun_up_rad_s: float
    _upright_tuning: PlannerTuning

    def __init__(self, model: VehicleModel, takeover: Takeover) -> None:
        self._model, self._failed, self._t_s = model, takeover.failed_motor - 1, takeover.t_s
        self._bounds, self._flare = Bounds(model, takeover), Flare(model)
        hover = self._review(takeover.t_s)
        self._lean, self._toward = hover.lean, hover.toward
        self._inner = InnerLoop(model, takeover.rate_rad_s, takeover.speeds, takeover.targets)
        self._inner.high_n = model.present.max_thrust_n * self._bounds.working
        self.idle_motor, self._start_z_m = takeover.failed_motor, math.nan
        self._plan = first_plan(self._hover_speeds, self._bounds.opposite - 1)

    @property
    def idles_one(self) -> bool:
        return self.idle_motor == self._failed + 1

    @property
    @shared
    def expected_rad_s(self) -> Array:
        return self._inner.expected_rad_s

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        return self.thrusts_n.copy() if self.answer(t_s, gyro_rad_s) else None

    def carry_on(self, estimate: AnyEstimate) -> Array | None:
        return self.thrusts_n.copy() if self.keeps_aim(estimate, False) else None

    def update(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> Array:
        self.answer(estimate.t_s, estimate.rate_rad_s)
        self.review(estimate.t_s)
        self.aim(estimate, setpoint, delay_s)
        return self.thrusts_n.copy()

    @shared
    def needs_review(self, t_s: float) -> bool:
        return t_s - self._reviewed_s > _REVIEW_S

    def review(self, t_s: float) -> None:
        """The model goes on learning, and now and then the hover and the gains follow it."""
        if self.needs_review(t_s):
            self._review(t_s)

    @shared
    def answer(self, t_s: float, gyro_rad_s: Array) -> bool:
        """Fill `thrusts_n`, once a sample. False if it has yet to be aimed."""
        if self._aimed and not self.has_answered:
            self._command(t_s, gyro_rad_s)
            self.has_answered = True
        return self.has_answered

    @shared
    def keeps_aim(self, estimate: AnyEstimate, is_late: bool) -> bool:
        """In place of `aim`. False if that is needed. The planner needs it, unless the sample is late."""
        if not self.has_answered or (self._inner.planned_share > 0.0 and not is_late):
            return False
        self.has_answered = False
        self._inner.follow(estimate)
        return True

    @shared
    def aim(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> None:
        """The outer loops, which prepare the next sample's answer. They answer the first sample too."""
        inner, had_answered = self._inner, self.answer(estimate.t_s, estimate.rate_rad_s)
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        self.has_answered, self._aimed = False, True
        self._flare.look(estimate, setpoint)
        axis = self._govern_spin(estimate, dt_s)
        force_mps2 = self._flare.upright(self._force(estimate, setpoint, axis, dt_s), self._lean)
        astray_rad, tilt_rad = _axis_angles(estimate.world_from_body, axis, force_mps2)
        self.settled = astray_rad < SETTLED_RAD and (self._upright or not inner.planned_share)
        self._share_out(tilt_rad, estimate, setpoint, dt_s)
        self._bounds.apply(inner.low_n, inner.high_n, estimate, setpoint, dt_s)
        inner.aim(estimate, force_mps2, axis, setpoint.stop_spin or self._bounds.is_level, delay_s)
        if not had_answered:
            self._recover(estimate, setpoint, force_mps2, delay_s, 0.0)
            self._command(estimate.t_s, estimate.rate_rad_s)
        self._recover(estimate, setpoint, force_mps2, delay_s + _USUAL_STEP_S, dt_s)

    @shared
    def _force(self, estimate: AnyEstimate, setpoint: AnySetpoint, axis: Array, dt_s: float) -> Array:
        error_m = setpoint.position_m - estimate.position_m
        error_mps = setpoint.velocity_mps - estimate.velocity_mps
        margin = 2.0 if setpoint.stop_spin else self._hover.margin
        return position_loop(
            (error_m, error_mps, setpoint.acceleration_mps2),
            (bool(estimate.horizontal_valid), estimate.world_from_body, estimate.rate_rad_s),
            axis,
            self._integral_mps2,
            (self._model.loop.position_rad_s, dt_s if self.settled else 0.0, margin),
        )

    @shared
    def _command(self, t_s: float, gyro_rad_s: Array) -> None:
        model, failed, weak = self._model, self._failed, self._bounds.weak
        self.thrusts_n = weak.drive(self._inner.react(t_s, gyro_rad_s))
        self.idle_motor = 0 if self._inner.high_n[failed] else failed + 1
        if self.idle_motor and not model.rotors.health[failed]:
            thrusts_n, full_n, opposite = self.thrusts_n, model.present.max_thrust_n, self._bounds.opposite
            thrusts_n[failed] = dead_motor_thrust_n(
                thrusts_n, model.present.effectiveness, failed, full_n, model.thrust_curve, weak.trial_n
            )
            if thrusts_n[failed]:  # the opposite motor often idles then, and serves as well
                self.idle_motor = opposite if thrusts_n[opposite - 1] < _IDLE_SHARE * full_n else 0

    def _review(self, t_s: float) -> RelaxedHover:
        model, bounds, self._reviewed_s = self._model, self._bounds, t_s
        hover = bounds.hover()
        if not bounds.is_level:
            model.retune(hover)
        self._hover = _Hover(hover.lean, hover.spin_rad_s, hover.margin, hover.thrusts_n[bounds.opposite - 1])
        self._hover_speeds = np.sqrt((hover.thrusts_n / model.present.max_thrust_n).clip(1e-4, 1.0))
        self._hover_speeds[self._failed] *= bounds.weak.thrust_n > 0.0
        self._hover_speeds *= bounds.working
        self._spun_up_rad_s = math.copysign(
            min(max(abs(hover.spin_rad_s), 1.0), AMPLE_SPIN_RAD_S), hover.spin_rad_s
        )
        model.margin, planner = hover.margin, model.tuning.planner
        self._upright_tuning = planner._replace(tilt=_UPRIGHT_TILT * planner.tilt)
        return hover

    @shared
    def _recover(
        self, estimate: AnyEstimate, setpoint: AnySetpoint, force_mps2: Array, ahead_s: float, dt_s: float
    ) -> None:
        """While the planner has a share, plan from where the next command will find the vehicle."""
        inner, model, hover = self._inner, self._model, self._hover
        if not inner.planned_share:
            return
        speeds, attitude, rate_rad_s = inner.look_ahead(ahead_s)
        if self._upright:
            down, tuning = -force_mps2 / norm(force_mps2), self._upright_tuning
        else:
            error_mps, tuning = setpoint.velocity_mps - estimate.velocity_mps, model.planner
            down = _braking_down(error_mps, bool(estimate.horizontal_valid), hover.margin)
        z_m, wanted_sink_mps = estimate.position_m[2], self._wanted_sink_mps(estimate, setpoint)
        start_z_m = z_m if math.isnan(self._start_z_m) else self._start_z_m + wanted_sink_mps * dt_s
        self._start_z_m = max(start_z_m, z_m - MOST_DROP_M)
        sink_mps, drop_m = estimate.velocity_mps[2] - wanted_sink_mps, z_m - self._start_z_m
        start = Start(
            unrotate(attitude, down), rate_rad_s, speeds, sink_mps, drop_m, _LASTING * model.missed_rad_s2
        )
        goal = Goal(
            self._axis(hover.lean), self._planned_spin(rate_rad_s[2]), self._hover_speeds, self._failed
        )
        improve_plan((model.numbers, tuning), self._plan, dt_s, start, goal)
        inner.planned_targets = self._plan[0]

    @shared
    def _planned_spin(self, yaw_rate_rad_s: float) -> float:
        """No faster than is ample, unless it spins faster already."""
        ample, steady = abs(self._spun_up_rad_s), abs(self._hover.spin_rad_s)
        return math.copysign(min(max(ample, abs(yaw_rate_rad_s)), steady), self._hover.spin_rad_s)

    @shared
    def _share_out(self, tilt_rad: float, estimate: AnyEstimate, setpoint: AnySetpoint, dt_s: float) -> None:
        """The planner flies until the axis is near the vertical and the spin is up, and again in an upset.

        It also flies while the vehicle sinks too fast, as it gets more lift out of rotors at their limits.
        """
        inner, spun_up = self._inner, estimate.rate_rad_s[2] / self._spun_up_rad_s > _SPUN_UP
        sagging_mps = estimate.velocity_mps[2] - self._wanted_sink_mps(estimate, setpoint)
        is_caught = sagging_mps < _CAUGHT_MPS or self._hover.margin > AMPLE_MARGIN
        cramped = self._flare.needs_planner(self._hover.opposite_n)
        if tilt_rad > _UPSET_RAD:
            self._upright = False
        elif spun_up and tilt_rad < SETTLED_RAD + _MAX_BRAKING_RAD:
            self._upright = True
        if setpoint.stop_spin or self._bounds.is_level:
            inner.planned_share = 0.0
        elif tilt_rad > _UPSET_RAD or sagging_mps > _SAGGING_MPS or self._bounds.second or cramped:
            inner.planned_share = 1.0
        elif inner.planned_share < 1.0 or (self._upright and is_caught):
            inner.planned_share, self._start_z_m = (
                max(0.0, inner.planned_share - dt_s / _HANDOVER_S),
                math.nan,
            )

    @shared
    def _wanted_sink_mps(self, estimate: AnyEstimate, setpoint: AnySetpoint) -> float:
        """A vehicle that is too high may sink faster than its setpoint."""
        above_m = max(setpoint.position_m[2] - estimate.position_m[2], 0.0)
        return float(max(setpoint.velocity_mps[2], 0.0) + min(_RETURNS_PER_S * above_m, _MOST_RETURN_MPS))

    @shared
    def _govern_spin(self, estimate: AnyEstimate, dt_s: float) -> Array:
        """The body's spin axis. Its lean fades in as the spin builds up."""
        lean, per_s = self._flare.lean(self._hover.lean)
        self._lean += min(max(lean - self._lean, -per_s * dt_s), per_s * dt_s)
        share = estimate.rate_rad_s[2] / self._spun_up_rad_s
        return self._axis(self._lean * min(max((share - 0.3) / (_SPUN_UP - 0.3), 0.0), 1.0))

    @shared
    def _axis(self, lean: float) -> Array:
        """The lean is from the thrust axis, and the result is in the IMU's frame."""
        about_x, about_y = self._model.mounting[3], self._model.mounting[4]
        x, y = lean * self._toward[0] - about_y, lean * self._toward[1] + about_x
        return vector(x, y, math.sqrt(1.0 - x * x - y * y))


@kernel
def _axis_angles(world_from_body: Array, axis: Array, force_mps2: Array) -> tuple[float, float]:
    """From where the spin axis should point, and from the vertical."""
    axis_world = rotate(world_from_body, axis)
    return angle_between(axis_world, -force_mps2), math.acos(min(max(axis_world[2], -1.0), 1.0))


@kernel
def _braking_down(error_mps: Array, is_known: bool, margin: float) -> Array:
    """The planner's vertical leans against the sideways speed that the first tilt gives the vehicle."""
    speed_mps = math.hypot(error_mps[0], error_mps[1]) + 1e-9
    # Short of thrust, or while it falls, it stays upright.
    spare = min((margin - 1.1) / 0.4, 1.0 + error_mps[2] / _FALLING_MPS)
    most_rad = _MAX_BRAKING_RAD * min(max(spare, 0.1), 1.0)
    lean_rad = min(_BRAKING_RAD_PER_MPS * speed_mps, most_rad) if is_known else 0.0
    scale = -math.sin(lean_rad) / speed_mps
    return vector(scale * error_mps[0], scale * error_mps[1], math.cos(lean_rad))
