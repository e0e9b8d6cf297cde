import numpy as np
import pytest

from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.supervision.residuals import Reading
from companion.supervision.rotor_trial import RotorTrial


def tried(vehicle, gives, seconds=1.0, sigma=0.0, health=0.0):
    """`gives` is the share of its thrust that the rotor gives, by the time since the takeover."""
    model = VehicleModel(vehicle)
    model.rotors.fail(2, health)
    trial, asked_n = RotorTrial(model, 2, 10.0), 0.25 * vehicle.weight_n
    for age_s in np.arange(0.0, seconds, 0.004):
        trial.ask(10.0 + age_s, True)
        if trial.is_listening:
            trial.hear(Reading(asked_n, gives(age_s) * asked_n, sigma * asked_n), 10.0 + age_s)
    return trial, model.rotors


def test_a_rotor_that_runs_down_slowly_is_not_believed(vehicle):
    trial, rotors = tried(vehicle, lambda age_s: 0.6 * np.exp(-age_s / 0.1))
    assert rotors.use(2) is Use.NONE and trial.was_missing and not trial.is_proved


@pytest.mark.parametrize(("back_s", "was_missing"), [(0.0, False), (0.2, True), (1.5, True)])
def test_one_that_answers_is_proved_and_a_false_alarm_is_told_from_a_return(vehicle, back_s, was_missing):
    trial, _ = tried(vehicle, lambda age_s: float(age_s >= back_s), seconds=back_s + 0.5)
    assert trial.is_proved and trial.was_missing == was_missing


@pytest.mark.parametrize("share", [0.3, 0.45])
def test_a_weak_rotor_is_believed_before_the_tumble_can_begin(vehicle, share):
    _, rotors = tried(vehicle, lambda _: share, seconds=0.1, sigma=0.05)
    assert rotors.health[1] == pytest.approx(share) and rotors.use(2) is Use.FULL


def test_one_that_is_too_weak_to_steer_waits_until_the_tumble_is_over(vehicle):
    share = 0.15 * vehicle.weight_n / vehicle.max_thrust_n
    early, late = (tried(vehicle, lambda _: share, seconds)[1].use(2) for seconds in (0.7, 1.0))
    assert (early, late) == (Use.NONE, Use.STEADY)


@pytest.mark.parametrize("seconds", [0.08, 0.12, 0.16])
@pytest.mark.parametrize("lag_s", [0.03, 0.1])
def test_one_that_runs_down_is_at_no_moment_taken_for_weak(vehicle, lag_s, seconds):
    assert tried(vehicle, lambda age_s: 0.6 * np.exp(-age_s / lag_s), seconds)[1].use(2) is Use.NONE


def test_a_reading_that_the_tumble_could_explain_is_not_believed(vehicle):
    assert tried(vehicle, lambda _: 0.7, sigma=0.3)[1].use(2) is Use.NONE


def test_a_weak_reading_that_ends_with_the_tumble_is_not_believed(vehicle):
    assert tried(vehicle, lambda age_s: 0.4 * (0.2 < age_s < 0.7), seconds=0.7)[1].use(2) is Use.NONE


@pytest.mark.parametrize(("share", "health"), [(0.3, 0.0), (0.6, 0.0), (0.8, 0.75)])
def test_a_weak_rotor_is_sized_and_not_proved(vehicle, share, health):
    trial, rotors = tried(vehicle, lambda _: share, health=health)
    assert rotors.health[1] == pytest.approx(share, abs=0.01) and not trial.is_proved


def test_near_the_ground_it_neither_asks_nor_listens(vehicle):
    trial, _ = tried(vehicle, lambda _: 0.6)
    trial.is_near_ground = True
    trial.ask(10.5, True)
    assert not (trial.asked_n or trial.is_listening)


@pytest.mark.parametrize("is_stuck", [False, True])
def test_one_that_passes_for_weak_is_once_asked_for_less_which_a_stuck_one_ignores(vehicle, is_stuck):
    model = VehicleModel(vehicle)
    model.rotors.fail(2, 0.3)
    trial, full_n, withheld_s = RotorTrial(model, 2, 0.0), vehicle.max_thrust_n, 0.0
    for t_s in np.arange(0.0, 5.0, 0.004):
        trial.ask(t_s, True)
        asked_n, withheld_s = (1.0 - trial.withheld) * full_n, withheld_s + 0.004 * bool(trial.withheld)
        trial.hear(Reading(asked_n, 0.3 * (full_n if is_stuck else asked_n), 0.0), t_s)
    assert trial.kept_giving == is_stuck and withheld_s == pytest.approx(0.4, abs=0.02)
