import numpy as np
import pytest

from companion.control.law import Setpoint
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from companion.supervision.outlook import Outlook

STILL = np.zeros(3)


def said(vehicle, margin, velocity_mps=lambda _: STILL, height_m=10.0, stuck=None):
    model, journal = VehicleModel(vehicle), Journal()
    model.margin, outlook = margin, Outlook(model, journal)
    if stuck:
        model.rotors.stick(1, stuck)
    for t_s in np.arange(0.0, 5.0, 0.02):
        moving = np.array(velocity_mps(t_s), float)
        outlook.watch_thrust(1, 0.02)
        estimate = Estimate(t_s, STILL, moving, np.eye(4)[0], STILL, height_m, True, True)
        outlook.watch_motion(estimate, Setpoint(STILL, STILL, STILL), True, 0.02)
    return [event.text for event in journal.events]


@pytest.mark.parametrize(
    ("margin", "stuck", "expected"),
    [
        (1.3, None, []),
        (1.05, None, ["thrust is short: expect a firm landing"]),
        (0.9, None, ["too little thrust: expect a hard landing"]),
        (0.0, 0.9, ["motor 1 lifts too much: expect a crash"]),
    ],
)
def test_the_thrust_is_told_once(vehicle, margin, stuck, expected):
    assert said(vehicle, margin, stuck=stuck) == expected


@pytest.mark.parametrize(("height_m", "warned"), [(6.0, True), (20.0, False)])
def test_a_fall_is_told_only_if_the_spare_thrust_cannot_stop_it(vehicle, height_m, warned):
    texts = said(vehicle, 1.3, lambda _: (0, 0, 7.0), height_m)
    assert texts == ["falling too fast: expect a hard landing"] * warned


def test_a_drift_is_told_and_a_slow_braking_is_not(vehicle):
    assert said(vehicle, 1.5, lambda t_s: (2.0 + 0.3 * t_s, 0, 0)) == [
        "blown away at 3 m/s: expect a hard landing"
    ]
    assert not said(vehicle, 1.5, lambda t_s: (8.0 - 0.5 * t_s, 0, 0))
