"""Motor 1 is named. Motor 2 is opposite, and the commands swing as in a recovery. Forces are in weights."""

import numpy as np
import pytest

from companion.config import DetectionConfig
from companion.events import Journal
from companion.model.airframe import Airframe
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.supervision.detector import FailureDetector
from companion.supervision.diagnosis import Diagnosis
from companion.supervision.obedience import Obedience
from companion.supervision.patterns import motor_of_lost_pair, stuck_motor
from companion.supervision.residuals import (
    COLUMNS,
    IMPULSE,
    LIFT,
    RESIDUAL,
    TIME,
    USUAL_NOISES,
    YAW,
    answer_of,
    signatures,
)
from companion.supervision.rotor_trial import RotorTrial
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import ImuSample, MotorOutputs

HOVER = np.full(4, 0.25)


def answer(vehicle, asked, given, extra=(0, 0, 0, 0)):
    """`extra` is in roll, pitch, lift and yaw."""
    signature, window, weight_ns = (
        signatures(Airframe.of(vehicle)),
        np.zeros(COLUMNS),
        0.02 * vehicle.weight_n,
    )
    window[TIME], window[IMPULSE : IMPULSE + 4] = 0.02, weight_ns * np.array(asked)
    window[RESIDUAL : RESIDUAL + 4] = weight_ns * signature @ np.subtract(given, asked)
    found = answer_of(window, signature)
    return found._replace(surplus=found.surplus + extra)


def diagnosed(vehicle, gains, unasked=0.0, stuck=None, lift=None, for_s=1.5, errors=(0, 0, 0, 0), shake=0.0):
    """`lift` has the gains by the lift, if they differ from those by the torques. `shake` is its noise."""
    model, journal, rng = VehicleModel(vehicle), Journal(), np.random.default_rng(0)
    model.rotors.fail(1, 0.0)
    if stuck:
        model.rotors.stick(1, stuck / model.rotors.full_weights)
    trial = RotorTrial(model, 1, 0.0)
    diagnosis, other = Diagnosis(model, journal, trial, 1), 0
    for t_s in np.arange(0.0, for_s, 0.02):
        asked = (0.25, 0.25, 0.45, 0.45) + 0.2 * np.sin(np.array([9, 14, 17, 23]) * t_s)
        given = gains * asked + (unasked, 0, 0, 0)
        extra = rng.normal((0, 0, (lift * asked - given).sum() if lift else 0, 0), 0.03) + errors
        extra[LIFT] += rng.normal(0, shake) if shake else 0.0
        heard = answer(vehicle, asked, given, extra)._replace(shaken=np.array([0, 0, shake**2]))
        other = other or diagnosis.hear(heard)
    return model.rotors, [event.text for event in journal.events], other, trial


@pytest.mark.parametrize("gains", [(0, 1, 1, 1), (0.3, 1, 1, 1), (0, 0.65, 0.65, 0.65), (1, 1, 1, 1)])
def test_nothing_is_added_to_a_dead_or_weak_rotor_a_sagging_battery_or_a_false_alarm(vehicle, gains):
    rotors, said, other, trial = diagnosed(vehicle, gains)
    assert not (said or other or rotors.stuck or rotors.second) and trial.obeys == (gains[0] == 1)


@pytest.mark.parametrize("weights", [0.18, 0.4])
def test_a_stuck_rotor_is_sized_and_is_never_proved(vehicle, weights):
    rotors, said, _, trial = diagnosed(vehicle, (0, 1, 1, 1), weights)
    assert said == ["motor 1 is stuck"] and rotors.use(1) is Use.LEVEL and not trial.obeys
    assert np.multiply(rotors.bounds(1), rotors.full_weights) == pytest.approx(weights, abs=0.03)


@pytest.mark.parametrize(("gain", "use"), [(1, Use.FULL), (0, Use.NONE)])
def test_one_that_was_wrongly_called_stuck_is_released(vehicle, gain, use):
    rotors = diagnosed(vehicle, (gain, 1, 1, 1), stuck=0.25)[0]
    assert not rotors.stuck and rotors.use(1) is use


@pytest.mark.parametrize(
    ("gains", "text"),
    [
        ((0, 0, 1, 1), "motor 2 failed too: landing on two"),
        ((0, 1, 1, 0), "motor 4 failed too: expect a crash"),
    ],
)
def test_a_second_loss_is_found(vehicle, gains, text):
    rotors, said, *_ = diagnosed(vehicle, gains)
    assert said == [text] and rotors.health.tolist() == list(gains)


@pytest.mark.parametrize(("gains", "unasked"), [((0, 1, 1, -0.3), 0.0), ((0, 1, 1, 1), 0.4)])
def test_torques_alone_prove_neither_a_lost_neighbour_nor_a_stuck_rotor(vehicle, gains, unasked):
    assert diagnosed(vehicle, gains, unasked, lift=(0, 1, 1, 0.7))[1] == []


@pytest.mark.parametrize(("gain", "said"), [(1, []), (0, ["motor 2 failed too: landing on two"])])
def test_heavy_vibration_neither_fakes_a_second_loss_nor_hides_one(vehicle, gain, said):
    assert diagnosed(vehicle, (0, gain, 1, 1), for_s=2.0 + 60.0 * gain, shake=0.3)[1] == said


@pytest.mark.parametrize(("accel_mps2", "gyro_rad_s"), [(0.5, 0.02), (6.0, 0.02), (0.5, 0.6)])
def test_vibration_that_sets_in_after_the_takeover_is_measured(vehicle, accel_mps2, gyro_rad_s):
    detector, rng = FailureDetector(vehicle, DetectionConfig()), np.random.default_rng(0)
    answers, readings = [], []
    for t_s in np.arange(0.0, 12.0, 0.004):
        gyro, accel = rng.normal(0, gyro_rad_s, 3), rng.normal((0, 0, -GRAVITY_MPS2), accel_mps2)
        detector.add_outputs(MotorOutputs(t_s, np.zeros(4)))
        readings.append(detector.gauge(ImuSample(t_s, gyro, accel), 1))
        if detector.has_answer and t_s > 2.0:
            answers.append(detector.answer())
    scatter = np.std([each.surplus[:YAW] for each in answers], axis=0)
    added = np.mean([each.shaken for each in answers], axis=0)
    assert (added > 0).tolist() == (scatter > USUAL_NOISES).tolist()
    assert np.sqrt(added + USUAL_NOISES**2) == pytest.approx(np.maximum(scatter, USUAL_NOISES), rel=0.35)
    if gyro_rad_s > 0.1:
        given_n, sigma_n = np.array(readings[500:])[:, 1:].T
        assert sigma_n.mean() == pytest.approx(given_n.std(), rel=0.5)


def test_only_the_opposite_rotor_is_given_up_while_the_spin_is_new(vehicle):
    assert diagnosed(vehicle, (0, 1, 1, 0), for_s=0.55)[1] == []
    assert diagnosed(vehicle, (0, 0, 1, 1), for_s=0.55)[1] == ["motor 2 failed too: landing on two"]


@pytest.mark.parametrize(
    ("fits", "lift", "is_lost"), [(True, 0.3, True), (False, 0, True), (False, 0.3, False)]
)
def test_where_the_model_is_far_off_the_opposite_rotor_is_given_up_only_if_the_lift_agrees(
    vehicle, monkeypatch, fits, lift, is_lost
):
    monkeypatch.setattr(Obedience, "model_fits", fits)
    assert bool(diagnosed(vehicle, (0, 0, 1, 1), errors=(0, 0, lift, 0))[0].second) == is_lost


@pytest.mark.parametrize(("lift", "fits"), [(0.03, True), (0.3, False)])
def test_lift_that_no_rotor_explains_shows_that_the_model_is_far_off(vehicle, lift, fits):
    obedience = Obedience(1)
    for t_s in np.arange(0.0, 3.0, 0.02):
        asked = (0.25, 0.25, 0.45, 0.45) + 0.2 * np.sin(np.array([9, 14, 17, 23]) * t_s)
        obedience.hear(answer(vehicle, asked, asked * (0, 1, 1, 1), (0, 0, lift, 0)))
    assert obedience.model_fits == fits


def test_if_the_named_rotor_works_and_another_does_not_the_other_is_named(vehicle):
    assert diagnosed(vehicle, (1, 0, 1, 1))[2] == 2


def test_an_idled_motor_that_still_pushes_is_stuck_and_a_load_that_tips_the_body_is_not(vehicle):
    asked = (0.25, 0.25, 0.02, 0.25)
    stuck = answer(vehicle, asked, HOVER)
    assert stuck_motor(stuck) == (3, pytest.approx(0.25))
    assert stuck_motor(stuck._replace(surplus=stuck.surplus * (1, 1, 1, 0)))[0] == 0
    assert stuck_motor(answer(vehicle, asked, (0.25, 0.25, 0.02, 0.0)))[0] == 0  # its opposite is lost


def test_a_lost_pair_is_told_from_other_losses_of_lift_and_from_a_lasting_lack(vehicle):
    lost, none = answer(vehicle, HOVER, (0.25, 0.25, 0.03, 0.0)), np.zeros(4)
    assert motor_of_lost_pair(lost, none) == 4
    assert not motor_of_lost_pair(lost, 0.7 * lost.surplus)
    assert not motor_of_lost_pair(answer(vehicle, 2 * HOVER, (0.5, 0.5, 0.0, 0.0)), none)  # it does not fall
    assert not motor_of_lost_pair(answer(vehicle, HOVER, 0.4 * HOVER), none)
    assert not motor_of_lost_pair(answer(vehicle, HOVER, (0.25, 0.25, 0.25, 0.0)), none)
