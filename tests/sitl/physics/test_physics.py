"""Each effect at its stated size, against a value worked out by hand."""

import math

import numpy as np
import pytest

from sitl.physics.air import air_wrench, thrust_share
from sitl.physics.body import Body, Effects, full_speed_hz, rotor_diameter_m
from sitl.physics.plant import Plant
from sitl.physics.rotors import Rotors
from spinhold.rotations import tilt_rad

STILL, FULL = np.zeros(3), np.ones(4)
HUBS = 0.1 * np.array([[1.0, 1], [-1, -1], [1, -1], [-1, 1]])
# 1 kg, 8 N a rotor with the square of its signal, 30 ms of lag, 0.004 N m s of damping, and 10 cm legs.
BODY = Body(
    1.0,
    np.array([0.003, 0.003, 0.005]),
    HUBS,
    np.array([1.0, 1, -1, -1]),
    8 * FULL,
    1.0,
    0.01,
    0.03,
    0.0,
    0.004,
    0.1,
)
ENGINES = ["builtin", "rotorpy", "mujoco"]


def speeds_after(outputs, steps, rotors=None, **effects):
    rotors = rotors or Rotors()
    return np.vstack([rotors.step(BODY, Effects(**effects), outputs * FULL, True)[1:] for _ in range(steps)])[
        :, 0
    ]


def test_an_escs_delay_holds_the_rotor_back_for_that_long():
    speeds = speeds_after(1.0, 10, esc_delay_s=0.006)
    assert speeds[5] == 0 and speeds[35] == pytest.approx(1 - math.exp(-1))


def test_an_armed_esc_idles():
    assert speeds_after(0.0, 200, idle=0.08)[-1] == pytest.approx(0.08)
    assert not Rotors().step(BODY, Effects(idle=0.08), 0 * FULL, False).any()


def test_with_no_active_braking_a_rotor_slows_down_more_slowly_than_it_speeds_up():
    rotors = Rotors()
    assert speeds_after(1.0, 200, rotors, braking_lag=3.0)[29] == pytest.approx(1 - math.exp(-1))
    assert speeds_after(0.0, 25, rotors, braking_lag=3.0)[89] == pytest.approx(math.exp(-1))


def test_the_battery_droops_by_its_share_at_full_power():
    assert speeds_after(1.0, 200, voltage_droop=0.15)[-1] == pytest.approx(0.85)


def torque(air_mps=STILL, spin_rad_s=0.0, **effects):
    return air_wrench(BODY, Effects(**effects), 0 * FULL, FULL, np.array(air_mps), spin_rad_s, 50.0)[1]


def test_flapping_raises_the_side_that_leads():
    assert torque([8.0, 0, 0], flapping_s=0.0015) == pytest.approx([0, 0.0015 * 9.80665 * 8, 0])
    assert torque([0, 8.0, 0], flapping_s=0.0015)[0] < 0


def test_quadratic_damping_agrees_with_linear_at_the_steady_spin_alone():
    quadratic = {"damping_power": 1.0, "damping_spin_rad_s": 20.0}
    assert [torque(spin_rad_s=spin, **quadratic)[2] for spin in (10.0, 20.0, -40.0)] == pytest.approx(
        [-0.02, -0.08, 0.32]
    )


def test_spin_ground_and_descent_each_change_the_thrust():
    def share(air_mps=STILL, spin_rad_s=0.0, height_m=1e6, **effects):
        return thrust_share(BODY, Effects(**effects), np.array(air_mps), spin_rad_s, height_m)

    assert share(spin_rad_s=-21.0, spin_loss=0.2) == pytest.approx(0.8)
    assert share(height_m=0.085, rotor_radius_m=0.1) == pytest.approx(16 / 15)
    wash_mps = 5.7023  # the root of 2.4517 N over twice 1.2 kg/m3 times 0.031416 m2
    assert share([0, 0, wash_mps / 2], rotor_radius_m=0.1, descent_loss=0.2) == pytest.approx(0.95, abs=1e-4)
    assert share([0, 0, -wash_mps], rotor_radius_m=0.1, descent_loss=0.2) == pytest.approx(1.0)


def test_the_rotors_size_and_speed_follow_from_the_frame(vehicle):
    assert (rotor_diameter_m(vehicle), full_speed_hz(vehicle)) == pytest.approx((0.12, 540.6), rel=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_turns_one_rotors_thrust_into_the_same_motion(engine):
    plant = Plant(BODY, engine=engine)
    plant.position_m[2], plant.rotor_speed[0] = -50.0, 0.5
    plant.step(np.array([0.5, 0, 0, 0]), STILL, 0.0)  # 2 N at the front right, turning counter-clockwise
    assert plant.specific_force_mps2 == pytest.approx([0, 0, -2.0], abs=0.01)
    assert plant.angular_acceleration_rad_s2 == pytest.approx(
        [-0.2 / 0.003, 0.2 / 0.003, 0.02 / 0.005], rel=0.01
    )


def test_rotorpys_hub_drag_damps_the_spin_as_the_vehicles_file_says():
    plant = Plant(BODY, engine="rotorpy")
    speeds = np.full(4, 3.3 / 4 * math.sqrt(9.80665 / 32))
    plant.position_m[2], plant.rotor_speed[:], plant.rate_rad_s[2] = -50.0, speeds, 20.0
    plant.step(speeds, STILL, 0.0)
    assert plant.angular_acceleration_rad_s2[2] == pytest.approx(-0.004 * 20 / 0.005, rel=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_two_legs_on_a_step_tilt_the_vehicle_by_its_height_over_their_span(engine):
    plant, step = (
        Plant(BODY, effects=Effects(own_surfaces=True), engine=engine),
        np.array([[0.0, 5, -5, 5, 0.04]]),
    )
    plant.position_m[2] = -0.15
    for _ in range(400):
        plant.step(0 * FULL, STILL, 0.0, step)
    assert plant.on_ground and tilt_rad(plant.world_from_body) == pytest.approx(
        math.asin(0.04 / 0.2), abs=0.01
    )
