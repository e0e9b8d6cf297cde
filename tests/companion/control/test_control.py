import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from companion.config import ControlConfig
from companion.config.files import load_vehicle
from companion.control.allocation import allocate_bounded, allocate_clipped
from companion.control.attitude import reduced_attitude_law
from companion.control.controller import Controller, Setpoint
from companion.control.position import position_loop
from companion.model.airframe import Airframe, free_torque
from companion.model.relaxed_hover import hover_at_lean, relaxed_hover
from companion.results import Estimate
from spinhold.rotations import quat_exp

MOTORS = [1, 2, 3, 4]


@pytest.mark.parametrize("motor", MOTORS)
@pytest.mark.parametrize("name", ["paper", "deadcat"])
def test_the_relaxed_hover_balances_weight_and_torque(name, motor):
    vehicle = load_vehicle(name)
    hover = relaxed_hover(vehicle, motor, 21.0)
    axis = np.array([*(hover.lean * hover.toward), np.sqrt(1 - hover.lean**2)])
    thrust_n, *torque = vehicle.effectiveness @ hover.thrusts_n
    speeds = np.sqrt(hover.thrusts_n / vehicle.max_thrust_n)
    assert hover.thrusts_n[motor - 1] == 0 and abs(hover.spin_rad_s) == pytest.approx(21.0, abs=1.0)
    assert thrust_n * axis[2] == pytest.approx(vehicle.weight_n)
    assert torque + free_torque(Airframe.of(vehicle), hover.spin_rad_s * axis, speeds) == pytest.approx(
        0, abs=1e-3
    )


def test_a_spin_that_no_lean_can_tame_gets_little_lean(vehicle):
    def lean(torque_per_thrust_m):
        tall = {"inertia_kg_m2": (0.0029, 0.0026, 0.0034), "torque_per_thrust_m": torque_per_thrust_m}
        return relaxed_hover(vehicle.model_copy(update=tall), 1, 21.0).lean

    assert lean(0.014) > 0.3 and lean(0.06) == pytest.approx(0.2)


def test_a_slow_loop_learns_a_strong_wind_within_seconds():
    learned_mps2, level, zero = np.zeros(3), np.array([1.0, 0, 0, 0]), np.zeros(3)
    errors, axis = (zero, np.array([3.0, 0, 0]), zero), np.array([0.0, 0, 1])
    position_loop(errors, (True, level, 20 * axis), axis, learned_mps2, (0.7, 1.0, 2.0))
    assert learned_mps2 == pytest.approx([0.7, 0, 0])


def test_more_lean_spins_slower(vehicle):
    assert (
        abs(hover_at_lean(vehicle, 1, 0.3).spin_rad_s) < abs(hover_at_lean(vehicle, 1, 0.15).spin_rad_s) - 1
    )


@given(st.integers(0, 10**6), st.sampled_from(MOTORS))
def test_bounded_allocation_finds_scipys_minimum(vehicle, seed, motor):
    wanted = np.random.default_rng(seed).uniform([0, -1.5, -1.5, -0.2], [30, 1.5, 1.5, 0.2])
    weights, good = np.array([0.13, 8.0, 8.0, 1.0]), np.arange(4) != motor - 1
    ours = allocate_bounded(vehicle.effectiveness, wanted, weights, np.zeros(4), 8.0 * good)
    theirs = lsq_linear(weights[:, None] * vehicle.effectiveness[:, good], weights * wanted, (0, 8), "bvls").x
    assert ours[motor - 1] == 0 and ours[good] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("motor", MOTORS)
def test_the_papers_allocation_is_exact_when_feasible_and_bounded_when_not(vehicle, motor):
    high_n = 8.0 * (np.arange(4) != motor - 1)
    thrusts_n = np.array([1.0, 2.0, 3.0, 4.0]) * (high_n > 0)
    wrench = vehicle.effectiveness @ thrusts_n
    assert allocate_clipped(vehicle.effectiveness, wrench, high_n) == pytest.approx(thrusts_n)
    assert allocate_clipped(vehicle.effectiveness, 10 * wrench, high_n) == pytest.approx(high_n)


def test_the_attitude_law_gives_the_error_its_second_order_dynamics():
    down, axis, rate = (
        np.array([0.3, -0.2, np.sqrt(0.87)]),
        np.array([0.1, 0.1, 0.99]),
        np.array([2.0, -1, 20]),
    )
    acceleration = reduced_attitude_law(down, axis, rate, 200.0, 30.0)
    slope = np.cross(down, rate)
    curvature = np.cross(slope, rate) + np.cross(down, acceleration)
    # The paper leaves out the terms in roll and pitch rate times the slope of z, which vanish in hover.
    left_out = np.array([-slope[2] * rate[1], slope[2] * rate[0]])
    assert curvature[:2] - left_out == pytest.approx((-200 * (down - axis) - 30 * slope)[:2])


@pytest.fixture(scope="module")
def controller(vehicle):
    return Controller(vehicle, ControlConfig())


@given(st.integers(0, 10**6), st.sampled_from(MOTORS), st.sampled_from([0.0, np.pi / 2, np.pi, 2.0]))
def test_commands_are_finite_and_bounded_at_any_attitude(controller, seed, motor, tilt_rad):
    rng, zero = np.random.default_rng(seed), np.zeros(3)
    rate_rad_s, attitude = rng.uniform(-30, 30, 3) * rng.integers(2), quat_exp(np.array([tilt_rad, 0, 0]))
    controller.start(motor, 0.0, rate_rad_s, np.full(4, 0.55), np.full(4, 0.55))
    for step in range(1, 6):
        estimate = Estimate(0.004 * step, zero, zero, attitude, rate_rad_s, 5.0, True, True)
        thrusts_n = controller.update(estimate, Setpoint(zero, zero, zero), 0.012)
        assert thrusts_n[motor - 1] == 0 and (thrusts_n >= 0).all() and (thrusts_n <= 8.0 + 1e-9).all()
