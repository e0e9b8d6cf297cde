"""The controller alone on RotorPy's dynamics and its Hummingbird, which share nothing with our plant."""

from collections import deque

import numpy as np
import pytest
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from companion.config import ControlConfig
from companion.control.controller import Controller, Setpoint
from companion.model.vehicle import Vehicle
from companion.results import Estimate

FLIP = np.array([1.0, -1.0, -1.0])  # between forward-left-up and forward-right-down
STEP_S, DELAY_STEPS = 0.004, 3


def vehicle_of(params):
    arm_m, three_rotor_speed = 0.17, np.sqrt(params["mass"] * 9.81 / 3 / params["k_eta"])
    rotors = zip(params["rotor_pos"].values(), params["rotor_directions"], strict=True)
    return Vehicle(
        mass_kg=params["mass"],
        inertia_kg_m2=(params["Ixx"], params["Iyy"], params["Izz"]),
        rotors=[
            {"position_m": tuple((at * FLIP)[:2]), "turns": "cw" if up > 0 else "ccw"} for at, up in rotors
        ],
        max_thrust_n=params["k_eta"] * params["rotor_speed_max"] ** 2,
        thrust_curve=1.0,
        torque_per_thrust_m=params["k_m"] / params["k_eta"],
        rotor_lag_s=params["tau_m"],
        yaw_damping_nms=3 * three_rotor_speed * params["k_d"] * arm_m**2,
        imu_position_m=(0, 0, 0),
    )


@pytest.mark.parametrize(("motor", "lag_s"), [(1, quad_params["tau_m"]), (2, 0.03), (3, 0.06)])
def test_it_recovers_and_moves_a_metre(motor, lag_s):
    params = quad_params | {"tau_m": lag_s}
    hover = np.full(4, np.sqrt(params["mass"] * 9.81 / 4 / params["k_eta"]))
    zero, top = np.zeros(3), params["rotor_speed_max"]
    state = {
        "x": zero,
        "v": zero,
        "q": np.array([0, 0, 0, 1.0]),
        "w": zero,
        "wind": zero,
        "rotor_speeds": hover,
    }
    plant, controller = Multirotor(params, state), Controller(vehicle_of(params), ControlConfig())
    working = np.arange(4) != motor - 1
    on_the_way, goal_m, misses_m = deque([hover * working] * DELAY_STEPS), np.array([1.0, 0, 0]), []
    for step in range(1750 if lag_s < 0.05 else 3500):
        x, y, z, w = state["q"]
        motion = state["x"] * FLIP, state["v"] * FLIP, np.array([w, x, -y, -z]), state["w"] * FLIP
        estimate = Estimate(step * STEP_S, *motion, 5.0, True, True)
        thrusts_n = params["k_eta"] * hover**2 * working
        if step == 7:  # as long as detection takes
            controller.start(motor, estimate.t_s - STEP_S, estimate.rate_rad_s, hover / top, hover / top)
        if step >= 7:
            thrusts_n = controller.update(estimate, Setpoint(goal_m, zero, zero), DELAY_STEPS * STEP_S)
        on_the_way.append(np.sqrt(thrusts_n / params["k_eta"]))
        state = plant.step(state, {"cmd_motor_speeds": on_the_way.popleft()}, STEP_S)
        misses_m.append(estimate.position_m - goal_m)
    assert np.array(misses_m)[:, 2].max() < 1.0
    assert np.linalg.norm(misses_m[-250:], axis=1).max() < 0.2 and abs(state["w"][2]) > 10
