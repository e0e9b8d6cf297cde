"""Flies four rotors to a point: a smooth reference, a position loop and an attitude loop."""

import math

from mavlink_bridge.px4.mixer import Values
from spinhold.compiled import kernel
from spinhold.records import Record, assign, layout, new_record
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.triples import (
    DOWN,
    Triple,
    exp,
    inverse,
    log,
    multiply,
    norm,
    quaternion,
    rotate,
    scaled,
    store,
    subtract,
    triple,
    turn_between,
    unrotate,
)

_PARAMETERS = {
    "cruise_mps": "MPC_XY_CRUISE",
    "level_mps2": "MPC_ACC_HOR",
    "climb_mps": "MPC_Z_V_AUTO_UP",
    "descent_mps": "MPC_Z_V_AUTO_DN",
    "upward_mps2": "MPC_ACC_UP_MAX",
    "turn_deg_s": "MPC_YAWRAUTO_MAX",
    "hover": "MPC_THR_HOVER",
}
_MAX_TILT_RAD = math.radians(45.0)
_MAX_RATE_RAD_S = math.radians(220.0)
_LOOPS = layout(
    **dict.fromkeys(_PARAMETERS, float),
    target_m=3,
    target_heading_rad=float,
    sink_mps=float,
    reference_m=3,
    reference_mps=3,
    heading_rad=float,
    integral_mps2=3,
)


class OuterLoops:
    def __init__(self, values: Values) -> None:
        self.record = new_record(_LOOPS, **{field: values[name] for field, name in _PARAMETERS.items()})
        self._goal: tuple[Array | None, float, float] = None, math.nan, 0.0

    def reset(self, state: Array) -> None:
        heading_rad = 2.0 * math.atan2(state[9], state[6])
        assign(
            self.record,
            reference_m=state[:3],
            reference_mps=state[3:6],
            heading_rad=heading_rad,
            integral_mps2=0,
        )

    def aim(self, target_m: Array, heading_rad: float, sink_mps: float) -> None:
        """A NaN heading is kept; a positive `sink_mps` ignores the height."""
        if target_m is not self._goal[0] or (heading_rad, sink_mps) != self._goal[1:]:
            self._goal = target_m, heading_rad, sink_mps
            assign(self.record, target_m=target_m, target_heading_rad=heading_rad, sink_mps=sink_mps)


@kernel
def steer(loops: Record, state: Array, dt_s: float, setpoint: Array) -> None:
    """Fill in three rates and a thrust."""
    force = _wanted_force(loops, state, dt_s)
    if not math.isnan(loops.target_heading_rad):
        turn_rad = (loops.target_heading_rad - loops.heading_rad + math.pi) % (2.0 * math.pi) - math.pi
        most_rad = math.radians(loops.turn_deg_s) * dt_s
        loops.heading_rad += min(max(turn_rad, -most_rad), most_rad)
    attitude, axis = quaternion(state, 6), scaled(-1.0, force)
    tilt_rad = turn_between(rotate(attitude, DOWN), axis)
    wanted = multiply(exp(turn_between(DOWN, axis)), exp(scaled(loops.heading_rad, DOWN)))
    twist_rad = log(multiply(inverse(multiply(exp(tilt_rad), attitude)), wanted))[2]
    store(setpoint, 0, scaled(6.5, unrotate(attitude, tilt_rad)))
    setpoint[2] += 2.8 * twist_rad
    for i in range(3):
        setpoint[i] = min(max(setpoint[i], -_MAX_RATE_RAD_S), _MAX_RATE_RAD_S)
    setpoint[3] = min(loops.hover * norm(force) / GRAVITY_MPS2, 1.0)


@kernel
def _wanted_force(loops: Record, state: Array, dt_s: float) -> Triple:
    """For each kilogram, in the world."""
    push = _reference_acceleration(loops)
    north = _follow(loops, state, 0, push[0], (1.8, 0.6), dt_s)
    east = _follow(loops, state, 1, push[1], (1.8, 0.6), dt_s)
    down = min(_follow(loops, state, 2, push[2], (4.0, 2.0), dt_s) - GRAVITY_MPS2, -2.0)
    share = min(1.0, -down * math.tan(_MAX_TILT_RAD) / (math.hypot(north, east) + 1e-9))
    return share * north, share * east, down


@kernel
def _reference_acceleration(loops: Record) -> Triple:
    gap = subtract(loops.target_m, loops.reference_m)
    distance_m = math.hypot(gap[0], gap[1]) + 1e-9
    speed_mps = min(loops.cruise_mps, math.sqrt(loops.level_mps2 * distance_m), 1.5 * distance_m)
    vertical_mps = min(max(1.5 * gap[2], -loops.climb_mps), loops.descent_mps)
    north_mps, east_mps, _ = scaled(speed_mps / distance_m, gap)
    wanted_mps = north_mps, east_mps, loops.sink_mps if loops.sink_mps > 0.0 else vertical_mps
    north, east, down = scaled(6.0, subtract(wanted_mps, triple(loops.reference_mps, 0)))
    share = min(1.0, loops.level_mps2 / (math.hypot(north, east) + 1e-9))
    return share * north, share * east, min(max(down, -loops.upward_mps2), 0.7 * loops.upward_mps2)


@kernel
def _follow(
    loops: Record, state: Array, i: int, push_mps2: float, gains: tuple[float, float], dt_s: float
) -> float:
    """Move the reference on along one axis, within 2 m of the vehicle, and give the acceleration for it."""
    loops.reference_mps[i] += push_mps2 * dt_s
    lead_m = min(max(loops.reference_m[i] + loops.reference_mps[i] * dt_s - state[i], -2.0), 2.0)
    loops.reference_m[i] = state[i] + lead_m
    shortfall_mps, integral = loops.reference_mps[i] + lead_m - state[3 + i], loops.integral_mps2[i]
    loops.integral_mps2[i] = min(max(integral + gains[1] * shortfall_mps * dt_s, -5.0), 5.0)
    return push_mps2 + gains[0] * shortfall_mps + integral
