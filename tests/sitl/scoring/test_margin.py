"""The true margin, against the companion's own solver where both know the same physics."""

from dataclasses import replace

import numpy as np
import pytest

from companion.config.files import load_vehicle
from companion.model.relaxed_hover import hover_at_lean
from sitl.physics.body import Effects, draw_body
from sitl.scoring.margin import true_margin
from sitl.world.truth import Condition


def as_filed(vehicle, **effects):
    body = draw_body(vehicle, np.random.default_rng(0))._replace(
        mass_kg=vehicle.mass_kg,
        inertia_kg_m2=np.array(vehicle.inertia_kg_m2),
        rotor_position_m=np.array([rotor.position_m for rotor in vehicle.rotors]),
        max_thrust_n=np.full(4, vehicle.max_thrust_n),
    )
    return Condition(body, Effects(**effects), 1.0, np.ones(4), np.ones(4))


@pytest.mark.parametrize("motor", [1, 4])
@pytest.mark.parametrize("name", ["x500", "h250", "mueller", "gz-x500", "large"])
def test_with_no_losses_it_is_the_best_leans_margin(name, motor):
    vehicle = load_vehicle(name)
    best = max(hover_at_lean(vehicle, motor, lean).margin for lean in np.linspace(0.02, 0.5, 97))
    assert 0.999 * best < true_margin(as_filed(vehicle), motor) < 1.03 * best  # it may lean any way


def test_each_loss_lowers_it():
    plain = as_filed(load_vehicle("x500"))
    margin = true_margin(plain, 1)
    assert true_margin(replace(plain, motor_share=np.full(4, 0.9)), 1) == pytest.approx(
        0.81 * margin, rel=1e-3
    )
    half_empty = replace(plain, charge=0.5, effects=Effects(voltage_fall=0.12))
    assert true_margin(half_empty, 1) == pytest.approx(0.94**2 * margin, rel=1e-3)
    for effects in (Effects(spin_loss=0.2), Effects(voltage_droop=0.15)):
        assert 0.65 * margin < true_margin(replace(plain, effects=effects), 1) < 0.95 * margin


def test_it_is_below_one_for_a_vehicle_that_cannot_hover_and_unknown_with_two_rotors_gone():
    plain = as_filed(load_vehicle("gz-x500"))
    assert 0.7 < true_margin(replace(plain, body=plain.body._replace(mass_kg=2.6)), 2) < 0.95
    assert true_margin(replace(plain, propeller_share=np.array([0.0, 0, 1, 1])), 2) is None
