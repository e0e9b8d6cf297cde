import math

import numpy as np
import pytest

from companion.control.flare import Flare
from companion.control.law import Setpoint
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate

ZERO, LEANING = np.zeros(3), np.array([3.0, -2.0, -9.8])


def flare(vehicle, height_m, sink_mps=0.5, spin_rad_s=-20.0):
    estimate = Estimate(0.0, ZERO, ZERO, np.eye(4)[0], np.array([0, 0, spin_rad_s]), height_m, True, True)
    flare = Flare(VehicleModel(vehicle))
    flare.look(estimate, Setpoint(ZERO, np.array([0, 0, sink_mps]), ZERO))
    return flare


@pytest.mark.parametrize("lean", [0.12, 0.3, 0.36])
def test_at_the_touchdown_the_tilt_and_the_lean_stay_under_27_degrees(vehicle, lean):
    north, east, down = flare(vehicle, 0.2).upright(LEANING, lean)
    assert 20 < math.degrees(math.atan(math.hypot(north, east) / -down) + math.asin(lean)) < 27
    assert north / east == pytest.approx(-1.5) and down == -9.8


def test_close_to_the_ground_a_fast_spin_straightens_and_a_cramped_vehicle_gets_the_planner(vehicle):
    assert flare(vehicle, 0.5, spin_rad_s=-45.0).lean(0.36)[0] == 0.2
    assert flare(vehicle, 0.5).lean(0.36)[0] == 0.36
    assert [flare(vehicle, 1.0).needs_planner(share * vehicle.weight_n) for share in (0.01, 0.1)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(("height_m", "sink_mps"), [(3.0, 1.0), (0.2, 0.0)])
def test_nothing_changes_higher_up_or_in_a_low_hover(vehicle, height_m, sink_mps):
    aloft = flare(vehicle, height_m, sink_mps, -45.0)
    assert aloft.upright(LEANING, 0.36) is LEANING and aloft.lean(0.36)[0] == 0.36
    assert not aloft.needs_planner(0.0)
