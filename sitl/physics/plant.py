"""The true vehicle: a rigid body with lagging rotors, drag and legs. The companion shares none of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, norm, quat_advance, rotate, unrotate, vector

STEP_S = 0.004
_SUBSTEPS = 4
_SUBSTEP_S = STEP_S / _SUBSTEPS
_HISTORY = 256  # substeps of pose kept for the cameras

# Assumptions, of the size reported for small quadrotors.
_ROTOR_DRAG_PER_S = 0.2  # deceleration per airspeed in the rotor plane, at hover
_BODY_DRAG_PER_M = 0.012  # deceleration per airspeed squared
_ROTOR_PLANE_M = 0.015  # above the centre of gravity, so drag also tips the vehicle
_LEG_RATE_RAD_S, _LEG_DAMPING, _LEG_FRICTION = 70.0, 0.8, 0.4


class Body(NamedTuple):
    """What one airframe is really like."""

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


class Plant:
    """The world is NED with the base ground at z = 0. `state` is position, velocity, attitude, body rate."""

    def __init__(self, body: Body, heading_rad: float = 0.0) -> None:
        self.body = body
        self.steps = 0
        self.state = np.zeros(13)
        self.position_m, self.velocity_mps = self.state[0:3], self.state[3:6]
        self.world_from_body, self.rate_rad_s = self.state[6:10], self.state[10:13]
        self.position_m[2] = -body.leg_height_m + GRAVITY_MPS2 / _LEG_RATE_RAD_S**2
        self.world_from_body[[0, 3]] = math.cos(heading_rad / 2), math.sin(heading_rad / 2)
        self.rotor_speed = np.zeros(4)  # as shares of full speed
        self.motor_share = np.ones(4)  # of the commanded speed that each motor reaches
        self.propeller_share = np.ones(4)  # of its thrust that each propeller gives
        self.specific_force_mps2 = np.array([0.0, 0.0, -GRAVITY_MPS2])
        self.angular_acceleration_rad_s2 = np.zeros(3)
        self.on_ground = True
        self._history = np.tile(self.state, (_HISTORY, 1))

    @property
    def t_s(self) -> float:
        return self.steps * STEP_S

    def step(self, outputs: Array, wind_mps: Array, ground_z_m: float) -> None:
        self.on_ground = _advance(
            tuple(self.body),
            (self.state, self.specific_force_mps2, self.angular_acceleration_rad_s2, self._history),
            (self.rotor_speed, outputs, self.motor_share, self.propeller_share),
            wind_mps,
            ground_z_m,
            self.steps * _SUBSTEPS,
        )
        self.steps += 1

    def pose_at(self, t_s: float) -> tuple[Array, Array]:
        """Position and attitude at a moment of the last quarter second."""
        return _interpolate(self._history, min(max(t_s / _SUBSTEP_S, 0.0), float(self.steps * _SUBSTEPS)))


@kernel
def _interpolate(history: Array, index: float) -> tuple[Array, Array]:
    share = index - int(index)
    state = (1.0 - share) * history[int(index) % _HISTORY] + share * history[(int(index) + 1) % _HISTORY]
    return state[0:3], state[6:10] / norm(state[6:10])


@kernel
def _leg_force(state: Array, foot_m: Array, mass_kg: float, ground_z_m: float) -> Array:
    """The ground's push on one foot, in the body frame: a damped spring with sliding friction."""
    depth_m = state[2] + rotate(state[6:10], foot_m)[2] - ground_z_m
    if depth_m <= 0.0:
        return np.zeros(3)
    speed = state[3:6] + rotate(state[6:10], cross(state[10:13], foot_m))
    push_n = max(
        0.0, 0.25 * mass_kg * _LEG_RATE_RAD_S * (_LEG_RATE_RAD_S * depth_m + 2 * _LEG_DAMPING * speed[2])
    )
    grip = min(_LEG_FRICTION * push_n / (math.hypot(speed[0], speed[1]) + 1e-9), 30.0 * mass_kg)
    return unrotate(state[6:10], vector(-grip * speed[0], -grip * speed[1], -push_n))


@kernel
def _advance(body: Any, motion: Any, rotors: Any, wind_mps: Array, ground_z_m: float, substep: int) -> bool:
    mass_kg, inertia, rotor_position_m, rotor_turn, max_thrust_n, curve = body[:6]
    torque_per_thrust_m, lag_s, rotor_momentum_nms, yaw_damping_nms, leg_height_m = body[6:]
    state, specific_force, angular_acceleration, history = motion
    speed, outputs, motor_share, propeller_share = rotors
    dt = _SUBSTEP_S
    hover_speed = math.sqrt(mass_kg * GRAVITY_MPS2 / max_thrust_n.sum())
    touching = False
    for k in range(_SUBSTEPS):
        attitude, rate = state[6:10], state[10:13]
        air = unrotate(attitude, state[3:6] - wind_mps)
        force = -_BODY_DRAG_PER_M * mass_kg * norm(air) * air
        torque = vector(0.0, 0.0, -yaw_damping_nms * rate[2])
        momentum = inertia * rate
        for i in range(4):
            target = motor_share[i] * math.sqrt(curve * outputs[i] ** 2 + (1.0 - curve) * outputs[i])
            change = (target - speed[i]) * (1.0 - math.exp(-dt / lag_s))
            speed[i] += change
            thrust_n = propeller_share[i] * max_thrust_n[i] * speed[i] ** 2
            drag = 0.25 * _ROTOR_DRAG_PER_S * mass_kg * propeller_share[i] * speed[i] / hover_speed
            push = vector(-drag * air[0], -drag * air[1], -thrust_n)
            force += push
            torque += cross(vector(rotor_position_m[i, 0], rotor_position_m[i, 1], -_ROTOR_PLANE_M), push)
            spin_nms = rotor_turn[i] * propeller_share[i] * rotor_momentum_nms
            torque[2] += rotor_turn[i] * torque_per_thrust_m * thrust_n + spin_nms * change / dt
            momentum[2] -= spin_nms * speed[i]
        if state[2] > ground_z_m - 1.0:
            for i in range(4):
                foot_m = vector(rotor_position_m[i, 0], rotor_position_m[i, 1], leg_height_m)
                push = _leg_force(state, foot_m, mass_kg, ground_z_m)
                force += push
                torque += cross(foot_m, push)
                touching = touching or norm(push) > 0.0
            touching = touching or state[2] > ground_z_m  # on its back, the legs point away
        for i in range(3):
            specific_force[i] = force[i] / mass_kg
        # The midpoint rule: plain Euler steps feed energy into a fast spin.
        half = 0.5 * dt * (torque - cross(rate, momentum)) / inertia
        acceleration = (torque - cross(rate + half, momentum + inertia * half)) / inertia
        turn = (rate + half) * dt
        world_acceleration = rotate(quat_advance(attitude, 0.5 * turn), specific_force)
        world_acceleration[2] += GRAVITY_MPS2
        turned = quat_advance(attitude, turn)
        for i in range(3):
            angular_acceleration[i] = acceleration[i]
            state[i] += (state[3 + i] + 0.5 * world_acceleration[i] * dt) * dt
            state[3 + i] += world_acceleration[i] * dt
            state[10 + i] += acceleration[i] * dt
        for i in range(4):
            state[6 + i] = turned[i]
        for i in range(13):
            history[(substep + k + 1) % _HISTORY, i] = state[i]
    return touching
