"""The fault-tolerant controller: recovery first, then the position loop and the paper's attitude law."""

import math
from dataclasses import dataclass

import numpy as np

from companion.config import ControlConfig
from companion.control.allocation import allocate_clipped
from companion.control.attitude import angle_between, published_wrench
from companion.control.inner_loop import InnerLoop
from companion.control.position import position_loop
from companion.control.recovery import improve_plan, new_plan
from companion.estimation.saturation import CLIPPED_FROM
from companion.model.airframe import Airframe, response_s
from companion.model.relaxed_hover import MAX_LEAN, MIN_LEAN, relaxed_hover
from companion.model.vehicle import Vehicle
from companion.results import Estimate
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot, rotate, unrotate, vector

_BRAKING_RAD_PER_MPS, _MAX_BRAKING_RAD = 0.5, 0.42
_SETTLED_RAD, _UPSET_RAD = 0.3, 0.95
_SPUN_UP = 0.75  # of the hover's spin
_HANDOVER_S, _USUAL_STEP_S = 0.1, 0.004
_CROWDED = 0.8  # of the gyro's range


@dataclass(slots=True)
class Setpoint:
    position_m: Array
    velocity_mps: Array
    acceleration_mps2: Array
    fourth_rotor_n: float = 0.0  # thrust asked of the failed rotor, to find out whether it works
    stop_spin: bool = False  # use all four rotors


class Controller:
    """For each IMU sample, `react` gives the command at once, and `update` prepares for the next."""

    def __init__(self, vehicle: Vehicle, config: ControlConfig) -> None:
        self._airframe = Airframe.of(vehicle)
        self._config, self._response_s = config, response_s(self._airframe)
        self._gyro_range_rad_s = vehicle.gyro_range_rad_s
        spin_rad_s = config.spin_share * vehicle.gyro_range_rad_s
        self._hovers = [relaxed_hover(vehicle, motor, spin_rad_s) for motor in (1, 2, 3, 4)]
        self.start(1, 0.0, np.zeros(3), np.zeros(4), np.zeros(4))

    def start(self, failed_motor: int, t_s: float, rate_rad_s: Array, speeds: Array, targets: Array) -> None:
        """Take over from the autopilot, whose rotors turn at `speeds` and are headed for `targets`."""
        self.settled = False  # the spin axis points about where it should
        self._failed = failed_motor - 1
        good = np.arange(4) != self._failed
        self._hover = hover = self._hovers[self._failed]
        self._hover_speeds = np.sqrt(hover.thrusts_n.clip(1e-3) / self._airframe.max_thrust_n) * good
        self._lean, self._toward = hover.lean, hover.toward.tolist()
        arm_m = self._airframe.effectiveness[1:, self._failed] * (1.0, 1.0, 0.0)
        self._newtons_per_rad_s2 = arm_m * self._airframe.inertia_kg_m2 / dot(arm_m, arm_m)
        self._t_s = t_s
        clipped_from_rad_s = CLIPPED_FROM * self._gyro_range_rad_s
        self._inner = InnerLoop(self._airframe, clipped_from_rad_s, rate_rad_s, speeds * good, targets * good)
        self._inner.high_n = self._airframe.max_thrust_n * good
        self._aimed = False
        self._thrusts_n: Array | None = None  # for the present sample, once `react` has seen it
        self._integral_mps2, self._integral_rad_s2 = np.zeros(3), np.zeros(3)
        self._plan = new_plan(np.minimum(1.3 * self._hover_speeds, 1.0))
        self._start_z_m: float | None = None

    @property
    def fourth_rotor_surplus_n(self) -> float:
        """The torque that the model misses, as thrust at the failed rotor."""
        return dot(self._newtons_per_rad_s2, self._inner.missed_rad_s2)

    @property
    def expected_gyro_rad_s(self) -> Array:
        """What the gyro will read when the last command acts."""
        return self._inner.expected_rad_s.clip(-self._gyro_range_rad_s, self._gyro_range_rad_s)

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        """What `update` will return for this sample, or None if that needs the sample's estimate."""
        if self._aimed and self._thrusts_n is None:
            self._thrusts_n = self._inner.react(t_s, gyro_rad_s)
        return self._thrusts_n

    def update(self, estimate: Estimate, setpoint: Setpoint, delay_s: float) -> Array:
        """The thrust to command of each motor, which will arrive `delay_s` after the estimate's time."""
        airframe, published = self._airframe, self._config.law == "paper" and not setpoint.stop_spin
        thrusts_n, self._thrusts_n = self.react(estimate.t_s, estimate.rate_rad_s), None
        dt_s, self._t_s = min(estimate.t_s - self._t_s, 0.05), estimate.t_s
        axis = self._govern_spin(estimate.rate_rad_s.item(2), dt_s, setpoint.stop_spin, published)
        force_mps2 = position_loop(
            setpoint.position_m - estimate.position_m,
            setpoint.velocity_mps - estimate.velocity_mps,
            setpoint.acceleration_mps2,
            estimate.horizontal_valid,
            estimate.world_from_body,
            estimate.rate_rad_s,
            axis,
            self._integral_mps2,
            self._response_s,
            dt_s if self.settled else 0.0,
        )
        astray_rad, tilt_rad = _axis_angles(estimate.world_from_body, axis, force_mps2)
        inner, self._aimed = self._inner, not published
        self.settled = astray_rad < _SETTLED_RAD and (published or not inner.planned_share)
        if published:
            inner.expected_rad_s[:] = estimate.rate_rad_s
            state = estimate.world_from_body, estimate.rate_rad_s
            wrench = published_wrench(airframe, *state, force_mps2, axis, self._integral_rad_s2, dt_s)
            return allocate_clipped(airframe.effectiveness, wrench, inner.high_n)

        self._share_out(tilt_rad, estimate.rate_rad_s.item(2), dt_s, setpoint.stop_spin)
        inner.low_n[self._failed] = 0.0 if setpoint.stop_spin else setpoint.fourth_rotor_n
        inner.high_n[self._failed] = airframe.max_thrust_n if setpoint.stop_spin else setpoint.fourth_rotor_n
        inner.aim(estimate, force_mps2, axis, setpoint.stop_spin, delay_s)
        if thrusts_n is None:  # the first sample, for which nothing was prepared
            self._recover(estimate, setpoint, delay_s, 0.0)
            thrusts_n = inner.react(estimate.t_s, estimate.rate_rad_s)
        self._recover(estimate, setpoint, delay_s + _USUAL_STEP_S, dt_s)
        return thrusts_n

    def _recover(self, estimate: Estimate, setpoint: Setpoint, ahead_s: float, dt_s: float) -> None:
        """While the planner has a share, plan from where the next command will find the vehicle."""
        inner = self._inner
        if not inner.planned_share:
            return
        speeds, attitude, rate_rad_s = inner.look_ahead(ahead_s)
        down = unrotate(attitude, _braking_down(setpoint.velocity_mps - estimate.velocity_mps, estimate))
        hover, z_m = self._hover, float(estimate.position_m[2])
        self._start_z_m = z_m if self._start_z_m is None else max(self._start_z_m, z_m - 0.5)
        improve_plan(
            tuple(self._airframe),
            self._plan,
            dt_s,
            down,
            rate_rad_s,
            speeds,
            float(estimate.velocity_mps[2]),
            z_m - self._start_z_m,
            inner.missed_rad_s2,
            self._axis(hover.lean),
            hover.spin_rad_s,
            self._hover_speeds,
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
            tilt_rad < _SETTLED_RAD + _MAX_BRAKING_RAD and spin_share > _SPUN_UP
        ):
            inner.planned_share, self._start_z_m = max(0.0, inner.planned_share - dt_s / _HANDOVER_S), None

    def _govern_spin(self, yaw_rate_rad_s: float, dt_s: float, stopping: bool, published: bool) -> Array:
        """The body's spin axis. More lean loads the opposite rotor, whose drag slows the spin."""
        share = yaw_rate_rad_s / self._hover.spin_rad_s
        used = abs(yaw_rate_rad_s) / self._gyro_range_rad_s
        if self.settled and share > _SPUN_UP and not (published or stopping):
            excess = used - self._config.spin_share
            self._lean = min(max(self._lean + 0.3 * excess * dt_s, MIN_LEAN), MAX_LEAN)
        lean = self._lean if published else min(self._lean + max(0.0, used - _CROWDED), MAX_LEAN)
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
