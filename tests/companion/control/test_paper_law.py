"""The baseline in the paper's own conditions: a known failure in a hover, and the controller on the board."""

import numpy as np
import pytest

from companion.config import ControlConfig
from companion.control.controller import Controller, Setpoint
from companion.results import Estimate
from sitl.physics.plant import STEP_S, Plant, draw_body
from spinhold.thrust_curve import output_of_thrust


def hover(vehicle, motor, duration_s):
    plant = Plant(draw_body(vehicle, np.random.default_rng(motor)))
    controller, goal_m, zero = (
        Controller(vehicle, ControlConfig(law="paper")),
        np.array([0, 0, -20.0]),
        np.zeros(3),
    )
    plant.position_m[:], plant.rotor_speed[:] = goal_m, np.sqrt(vehicle.weight_n / 32)
    controller.start(motor, 0.0, zero, plant.rotor_speed, plant.rotor_speed)
    misses_m = []
    while plant.t_s < duration_s:
        estimate = Estimate(plant.t_s, *np.split(plant.state.copy(), [3, 6, 10]), 20.0, True, True)
        thrusts_n = controller.update(estimate, Setpoint(goal_m, zero, zero), STEP_S / 2)
        plant.step(output_of_thrust(thrusts_n / vehicle.max_thrust_n, vehicle.thrust_curve), zero, 0.0)
        misses_m.append(np.linalg.norm(plant.position_m - goal_m))
    return plant, misses_m


@pytest.mark.parametrize("motor", [1, 2, 3, 4])
def test_it_holds_a_hover(vehicle, motor):
    vehicle = vehicle.model_copy(update={"rotor_momentum_nms": 0.0})  # which the paper leaves out
    plant, misses_m = hover(vehicle, motor, 25.0)
    assert max(misses_m[-1250:]) < 0.3 and 18 < abs(plant.rate_rad_s[2]) < 26


def test_it_keeps_its_lean_against_the_rotors_momentum(vehicle):
    plant, _ = hover(vehicle, 1, 8.0)
    assert np.degrees(np.arccos(abs(plant.rate_rad_s[2]) / np.linalg.norm(plant.rate_rad_s))) < 10.0
