"""What a seed draws for a tour and its everyday events."""

import math
from collections import defaultdict

import numpy as np
import pytest

from sitl.scenario import load_scenario
from sitl.scenario.everyday import for_seed
from tests.flights.flying import opened

KEYS = {"task": "tour", "vehicle": "x500", "thrust_to_weight": 2.0, "failure.motor": 0, "duration_s": 120}


def test_events_come_at_their_rate_and_cover_their_ranges():
    scenario, by_kind, roofs = load_scenario(None, KEYS | {"events_per_min": 1}), defaultdict(list), 0
    for seed in range(600):
        drawn = for_seed(scenario, seed)
        assert not drawn.rotor_faults
        roofs += drawn.keys.ground.roof is not None
        for fault in drawn.faults:
            by_kind[fault.kind].append(fault)
    assert (
        len(by_kind) == 15
        and roofs
        and roofs + sum(map(len, by_kind.values())) == pytest.approx(1200, rel=0.08)
    )
    mass_kg = 4 * 15.9 / 2.0 / 9.80665
    for kind, size, most in (
        ("payload_drop", lambda fault: fault.mass_kg, 0.3 * mass_kg),
        ("payload_shift", lambda fault: math.hypot(*fault.offset_m), 0.2503 / 4),
        ("slung_load", lambda fault: fault.mass_kg, 0.2 * mass_kg),
        ("gust", lambda fault: fault.speed_mps, 10),
        ("knock", lambda fault: fault.rate_rad_s, 5),
        ("tired_rotor", lambda fault: 1 - fault.remaining, 0.2),
        ("twisted_arm", lambda fault: abs(fault.angle_deg), 5),
        ("vibration", lambda fault: fault.gyro_rad_s, 0.5),
    ):
        assert 0.93 * most < max(map(size, by_kind[kind])) <= 1.001 * most, kind


def test_a_flight_with_no_room_for_some_events_gets_others():
    scenario = load_scenario(
        None, {"physics": "mujoco", "events_per_min": 20, "duration_s": 300, "failure.motor": 0}
    )
    drawn = for_seed(scenario, 0)
    assert len(drawn.faults) > 70 and drawn.keys.ground.roof is None
    assert not any(fault.objection(drawn) for fault in drawn.faults)


def test_a_tour_is_the_seeds_own():
    scenario = load_scenario(None, KEYS)
    plans = [repr(for_seed(scenario, seed).plan) for seed in (0, 0, 1)]
    assert plans[0] == plans[1] != plans[2]


def test_until_the_companion_acts_a_tour_is_the_same_flight_with_it_and_without():
    def states(companion_on):
        words = "task=tour duration_s=25 failure.motor=0 camera.kind=none speed_mps=8"
        words += " altitude_m=10 wind.speed_mps=3"
        gust = {"kind": "gust", "speed_mps": 4, "after_s": 3}
        with opened(words, companion_on=companion_on, faults=[gust]) as flight:
            flight.run(flight.script.run())
            assert flight.conclude().outcome == "completed"
            return flight.world.truth.states

    flown = states(True)
    assert np.array_equal(flown, states(False))
    assert np.hypot(flown[:, 3], flown[:, 4]).max() > 6 and flown[:, 5].max() > 2.5
