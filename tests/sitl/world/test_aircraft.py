"""Loads, the battery, the IMU's rate and the camera's stamps."""

import numpy as np
import pytest

from sitl.scenario import load_scenario
from sitl.scoring.margin import thrust_to_weight
from sitl.world.aircraft import draw_aircraft
from sitl.world.truth import Condition
from spinhold.samples import Frame, ImuSample
from spinhold.thrust_curve import output_of_thrust
from tests.flights.flying import aloft, flown, opened, wait

GPS_ONLY = "camera.kind=none gps=always"


def aircraft(seeds, **keys):
    scenario = load_scenario(None, keys)
    return [draw_aircraft(scenario, *np.random.default_rng(seed).spawn(3)) for seed in range(seeds)]


@pytest.mark.parametrize("vehicle", ["x500", "h250", "bebop2"])
def test_a_load_gives_the_ratio_and_the_companion_is_told_its_mass_with_an_owners_errors(vehicle):
    unloaded = aircraft(40, vehicle=vehicle, realism="field")
    loaded = aircraft(40, vehicle=vehicle, realism="field", thrust_to_weight=2.2)
    assert [thrust_to_weight(Condition.of(each.plant)) for each in loaded] == pytest.approx([2.2] * 40)
    for before, after in zip(unloaded, loaded, strict=True):
        assert after.plant.body.mass_kg - before.plant.body.mass_kg == pytest.approx(after.planted["load_kg"])
        assert (after.plant.body.inertia_kg_m2 > before.plant.body.inertia_kg_m2).all()
    errors = np.array([each.config.vehicle.mass_kg / each.plant.body.mass_kg - 1 for each in loaded])
    assert 0.06 < np.abs(errors).max() < 0.13 and abs(errors.mean()) < 0.03


def test_a_belief_that_is_given_apart_gets_the_load_too():
    (drawn,) = aircraft(1, vehicle="x500", thrust_to_weight=2.0, companion={"vehicle": {"mass_kg": 2.3}})
    assert drawn.config.vehicle.mass_kg == pytest.approx(2.3 + drawn.planted["load_kg"])


def test_field_draws_the_imus_rate_and_steps_in_a_frame_cameras_stamps():
    drawn = [each.planted for each in aircraft(300, realism="field")]
    rates_hz, steps_s = (
        [each["imu_rate_hz"] for each in drawn],
        np.array([each["stamp_step_s"] for each in drawn]),
    )
    assert [rates_hz.count(rate_hz) for rate_hz in (200, 250, 267)] == pytest.approx([100] * 3, abs=25)
    assert set(steps_s) == {0, 0.001, 0.002, 0.003, 0.004} and (steps_s > 0).mean() == pytest.approx(
        1 / 3, abs=0.08
    )
    assert not any(
        each.planted["stamp_step_s"] for each in aircraft(20, realism="field", camera={"kind": "events"})
    )


@pytest.mark.parametrize("rate_hz", [200, 267])
def test_the_companion_hears_the_imu_at_its_rate_and_lands(autopilot, rate_hz):
    with opened(f"task=land {GPS_ONLY} imu_rate_hz={rate_hz}", autopilot) as flight:
        heard = []
        flight.start_companion(heard.append)
        flight.run(flight.script.run())
        assert flight.conclude().outcome == "landed"
    times_s = [item.t_s for item in heard if isinstance(item, ImuSample)]
    assert 1 / np.median(np.diff(times_s)) == pytest.approx(rate_hz, rel=0.002)


def test_a_cameras_stamps_are_rounded_down_to_their_step(monkeypatch):
    def stamps_s(words):
        with opened(words) as flight:
            shown = []
            monkeypatch.setattr(flight.world.onboard, "show", lambda _, frame: shown.append(frame))
            wait(flight, 0.5)
        return np.array([frame.t_s for frame in shown if isinstance(frame, Frame)])

    exact_s, stepped_s = stamps_s(""), stamps_s("camera.stamp_step_ms=3")
    assert len(exact_s) > 15 and stepped_s == pytest.approx(np.floor(exact_s / 0.003) * 0.003)


@pytest.mark.parametrize(("thrust", "used"), [(1.0, 0.1), (1.69, 0.2197)])
def test_the_battery_drains_with_the_thrust_to_the_power_of_one_and_a_half(vehicle, thrust, used):
    plant = aircraft(1, battery={"hover_min": 1.0})[0].plant
    shares = np.full(4, thrust * vehicle.weight_n / 4 / vehicle.max_thrust_n)
    plant.rotor_speed[:] = np.sqrt(shares)
    for _ in range(1500):
        plant.rotors.step(plant.body, plant.effects, output_of_thrust(shares, vehicle.thrust_curve), True)
    assert 1 - plant.rotors.charge == pytest.approx(used, rel=1e-3)


def test_in_the_field_a_half_empty_battery_gives_less_speed():
    def full_speed(charge):
        plant = aircraft(1, realism="field", battery={"charge": charge})[0].plant
        for _ in range(100):
            plant.rotors.step(plant.body, plant.effects._replace(voltage_droop=0.0), np.ones(4), True)
        return plant.rotor_speed[0]

    assert full_speed(0.5) / full_speed(1.0) == pytest.approx(0.94, abs=1e-3)


def test_the_companion_hears_the_charge_and_an_empty_battery_brings_the_vehicle_down():
    with aloft(f"task=hover failure.motor=0 altitude_m=10 {GPS_ONLY} battery.hover_min=0.5") as flight:
        wait(flight, 5.0)
        heard, charge = (
            flight.world.onboard.companion.board.status.battery_fraction,
            flight.world.plant.rotors.charge,
        )
        assert charge < 0.8 and heard == pytest.approx(charge, abs=0.05)
        flight.run(flight.script.fly())
        summary = flight.conclude()
    assert summary.outcome == "crashed" and summary.battery_left < 0.02 and 26 < summary.airborne_s < 34


def test_a_flight_can_cruise_at_20_mps(autopilot):
    with aloft(
        "vehicle=x500 speed_mps=20 altitude_m=30 failure.motor=0 companion_on=false", autopilot
    ) as flight:
        wait(flight, 20.0)
        assert np.hypot(*flight.world.plant.velocity_mps[:2]) == pytest.approx(20, abs=1.0)
        assert flight.world.height_m == pytest.approx(30, abs=3)


def test_the_summary_has_the_loaded_vehicles_ratio_and_margin():
    summary = flown(f"task=land vehicle=x500 thrust_to_weight=2.5 altitude_m=10 {GPS_ONLY}")
    assert summary.outcome == "landed" and summary.thrust_to_weight == pytest.approx(2.5)
    assert summary.true_margin == pytest.approx(1.6, abs=0.15)
