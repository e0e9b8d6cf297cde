"""The built-in physics again, as smooth symbolic equations that an optimiser can differentiate.

Heading and place do not matter, so every vector is in the body frame, where a steady spin stands still.
"""

import math

import casadi as ca
import numpy as np

from sitl.physics.air import BODY_DRAG_PER_M, ROTOR_DRAG_PER_S, SPIN_LOSS_AT_RAD_S
from sitl.physics.body import AIR_KG_M3, ROTOR_PLANE_M, Effects
from sitl.physics.rotors import voltage
from sitl.world.moment import Moment
from spinhold.rotations import GRAVITY_MPS2, Array, unrotate

# The state: the vertical, the velocity through the air, the body rate, rotor speeds, the height lost, and
# the wind, which is level and steady. Only the speed over the ground needs that last part.
DOWN, AIR, RATE, SPEEDS, DROP, WIND = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 13), 13, slice(14, 17)
SIZE = 17


def start_of(moment: Moment) -> Array:
    attitude = np.array(moment.world_from_body)
    vectors = (0.0, 0.0, 1.0), moment.velocity_mps, (*moment.wind_mps[:2], 0.0)
    down, velocity_mps, wind_mps = (unrotate(attitude, np.array(each)) for each in vectors)
    speeds = [rotor.speed for rotor in moment.rotors]
    return np.array([*down, *(velocity_mps - wind_mps), *moment.rate_rad_s, *speeds, 0.0, *wind_mps])


def sink_mps(state: ca.SX) -> ca.SX:
    return ca.dot(state[DOWN], state[AIR])


def slope_function(moment: Moment) -> ca.Function:
    """From a state and four throttles to the state's rate of change.

    A throttle of 0 slows its rotor as fast as it can be slowed, and 1 speeds it up as fast as it can be.
    """
    state, throttles = ca.SX.sym("state", SIZE), ca.SX.sym("throttles", 4)
    body, down, air_mps, rate = moment.body, state[DOWN], state[AIR], state[RATE]
    speed_slopes = _rotor_slopes(moment, state[SPEEDS], throttles)
    force, torque = _air_wrench(moment, state)
    inertia = ca.DM(body.inertia_kg_m2)
    turning = ca.DM([body.rotor_momentum_nms * rotor.turn * rotor.propeller_share for rotor in moment.rotors])
    momentum = inertia * rate - ca.vertcat(0, 0, ca.dot(turning, state[SPEEDS]))
    torque += ca.vertcat(0, 0, ca.dot(turning, speed_slopes)) - ca.cross(rate, momentum)
    acceleration = force / body.mass_kg + GRAVITY_MPS2 * down - ca.cross(rate, air_mps)
    slopes = acceleration, torque / inertia, speed_slopes, sink_mps(state), ca.cross(state[WIND], rate)
    return ca.Function(
        "slope", [state, throttles], [ca.vertcat(ca.cross(down, rate), *slopes)], {"cse": True}
    )


def step_function(moment: Moment) -> ca.Function:
    """From a state, four throttles and a short time to the next state, by fourth-order Runge-Kutta."""
    slope = slope_function(moment)
    state, throttles, dt_s = ca.SX.sym("state", SIZE), ca.SX.sym("throttles", 4), ca.SX.sym("dt_s")
    first = slope(state, throttles)
    second = slope(state + 0.5 * dt_s * first, throttles)
    third = slope(state + 0.5 * dt_s * second, throttles)
    fourth = slope(state + dt_s * third, throttles)
    after = state + dt_s / 6.0 * (first + 2.0 * (second + third) + fourth)
    after[DOWN] /= ca.norm_2(after[DOWN])
    return ca.Function("step", [state, throttles, dt_s], [after])


def _rotor_slopes(moment: Moment, speeds: ca.SX, throttles: ca.SX) -> ca.SX:
    body, effects, slopes = moment.body, Effects(**moment.effects.model_dump()), []
    resting = voltage(effects, moment.charge, 0.0)
    supply = resting + (voltage(effects, moment.charge, 1.0) - resting) * ca.sum1(speeds**3)
    idle = math.sqrt(body.thrust_curve * effects.idle**2 + (1.0 - body.thrust_curve) * effects.idle)
    for i, rotor in enumerate(moment.rotors):
        least, most = (idle, 1.0) if rotor.stuck is None else (rotor.stuck, rotor.stuck)
        slowing = (supply * rotor.motor_share * least - speeds[i]) / (effects.braking_lag * body.rotor_lag_s)
        quickening = (supply * rotor.motor_share * most - speeds[i]) / body.rotor_lag_s
        if rotor.motor_share * most < rotor.speed and least * rotor.motor_share == most * rotor.motor_share:
            quickening = slowing  # it runs down, whatever it is told
        slopes.append(slowing + throttles[i] * (quickening - slowing))
    return ca.vertcat(*slopes)


def _air_wrench(moment: Moment, state: ca.SX) -> tuple[ca.SX, ca.SX]:
    body, effects, air_mps, spin_rad_s = moment.body, moment.effects, state[AIR], state[RATE][2]
    weight_n, share = body.mass_kg * GRAVITY_MPS2, _thrust_share(moment, state)
    hover_speed = math.sqrt(weight_n / sum(rotor.max_thrust_n for rotor in moment.rotors))
    growth = (_size(spin_rad_s, 0.5) / effects.damping_spin_rad_s) ** effects.damping_power
    force = -BODY_DRAG_PER_M * body.mass_kg * ca.sqrt(ca.sumsqr(air_mps) + 0.01) * air_mps
    torque = effects.flapping_s * weight_n * ca.vertcat(-air_mps[1], air_mps[0], 0)
    torque[2] -= body.yaw_damping_nms * spin_rad_s * growth
    for rotor, speed in zip(moment.rotors, ca.vertsplit(state[SPEEDS]), strict=True):
        thrust_n = share * rotor.propeller_share * rotor.max_thrust_n * speed**2
        drag = 0.25 * ROTOR_DRAG_PER_S * body.mass_kg * rotor.propeller_share * speed / hover_speed
        push = ca.vertcat(-drag * air_mps[:2], -thrust_n)
        force += push
        torque += ca.cross(ca.DM([*rotor.position_m, -ROTOR_PLANE_M]), push)
        torque[2] += rotor.turn * body.torque_per_thrust_m * thrust_n
    return force, torque


def _thrust_share(moment: Moment, state: ca.SX) -> ca.SX:
    effects, air_mps, radius_m = moment.effects, state[AIR], moment.effects.rotor_radius_m
    share = 1.0 - effects.spin_loss * _size(state[RATE][2], 0.5) / SPIN_LOSS_AT_RAD_S
    if radius_m > 0.0:
        above_m = radius_m + _positive(moment.height_m - state[DROP] + ROTOR_PLANE_M - radius_m, 0.02)
        share /= 1.0 - (radius_m / (4.0 * above_m)) ** 2
        wash_mps = math.sqrt(moment.body.mass_kg * GRAVITY_MPS2 / (8.0 * AIR_KG_M3 * math.pi * radius_m**2))
        sinking = _positive(air_mps[2] / wash_mps, 0.03) - _positive(air_mps[2] / wash_mps - 1.0, 0.03)
        share *= 1.0 - effects.descent_loss * sinking**2 / (1.0 + ca.sumsqr(air_mps[:2]) / wash_mps**2)
    return share


def _size(value: ca.SX, rounding: float) -> ca.SX:
    """The absolute value, with its corner rounded."""
    return ca.sqrt(value**2 + rounding**2)


def _positive(value: ca.SX, rounding: float) -> ca.SX:
    return 0.5 * (value + _size(value, rounding))
