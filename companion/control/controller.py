"""The fault-tolerant controller: position loop, spin governor, attitude law and allocation."""

import math
from dataclasses import dataclass

import numpy as np

from companion.airframe import Airframe, free_torque, new_timeline, push_targets
from companion.config import ControlConfig
from companion.control.allocation import allocate_bounded, allocate_clipped
from companion.control.attitude import blended_law, paper_law
from companion.control.position import wanted_force, wobble
from companion.control.prediction import lead_speeds, observe, predict
from companion.control.relaxed_hover import MAX_LEAN, MIN_LEAN, relaxed_hover
from companion.results import Estimate
from companion.vehicle import Vehicle
from spinhold.rotations import Array, dot, kernel, norm, rotate, unrotate, vector

TUNE = np.array([1.24, 0.88, 0.61, 0.87, 0.13, 0.65, 2.08, 0.6, 0.7, 0.78, 2.2, 0.95, 2.75, 0.18, 0.85])


@dataclass(slots=True)
class Setpoint:
    position_m: Array
    velocity_mps: Array
    acceleration_mps2: Array
    fourth_rotor_n: float = 0.0  # thrust asked of the failed rotor, to find out whether it works
    stop_spin: bool = False  # use all four rotors


class Controller:
    def __init__(self, vehicle: Vehicle, config: ControlConfig) -> None:
        self._airframe = Airframe.of(vehicle)
        self._config = config
        self._gyro_range_rad_s = vehicle.gyro_range_rad_s
        spin_rad_s = config.spin_share * vehicle.gyro_range_rad_s
        self._hovers = [relaxed_hover(vehicle, motor, spin_rad_s) for motor in (1, 2, 3, 4)]
        self.start(1, 0.0, np.zeros(3), np.zeros(4), np.zeros(4))

    def start(self, failed_motor: int, t_s: float, rate_rad_s: Array, speeds: Array, targets: Array) -> None:
        """Take over from the autopilot, whose rotors turn at `speeds` and are headed for `targets`."""
        self._failed = failed_motor - 1
        self._hover = self._hovers[self._failed]
        self._lean = self._hover.lean
        self._t_s = t_s
        good = np.arange(4) != self._failed
        self._speeds = speeds * good
        self._timeline = new_timeline()
        self._timeline[:, 1:] = targets * good
        self._rate_rad_s = rate_rad_s.copy()
        self._missed_rad_s2 = np.zeros(3)
        self._integral_mps2 = np.zeros(3)
        self.error_rad = math.pi  # between the spin axis and where it should point

    @property
    def fourth_rotor_surplus_n(self) -> float:
        """The torque that the model misses, as thrust at the failed rotor."""
        arm = self._airframe.effectiveness[1:3, self._failed]
        return float(arm @ (self._airframe.inertia_kg_m2 * self._missed_rad_s2)[:2] / (arm @ arm))

    def update(self, estimate: Estimate, setpoint: Setpoint, delay_s: float) -> Array:
        """The thrust to command of each motor, which will arrive `delay_s` after the estimate's time."""
        airframe = self._airframe
        dt_s = min(estimate.t_s - self._t_s, 0.05)
        self._t_s = estimate.t_s
        axis = self._govern_spin(float(estimate.rate_rad_s[2]), dt_s, setpoint.stop_spin)
        force_mps2 = _position_loop(
            estimate.position_m,
            estimate.velocity_mps,
            estimate.world_from_body,
            estimate.rate_rad_s,
            estimate.horizontal_valid,
            setpoint.position_m,
            setpoint.velocity_mps,
            setpoint.acceleration_mps2,
            axis,
            self._integral_mps2,
            0.05 / airframe.rotor_lag_s,
            dt_s if self.error_rad < 0.3 else 0.0,
        )
        if self._config.law == "paper" and not setpoint.stop_spin:
            wanted, self.error_rad = _paper_wrench(
                airframe,
                estimate.world_from_body,
                estimate.rate_rad_s,
                force_mps2,
                axis,
                self._missed_rad_s2,
                dt_s,
            )
            high_n = airframe.max_thrust_n * (np.arange(4) != self._failed)
            return allocate_clipped(airframe.effectiveness, wanted, high_n)
        thrusts_n, self.error_rad = _inner_loop(
            *airframe,
            self._timeline,
            self._speeds,
            self._rate_rad_s,
            self._missed_rad_s2,
            estimate.world_from_body,
            estimate.rate_rad_s,
            force_mps2,
            axis,
            self._hover.spin_rad_s,
            self._failed,
            setpoint.fourth_rotor_n,
            setpoint.stop_spin,
            estimate.t_s,
            dt_s,
            delay_s,
            TUNE,
        )
        return thrusts_n

    def _govern_spin(self, yaw_rate_rad_s: float, dt_s: float, stopping: bool) -> Array:
        """The body's spin axis. More lean loads the opposite rotor, whose drag slows the spin."""
        hover = self._hover
        share = yaw_rate_rad_s / hover.spin_rad_s
        used = abs(yaw_rate_rad_s) / self._gyro_range_rad_s
        if self._config.law != "paper" and self.error_rad < 0.3 and share > 0.8:
            excess = used - self._config.spin_share
            self._lean = min(max(self._lean + 0.3 * excess * dt_s, MIN_LEAN), MAX_LEAN)
        lean = min(self._lean + max(0.0, used - 0.8), MAX_LEAN)
        lean *= 0.0 if stopping and share < 0.3 else min(max((share - TUNE[7]) / TUNE[8] * 2, 0.0), 1.0)
        return vector(lean * hover.toward[0], lean * hover.toward[1], math.sqrt(1.0 - lean * lean))


@kernel
def _position_loop(
    position_m: Array,
    velocity_mps: Array,
    world_from_body: Array,
    rate_rad_s: Array,
    horizontal_valid: bool,
    wanted_m: Array,
    wanted_mps: Array,
    wanted_mps2: Array,
    axis: Array,
    integral_mps2: Array,
    bandwidth_rad_s: float,
    integrate_s: float,
) -> Array:
    ripple_m, ripple_mps = wobble(world_from_body, axis, dot(rate_rad_s, axis))
    error_m, error_mps = wanted_m - position_m + ripple_m, wanted_mps - velocity_mps + ripple_mps
    if not horizontal_valid:
        # Blind: keep the tilt that was holding against the wind, and chase nothing.
        error_m[0] = error_m[1] = error_mps[0] = error_mps[1] = 0.0
    return wanted_force(error_m, error_mps, wanted_mps2, integral_mps2, bandwidth_rad_s, integrate_s)


@kernel
def _attitude_gains(rotor_lag_s: float) -> tuple[float, float]:
    """The paper's P 200 and D 30 at a lag of 30 ms, scaled to other rotors."""
    return 0.18 / rotor_lag_s**2, 0.9 / rotor_lag_s


@kernel
def _paper_wrench(
    airframe: Airframe,
    world_from_body: Array,
    rate_rad_s: Array,
    force_mps2: Array,
    axis: Array,
    integral_rad_s2: Array,
    dt_s: float,
) -> tuple[Array, float]:
    """Thrust and torque as the paper has them, with its integral term and no look-ahead."""
    down = unrotate(world_from_body, -force_mps2 / norm(force_mps2))
    gain_p, gain_d = _attitude_gains(airframe.rotor_lag_s)
    integral_rad_s2[0] -= 0.05 * gain_p * (down[1] - axis[1]) * dt_s
    integral_rad_s2[1] += 0.05 * gain_p * (down[0] - axis[0]) * dt_s
    acceleration = paper_law(down, axis, rate_rad_s, gain_p, gain_d) + integral_rad_s2
    torque = airframe.inertia_kg_m2 * acceleration - free_torque(airframe, rate_rad_s, np.zeros(4))
    upright = rotate(world_from_body, vector(0.0, 0.0, 1.0))[2]
    thrust_n = -airframe.mass_kg * force_mps2[2] / max(upright, 0.7)
    return np.array([thrust_n, torque[0], torque[1], 0.0]), math.acos(min(max(dot(down, axis), -1.0), 1.0))


@kernel
def _inner_loop(
    mass_kg: float,
    inertia: Array,
    effectiveness: Array,
    max_thrust_n: float,
    lag_s: float,
    rotor_momentum_nms: float,
    yaw_damping_nms: float,
    timeline: Array,
    speeds: Array,
    smoothed_rad_s: Array,
    missed_rad_s2: Array,
    world_from_body: Array,
    gyro_rad_s: Array,
    force_mps2: Array,
    axis: Array,
    spin_rad_s: float,
    failed: int,
    fourth_rotor_n: float,
    stop_spin: bool,
    t_s: float,
    dt_s: float,
    delay_s: float,
    tune: Array,
) -> tuple[Array, float]:
    # numba dispatches slowly on a named tuple, so the airframe arrives unpacked.
    airframe = Airframe(
        mass_kg, inertia, effectiveness, max_thrust_n, lag_s, rotor_momentum_nms, yaw_damping_nms
    )
    lead = tune[6]
    observe(airframe, timeline, speeds, smoothed_rad_s, missed_rad_s2, gyro_rad_s, t_s, dt_s)
    arrival_s = t_s + delay_s
    expected, attitude, rate = predict(
        airframe, timeline, speeds, world_from_body, smoothed_rad_s, missed_rad_s2, t_s, arrival_s
    )
    steady = np.empty_like(timeline)
    for row in range(len(steady)):
        steady[row, 0] = arrival_s
        for i in range(4):
            steady[row, 1 + i] = expected[i]
    _, attitude, rate = predict(
        airframe,
        steady,
        expected,
        attitude,
        rate,
        missed_rad_s2,
        arrival_s,
        arrival_s + tune[9] * lag_s / lead,
    )

    down = unrotate(attitude, -force_mps2 / norm(force_mps2))
    gain_p, gain_d = _attitude_gains(lag_s)
    acceleration = blended_law(down, axis, rate, gain_p * tune[10], gain_d * tune[11], tune)
    acceleration[2] = -4.0 * rate[2]
    torque = inertia * (acceleration - missed_rad_s2) - free_torque(airframe, rate, expected)
    upright = rotate(attitude, axis)[2]
    thrust_n = -mass_kg * force_mps2[2] / axis[2]
    thrust_n *= 1.0 / upright if upright > 0.8 else max(1.25 * upright / 0.8, tune[5])
    slow = 0.0 if stop_spin else min(max(3 * (1.0 - rate[2] / (spin_rad_s * tune[14])), 0.0), 1.0)
    slow *= min(
        1.0, 3.0 * math.acos(min(dot(down, axis), 1.0)) + (1.0 if rate[2] / spin_rad_s < 0.5 else 0.0)
    )
    thrust_n += slow * (tune[12] * mass_kg * 9.81 - thrust_n)

    low_n, high_n = np.zeros(4), np.full(4, max_thrust_n)
    if not stop_spin:
        low_n[failed] = high_n[failed] = fourth_rotor_n
    arm_m = math.hypot(effectiveness[1, failed], effectiveness[2, failed])
    weights = np.array(
        [tune[4] + slow * tune[13], 1.0 / arm_m, 1.0 / arm_m, 0.3 / arm_m if stop_spin else 0.0]
    )
    wanted = np.array([thrust_n, torque[0], torque[1], torque[2]])
    thrusts_n = allocate_bounded(effectiveness, wanted, weights, low_n, high_n)
    targets = lead_speeds(np.sqrt(thrusts_n / max_thrust_n), expected, lead, np.sqrt(high_n / max_thrust_n))
    push_targets(timeline, arrival_s, targets)
    return max_thrust_n * targets * targets, math.acos(min(max(dot(down, axis), -1.0), 1.0))
