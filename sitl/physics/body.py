"""What one airframe is really like. The companion shares none of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from companion.model.vehicle import Vehicle
from spinhold.records import layout
from spinhold.rotations import Array

STEP_S, SUBSTEPS = 0.004, 4  # the usual step; `Effects.step_s` is a flight's own
SUBSTEP_S = STEP_S / SUBSTEPS
ROTOR_PLANE_M = 0.015  # above the centre of gravity, so drag also tips the vehicle
AIR_KG_M3 = 1.2
_THRUST_COEFFICIENT = 0.11  # of a small propeller, by revolutions a second


class Body(NamedTuple):
    mass_kg: float
    inertia_kg_m2: Array
    rotor_position_m: Array
    rotor_turn: Array  # +1 for counter-clockwise from above
    max_thrust_n: Array
    thrust_curve: float
    torque_per_thrust_m: float
    rotor_lag_s: float
    rotor_momentum_nms: float
    yaw_damping_nms: float
    leg_height_m: float


class Effects(NamedTuple):
    """What `realism: field` adds to the physics. With these defaults, nothing."""

    esc_delay_s: float = 0.0
    idle: float = 0.0  # the share of the full signal that an armed ESC gives for an output of zero
    braking_lag: float = 1.0  # times the rotor's lag, while it slows down
    voltage_droop: float = 0.0  # the share lost with four rotors at full power
    flapping_s: float = 0.0  # the moment over the weight, in metres, for each m/s across the rotors
    spin_loss: float = 0.0  # the share of thrust lost at 21 rad/s of spin
    damping_power: float = 0.0  # 0 is linear yaw damping, and 1 quadratic
    damping_spin_rad_s: float = 21.0  # where the two agree
    rotor_radius_m: float = 0.0  # for ground effect, and for the speed of the rotors' own wash
    descent_loss: float = 0.0  # the share of thrust lost when sinking as fast as that wash
    own_surfaces: bool = False  # each leg meets the ground that is under it
    voltage_fall: float = 0.0  # the share lost between a full battery and a nearly empty one
    step_s: float = STEP_S  # the IMU's period, by which the whole world steps


# The same two as records, which the same kernels take.
_ARRAYS: dict[str, Any] = {"inertia_kg_m2": 3, "rotor_position_m": (4, 2), "rotor_turn": 4, "max_thrust_n": 4}
BODY = layout(**{name: _ARRAYS.get(name, float) for name in Body._fields})
EFFECTS = layout(**{name: type(value) for name, value in Effects._field_defaults.items()})


def draw_body(vehicle: Vehicle, rng: np.random.Generator) -> Body:
    """A real airframe, which differs from its file."""
    centre_shift_m = rng.uniform(-0.003, 0.003, 2)
    return Body(
        mass_kg=vehicle.mass_kg * rng.uniform(0.95, 1.05),
        inertia_kg_m2=np.array(vehicle.inertia_kg_m2) * rng.uniform(0.9, 1.1, 3),
        rotor_position_m=np.array([rotor.position_m for rotor in vehicle.rotors]) - centre_shift_m,
        rotor_turn=np.array([1.0 if rotor.turns == "ccw" else -1.0 for rotor in vehicle.rotors]),
        max_thrust_n=vehicle.max_thrust_n * rng.uniform(0.95, 1.05, 4),
        thrust_curve=vehicle.thrust_curve,
        torque_per_thrust_m=vehicle.torque_per_thrust_m,
        rotor_lag_s=vehicle.rotor_lag_s,
        rotor_momentum_nms=vehicle.rotor_momentum_nms,
        yaw_damping_nms=vehicle.yaw_damping_nms,
        leg_height_m=vehicle.leg_height_m,
    )


def rotor_diameter_m(vehicle: Vehicle) -> float:
    """A vehicle's file has none, so take three quarters of the gap between the two nearest hubs."""
    hubs = [rotor.position_m for rotor in vehicle.rotors]
    return 0.75 * min(math.dist(a, b) for n, a in enumerate(hubs) for b in hubs[:n])


def full_speed_hz(vehicle: Vehicle) -> float:
    return (
        math.sqrt(vehicle.max_thrust_n / (_THRUST_COEFFICIENT * AIR_KG_M3)) / rotor_diameter_m(vehicle) ** 2
    )


def hover_speed(vehicle: Vehicle) -> float:
    """Of its rotors, as a share of their full speed."""
    return math.sqrt(vehicle.weight_n / 4 / vehicle.max_thrust_n)
