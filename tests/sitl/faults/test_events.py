"""What each new fault and everyday event does to the truth or the sensors, against values worked by hand."""

import math
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from sitl.faults.schedule import Schedule
from sitl.scenario import load_scenario
from sitl.world import World
from spinhold.errors import InputError
from spinhold.geodesy import Origin
from spinhold.rotations import GRAVITY_MPS2, norm, rotate, tilt_rad
from spinhold.thrust_curve import output_of_thrust
from tests.flights.flying import flown

STILL = np.zeros(3)
ENGINES = ["builtin", "rotorpy", "mujoco"]


class Hover:
    """An X500 at 50 m with no autopilot, on the outputs that held it before the fault."""

    def __init__(self, world):
        self.world, self.plant, body = world, world.plant, world.plant.body
        x, y = body.rotor_position_m.T
        thrusts_n = np.linalg.solve(
            [np.ones(4), x, y, body.rotor_turn], [body.mass_kg * GRAVITY_MPS2, 0, 0, 0]
        )
        self.outputs = output_of_thrust(thrusts_n / body.max_thrust_n, body.thrust_curve)
        self.plant.position_m[2], self.plant.world_from_body[:] = -50.0, (1, 0, 0, 0)
        self.plant.rotor_speed[:] = np.sqrt(thrusts_n / body.max_thrust_n)
        self.thrusts_n, self._schedule = thrusts_n, Schedule(world.scenario.faults, world)

    def run(self, seconds, watch=lambda: 0.0, held=False):
        """What `watch` sees after each step. A `held` vehicle feels every force, and does not move."""
        seen, plant = [], self.plant
        for _ in range(round(seconds / plant.step_s)):
            self._schedule.poll(0.0)
            before = plant.state.copy()
            plant.step(self.outputs, STILL, 0.0)
            plant.state[:] = before if held else plant.state
            self.world.t_s, self.readings = plant.t_s, self.world.sensors.read(plant)
            seen.append(np.copy(watch()))
        return np.array(seen)


@contextmanager
def hovering(kind, keys=(), seed=1, **fault):
    plain = {"vehicle": "x500", "failure.motor": 0, "companion_on": False, "gps": "always"}
    scenario = load_scenario(None, plain | {"faults": [{"kind": kind, "after_s": 0, **fault}]} | dict(keys))
    with ExitStack() as cleanup:
        yield Hover(World(scenario, seed, "builtin", cleanup))


@pytest.mark.parametrize("thrust", [None, 0.81])
def test_a_stuck_motor_ignores_the_board(thrust):
    with hovering("stuck", motor=2, thrust=thrust) as hover:
        speed = hover.plant.rotor_speed[1]
        hover.outputs[:] = 0.0
        hover.run(1.0, held=True)
        assert hover.plant.rotor_speed == pytest.approx([0, 0.9 if thrust else speed, 0, 0], abs=1e-4)
        assert hover.world.truth.failed_motor == 2


@pytest.mark.parametrize(("remaining", "weights"), [(0.5, 1.0), (0.8, 0.4)])
def test_a_chipped_propeller_loses_thrust_and_shakes_the_frame_at_its_own_speed(remaining, weights):
    with hovering("chipped_propeller", motor=1, remaining=remaining) as hover:
        plant = hover.plant
        felt = hover.run(2.0, lambda: hover.readings.accel_mps2, held=True)
        lost_mps2 = (1 - remaining) * hover.thrusts_n[0] / plant.body.mass_kg
        assert plant.specific_force_mps2[2] == pytest.approx(lost_mps2 - GRAVITY_MPS2, abs=0.02)
        hz = 155.7 * plant.rotor_speed[0]  # 15.9 N from a propeller of 0.2655 m
        assert np.abs(np.fft.rfft(felt[:, 0]))[1:].argmax() + 1 == pytest.approx(2 * hz, abs=1)
        mean_of_a_step = np.sinc(hz * 0.004)
        assert norm(plant.specific_force_mps2[:2]) == pytest.approx(weights * 9.81 * mean_of_a_step, rel=0.08)


@pytest.mark.parametrize("physics", ENGINES)
def test_a_dropped_load_changes_mass_inertia_and_the_centre_of_gravity(physics):
    with hovering("payload_drop", {"physics": physics}, mass_kg=0.5, offset_m=[0.06, 0]) as hover:
        plant, before = hover.plant, hover.plant.body
        hover.run(0.004)
        left_kg, moved_m = before.mass_kg - 0.5, -0.5 * 0.06 / (before.mass_kg - 0.5)
        assert plant.body.mass_kg == pytest.approx(left_kg) and plant.centre_m == pytest.approx(
            [moved_m, 0, 0]
        )
        own, offset = 0.5 * 0.125**2 / 6, 0.5 * 0.06**2 + left_kg * moved_m**2
        lost = before.inertia_kg_m2 - plant.body.inertia_kg_m2
        assert lost == pytest.approx([own, own + offset, own + offset], rel=0.01)
        weight_n = before.mass_kg * GRAVITY_MPS2
        assert plant.specific_force_mps2[2] == pytest.approx(-weight_n / left_kg, rel=0.01)
        nose_up = -moved_m * weight_n / plant.body.inertia_kg_m2[1]
        assert plant.angular_acceleration_rad_s2[1] == pytest.approx(nose_up, rel=0.02)
        assert plant.pose_at(0.0)[0][:2] == pytest.approx([0, 0], abs=1e-9)  # the camera has not jumped


def test_a_shifted_load_keeps_the_mass_and_moves_the_imu_off_the_centre():
    with hovering("payload_shift", mass_kg=0.5, offset_m=[0, 0.08]) as hover:
        plant, before, imu_m = hover.plant, hover.plant.body, hover.world.sensors.imu_position_m
        hover.run(0.004)
        moved_m = 0.5 * 0.08 / before.mass_kg
        assert plant.body.mass_kg == pytest.approx(before.mass_kg) and plant.centre_m[1] == pytest.approx(
            moved_m
        )
        assert plant.angular_acceleration_rad_s2[0] > 10
        plant.rate_rad_s[:], plant.angular_acceleration_rad_s2[:], plant.specific_force_mps2[:] = (
            (0, 0, 30),
            0,
            0,
        )
        sideways_mps2 = hover.world.sensors.read(plant).accel_mps2[1]
        assert sideways_mps2 == pytest.approx(900 * (moved_m - imu_m[1]), abs=3.0) and sideways_mps2 > 10


@pytest.mark.parametrize("physics", ENGINES)
def test_a_slung_load_keeps_its_weight_on_the_vehicle_and_swings_with_its_period(physics):
    with hovering("slung_load", {"physics": physics}, mass_kg=0.4, length_m=2.0, swing_deg=10) as hover:
        plant, whole_kg = hover.plant, hover.plant.body.mass_kg
        felt = hover.run(8.6, lambda: plant.specific_force_mps2, held=True)
        assert plant.body.mass_kg == pytest.approx(whole_kg - 0.4)
        assert felt[:, 2].mean() == pytest.approx(-GRAVITY_MPS2, abs=0.03)
        along = felt[:, :2] @ felt[20, :2] / norm(felt[20, :2])
        assert along.max() == pytest.approx(0.4 * 9.81 * math.radians(10) / plant.body.mass_kg, rel=0.1)
        crossings_s = 0.004 * np.flatnonzero(np.diff(np.sign(along[20:])))
        assert 2 * np.diff(crossings_s).mean() == pytest.approx(2 * math.pi * math.sqrt(2 / 9.81), rel=0.02)


def test_a_slung_load_that_rests_on_the_ground_pulls_no_more():
    with hovering("slung_load", mass_kg=0.4, length_m=2.0) as hover:
        hover.plant.position_m[2], weight_n = -1.0, hover.plant.body.mass_kg * GRAVITY_MPS2
        hover.run(0.5, held=True)
        assert hover.plant.specific_force_mps2[2] == pytest.approx(
            -weight_n / hover.plant.body.mass_kg, rel=1e-3
        )


@pytest.mark.parametrize("physics", ENGINES)
def test_a_gust_rises_in_300_ms_lasts_its_duration_and_lifts_each_rotor_differently(physics):
    with hovering("gust", {"physics": physics}, speed_mps=10, duration_s=1.0) as hover:
        plant, (rest,) = hover.plant, hover.run(0.004, lambda: hover.plant.angular_acceleration_rad_s2, True)
        seen = hover.run(
            1.5, lambda: (norm(plant.specific_force_mps2[:2]), *plant.angular_acceleration_rad_s2), True
        )
        drag_mps2 = seen[:, 0]
        if physics != "rotorpy":  # which has its own drag
            assert drag_mps2[100] == pytest.approx(0.2 * 10 + 0.012 * 100, rel=0.04)
        assert drag_mps2[5] < 0.03 * drag_mps2[100] and drag_mps2[76:248] == pytest.approx(
            drag_mps2[100], rel=0.01
        )
        assert drag_mps2[330:].max() < 0.01 and not plant.disturbances
        assert abs(seen[100, 3] - rest[2]) > 0.02  # an even wind gives no yaw


@pytest.mark.parametrize("physics", ENGINES)
@pytest.mark.parametrize("angle_deg", [0, 90, None])
def test_a_knock_gives_its_rate_within_30_ms_with_the_force_that_goes_with_it(physics, angle_deg):
    with hovering("knock", {"physics": physics}, motor=1, rate_rad_s=5, angle_deg=angle_deg) as hover:
        plant, body = hover.plant, hover.plant.body
        hover.run(0.028)
        assert norm(plant.rate_rad_s) == pytest.approx(5, rel=0.03) and not plant.disturbances
        if angle_deg == 0:  # the front right arm goes down: a roll to the right, and the nose drops
            impulse_ns = plant.rate_rad_s[0] * body.inertia_kg_m2[0] / body.rotor_position_m[0, 1]
            assert plant.rate_rad_s[1] < -3 and plant.velocity_mps[2] * body.mass_kg == pytest.approx(
                impulse_ns, rel=0.1
            )
        elif angle_deg == 90:
            assert plant.rate_rad_s[2] > 4.8


def test_a_tired_rotor_gives_less_and_is_no_failure():
    with hovering("tired_rotor", motor=3, remaining=0.8) as hover:
        hover.run(0.004)
        lost_mps2 = 0.2 * hover.thrusts_n[2] / hover.plant.body.mass_kg
        assert hover.plant.specific_force_mps2[2] == pytest.approx(lost_mps2 - GRAVITY_MPS2, abs=0.01)
        assert hover.world.truth.failure_s is None


def test_a_twisted_arm_turns_the_vehicle():
    with hovering("twisted_arm", motor=2, angle_deg=5) as hover:
        hover.run(0.004)
        body = hover.plant.body
        torque_nm = hover.thrusts_n[1] * math.sin(math.radians(5)) * norm(body.rotor_position_m[1])
        assert hover.plant.angular_acceleration_rad_s2[2] == pytest.approx(
            torque_nm / body.inertia_kg_m2[2], rel=0.01
        )


@pytest.mark.parametrize(("restitution", "least", "most"), [(0.9, 0.85, 0.95), (0.5, 0.45, 0.6)])
def test_bouncing_legs_give_back_their_share_of_the_speed(restitution, least, most):
    with hovering("bounce", restitution=restitution) as hover:
        hover.plant.position_m[2], hover.plant.velocity_mps[2] = -0.23, 1.0
        assert least < -hover.run(0.3, lambda: hover.plant.velocity_mps[2]).min() < most


def test_the_vehicle_comes_to_rest_on_a_slope_at_its_angle():
    with hovering("slope", angle_deg=10) as hover:
        hover.plant.position_m[:], hover.outputs[:] = (30.0, -20.0, -0.7), 0.0
        hover.run(3.0)
        assert math.degrees(tilt_rad(hover.plant.world_from_body)) == pytest.approx(10, abs=0.3)
        assert hover.plant.on_ground and norm(hover.plant.velocity_mps) < 0.05


def test_a_slope_near_the_take_off_point_does_not_reach_a_distant_roof():
    with hovering("slope", angle_deg=10) as hover:
        hover.plant.position_m[2] = -1.0
        hover.run(0.02, held=True)
        assert hover.plant.footing.fall_north
        hover.plant.position_m[2] = -4.0
        hover.run(0.02, held=True)
        assert not hover.plant.footing.fall_north and not hover.plant.footing.fall_east


def test_a_caught_leg_tips_the_rising_vehicle_until_it_lets_go():
    with hovering("snag", motor=1, holds=0.2) as hover:
        plant = hover.plant
        hover.outputs *= 1.15
        foot_m = np.array([*plant.body.rotor_position_m[0], plant.body.leg_height_m])
        caught = hover.run(
            0.6, lambda: (len(plant.disturbances), *plant.position_m + rotate(plant.world_from_body, foot_m))
        )
        held = caught[caught[:, 0] == 1, 1:]
        assert 0.05 < 0.004 * len(held) < 0.55 and np.ptp(held, axis=0).max() < 0.01
        assert plant.rate_rad_s[0] > 0.3 and plant.rate_rad_s[1] < -0.3


def test_gps_jumps_by_its_metres_and_comes_back():
    with hovering("gps_jump", north_m=15, east_m=-4, duration_s=2) as hover:
        fixes, origin = [], Origin(*hover.world.home[:2])
        hover.run(4.0, lambda: bool(hover.readings.gps and fixes.append(hover.readings.gps)), held=True)
        places_m = np.array([origin.to_local(fix.latitude_deg, fix.longitude_deg) for fix in fixes])
        assert places_m[:18].mean(axis=0) == pytest.approx([15, -4], abs=0.2)
        assert places_m[21:].mean(axis=0) == pytest.approx([0, 0], abs=0.2)
        assert max(norm(fix.velocity_mps) for fix in fixes) < 0.4


def test_the_barometer_drifts_evenly_and_stays():
    with hovering("baro_drift", metres=-10, duration_s=2) as hover:
        read_m = (
            hover.run(4.0, lambda: hover.readings.altitude_m or math.nan, held=True)
            - hover.world.home[2]
            - 50
        )
        assert [np.nanmean(read_m[200:300]), np.nanmean(read_m[500:])] == pytest.approx([-5, -10], abs=0.2)


def test_a_clipping_accelerometer_reads_a_third_of_the_force_for_its_duration():
    with hovering("imu_clipping", duration_s=2.0) as hover:
        felt = hover.run(3.0, lambda: hover.readings.accel_mps2[2], held=True)
        assert felt[:500].mean() == pytest.approx(-GRAVITY_MPS2 / 3, abs=0.4) and felt[:500].std() > 3
        assert felt[502:].mean() == pytest.approx(-GRAVITY_MPS2, abs=0.3) and felt[502:].std() < 1.3


def test_a_tone_can_be_on_the_accelerometer_too():
    with hovering("vibration", hz=40, gyro_rad_s=0.5, accel_mps2=4.0) as hover:
        felt = hover.run(1.0, lambda: hover.readings.accel_mps2, held=True)
        assert np.abs(np.fft.rfft(felt, axis=0))[40] * 2 / 250 == pytest.approx([4.0] * 3, abs=0.3)


def test_it_lands_on_a_roof_above_its_take_off_point(autopilot):
    roof = {"north_m": 20, "east_m": 15, "height_m": 4}
    summary = flown(
        "task=tour duration_s=1 failure.motor=0 companion_on=false", autopilot, ground={"roof": roof}
    )
    assert summary.outcome == "completed" and summary.planted["roof"]["height_m"] == 4
    with hovering("imu_switch", {"ground.roof": roof}) as hover:
        hover.plant.position_m[:] = 20.0, 15.0, -7.0
        assert np.nanmedian(
            hover.run(0.4, lambda: hover.readings.range_m or math.nan, True)
        ) == pytest.approx(3, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"faults": [{"kind": "payload_drop", "mass_kg": 0.7, "after_s": 1}]},
            "faults.0.mass_kg: loads of 0.7 kg",
        ),
        (
            {"faults": [{"kind": "slung_load", "mass_kg": 0.3, "after_s": n} for n in (1, 2)]},
            "loads of 0.6 kg",
        ),
        ({"physics": "mujoco", "faults": [{"kind": "slope", "after_s": 1}]}, "slope needs our own legs"),
        ({"vehicle": "iris", "thrust_to_weight": 2.2}, "with no load this vehicle has only 1.88"),
        ({"ground.roof": {"north_m": 3, "east_m": 0, "height_m": 2}}, "1 m from the take-off point"),
    ],
)
def test_what_cannot_happen_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(None, keys)
