"""The yardstick: its equations against the plant's, its answers against known ones, and its command."""

import json
import math

import casadi as ca
import numpy as np
import pytest
from typer.testing import CliRunner

from companion.config.files import load_vehicle
from sitl.bound.dynamics import DROP, RATE, start_of, step_function
from sitl.bound.folders import gaps
from sitl.bound.least import bound_of
from sitl.bound.program import Problem, Program
from sitl.bound.time_limit import within
from sitl.cli import app
from sitl.flight import fly
from sitl.physics.body import draw_body
from sitl.physics.plant import Plant
from sitl.world.moment import Moment
from sitl.world.realism import draw_field
from spinhold.errors import InputError
from tests.flights.flying import SEED, scenario

CALM = np.zeros(3)


def hovering(name, seed, height_m):
    vehicle, rng = load_vehicle(name), np.random.default_rng(seed)
    plant = Plant(draw_body(vehicle, rng), 1.0, draw_field(vehicle, rng).effects._replace(esc_delay_s=0.0))
    plant.position_m[2] = -height_m
    plant.rotor_speed[:] = math.sqrt(vehicle.weight_n / 4 / vehicle.max_thrust_n)
    return plant


def bound(folder, *options):
    return CliRunner().invoke(app, ["bound", str(folder), *options], catch_exceptions=False).stdout


@pytest.mark.parametrize("failure", ["motor", "propeller", "stuck"])
@pytest.mark.parametrize(("name", "seed"), [("x500", 1), ("paper", 2), ("large", 3), ("h250", 7)])
def test_its_equations_follow_the_plant(name, seed, failure):
    plant, wind_mps = hovering(name, seed, 20.0), np.array([3.0, -2.0, 0.0])
    plant.velocity_mps[:], plant.rate_rad_s[:] = (4.0, 1.0, 2.0), (1.0, -2.0, 12.0)
    if failure == "stuck":
        plant.rotors.stick(0, None, plant.effects)
    else:
        (plant.motor_share if failure == "motor" else plant.propeller_share)[0] = 0.0
    moment = Moment.of(plant, wind_mps, 0.0)
    step, state = step_function(moment), start_of(moment)
    for outputs in np.random.default_rng(seed).integers(0, 2, (8, 4)).astype(float):
        for _ in range(5):
            plant.step(outputs, wind_mps, 0.0)
        state = step(state, outputs, 5 * plant.step_s).full().ravel()
    true = start_of(Moment.of(plant, wind_mps, 0.0))
    true[DROP] = plant.position_m[2] + 20.0
    assert np.linalg.norm(true - start_of(moment)) > 5.0
    allowed = np.full(len(true), 0.12)
    allowed[RATE] = 0.4  # the plant's thrust leads by half of its 1 ms step, at up to 500 rad/s²
    assert (np.abs(state - true) < allowed).all()


def test_with_no_rotor_left_it_is_a_free_fall():
    plant = hovering("x500", 1, 2.0)
    plant.propeller_share[:] = 0.0
    fall_m = 2.0 - plant.body.leg_height_m
    loss_m, speed_mps = bound_of(Moment.of(plant, CALM, 0.0), 0.0)
    assert loss_m == fall_m and speed_mps == pytest.approx(math.sqrt(2 * 9.81 * fall_m), rel=0.02)


def test_a_fall_is_stopped_no_sooner_than_full_thrust_allows():
    plant = hovering("h250", 1, 20.0)
    plant.motor_share[0], plant.velocity_mps[2] = 0.0, 5.0
    most_mps2 = plant.body.max_thrust_n.sum() / plant.body.mass_kg - 9.81
    loss_m, speed_mps = bound_of(Moment.of(plant, CALM, 0.0), 2.5)
    assert 5.0**2 / (2 * most_mps2) < loss_m < 5.0**2 / (2 * 0.2 * most_mps2) and speed_mps == 0.0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("flight")
    words = "task=land vehicle=mueller thrust_to_weight=2.3 camera.kind=none gps=always altitude_m=12"
    fly(scenario(words), SEED, out=out)
    return out


@pytest.mark.regression
def test_a_flight_loses_more_than_its_bound_and_a_late_start_costs_height(folder):
    first, late = (json.loads(bound(folder, "--json", *more)) for more in ((), ("--from-takeover",)))
    assert first["least_touchdown_speed_mps"] == 0.0 < first["touchdown_speed_mps"]
    assert 0.0 <= first["least_altitude_loss_m"] < late["least_altitude_loss_m"] < first["altitude_loss_m"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda summary: summary.pop("at_failure"), "fly it again"),
        (lambda summary: summary.update(failure_s=None), "no rotor failed"),
        (lambda summary: summary["at_failure"]["body"].update(mass_kg=0), "at_failure.body.mass_kg"),
        (lambda summary: summary["at_failure"].update(version=2), "at_failure.version"),
    ],
)
def test_a_summary_that_will_not_do_is_refused_with_the_cause(folder, tmp_path, change, cause):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match=cause):
        bound(tmp_path)


def test_a_campaigns_gaps_keep_apart_those_that_could_stop():
    keys = "outcome altitude_loss_m least_altitude_loss_m touchdown_speed_mps least_touchdown_speed_mps"
    rows = ("landed", 1.5, 0.5, 0.5, 0.0), ("crashed", 9.0, 6.0, 4.0, 0.0), ("crashed", 9.0, 9.0, 6.0, 4.0)
    results = {str(n): dict(zip(keys.split(), row, strict=True)) for n, row in enumerate(rows)}
    found = gaps(results | {"broken": {"error": "the worker process died"}})
    assert (found["flights"], found["unsolved"], found["could_stop"], found["landed_of_those"]) == (
        4,
        1,
        2,
        1,
    )
    assert found["median_extra_loss_m"] == 2.0 and found["median_speed_ratio"] == 1.5


@pytest.mark.regression
def test_a_campaigns_flights_are_each_solved_and_kept(tmp_path, monkeypatch):
    keys = "task: land, vehicle: h250, camera.kind: none, gps: always"
    (file := tmp_path / "one.yaml").write_text(f"version: 1\nflights: 1\nscenario: {{{keys}}}\n")
    out = tmp_path / "out"
    CliRunner().invoke(
        app, ["campaign", str(file), "--out", str(out), "--workers", "1"], catch_exceptions=False
    )
    found = json.loads(bound(out, "--json", "--workers", "1"))
    assert (found["flights"], found["unsolved"], found["landed_of_those"]) == (1, 0, 1)
    monkeypatch.setattr("sitl.bound.folders._solve", lambda _: 1 / 0)
    assert "1 could stop in time, and 1 of them landed" in bound(out, "--workers", "1")


def test_a_solver_that_never_returns_is_given_up():
    assert within(0.2, lambda: all(iter(lambda: True, False))) is None
    assert within(5.0, lambda: 7) == 7


def test_the_stages_derivatives_are_those_of_the_whole_program():
    problem = Problem(
        lambda state, throttles, free: ca.sin(state * free) * ca.sumsqr(throttles) + state[::-1] ** 2,
        lambda state, free: ca.vertcat(free - state[0] ** 2, state[1] * state[2]),
        lambda state, free: state[3] * free,
        lambda state, free: ca.sumsqr(state) * free,
    )
    program, rng = Program(problem, np.ones(9), 3), np.random.default_rng(0)
    x, cost, values = program.parts.values()
    at, weights = rng.normal(size=x.numel()), rng.normal(size=values.numel())
    hessian, gradient = ca.hessian(0.7 * cost + ca.dot(weights, values), x)
    expected = ca.Function("whole", [x], [ca.jacobian(values, x), gradient, hessian, ca.triu(hessian)])(at)
    ours, ipopts = program.derivatives("fatrop"), program.derivatives("ipopt")
    found = ours["nlp_jac_g"](at, [])[1], *ours["nlp_hess_l"](at, [], 0.7, weights)
    for mine, theirs in zip((*found, ipopts["nlp_hess_l"](at, [], 0.7, weights)), expected, strict=True):
        assert np.allclose(mine.full(), theirs.full())
