"""What is learned in flight, what is kept, and the small watchers around it."""

import math

import numpy as np
import pytest

from companion.config import CompanionConfig
from companion.control.headroom import dead_motor_thrust_n
from companion.guidance.sticks import StickVelocity
from companion.model.vehicle_model import VehicleModel
from companion.runtime import learned
from companion.supervision.battery import BatteryWatch
from companion.supervision.esc_watch import EscWatch
from companion.vision.tracker import keep_apart
from spinhold.samples import BoardStatus, EscSpeeds, Sticks


def status(t_s, flying=True, charge=1.0):
    return BoardStatus(t_s, flying, flying, False, True, False, charge, -1, 0.012)


@pytest.mark.parametrize(("health", "kept"), [(1.0, 0.2), (0.7, None)])
def test_a_flight_is_kept_for_the_next_unless_a_rotor_was_weak(vehicle, tmp_path, health, kept):
    config = CompanionConfig(vehicle=vehicle, backup_file=str(tmp_path / "backup.json"))
    state, keeper = VehicleModel(vehicle).state(1.0), learned.Keeper(config)
    state.learned[0], state.health[2] = 0.2, health
    for item in (status(0.0), state, status(2.0, False)):
        keeper.note(item)
    prior = learned.load(config)[0]
    assert (prior and prior.learned[0]) == kept
    assert learned.load(
        config.model_copy(update={"vehicle": vehicle.model_copy(update={"mass_kg": 1.1})})
    ) == (None, None)


def test_a_damaged_file_of_learned_values_is_ignored(vehicle, tmp_path):
    (tmp_path / "learned.json").write_text("{")
    assert learned.load(CompanionConfig(vehicle=vehicle, backup_file=str(tmp_path / "b.json"))) == (
        None,
        None,
    )


@pytest.mark.parametrize("trial_n", [0.0, 0.6])
def test_with_the_dead_motors_help_no_output_leaves_its_range_before_yaw_is_mixed(vehicle, trial_n):
    signs = np.sign(vehicle.effectiveness[3])
    for outputs in np.random.default_rng(0).uniform(0, 1, (300, 4)):
        outputs[0] = dead_motor_thrust_n(outputs, vehicle.effectiveness, 0, 1.0, 0.0, trial_n)
        before_yaw = outputs - signs * (outputs @ signs) / 4
        assert before_yaw.min() > -1e-6 and before_yaw.max() < 1 + 1e-6
    hovering = np.array([0, 0.2, 0.7, 0.7])
    assert dead_motor_thrust_n(hovering, vehicle.effectiveness, 0, 1.0, 0.0, trial_n) == pytest.approx(
        trial_n
    )


def test_an_esc_is_accused_only_after_it_has_worked():
    watch, speeds, stalled = EscWatch(), np.full(4, 0.6), EscSpeeds(1.0, np.array([9e3, 0, 9e3, 9e3]))
    watch.add(stalled, speeds)
    assert watch.accused(1.0) == 0
    watch.add(EscSpeeds(1.0, np.full(4, 9e3)), speeds)
    watch.add(stalled, speeds)
    assert (watch.accused(1.1), watch.accused(2.0)) == (2, 0)


def test_features_that_have_shrunk_into_a_blob_make_room():
    blob = np.random.default_rng(0).uniform(90, 118, (80, 2)).astype(np.float32)
    assert len(keep_apart(blob, 80)) < 25


def test_a_stick_counts_only_after_it_has_been_centred_and_while_it_is_heard():
    sticks = StickVelocity(3.0)
    sticks.add(Sticks(0.0, 1.0, 0.0, -1.0))
    assert sticks.at(0.0) is None
    sticks.add(Sticks(0.1, 0.0, 0.0, -1.0))
    sticks.add(Sticks(0.2, 1.0, 0.0, -1.0))
    assert sticks.at(0.2).tolist() == [3.0, 0.0, 0.0] and sticks.at(1.0) is None


def test_the_battery_lasts_by_its_measured_drain():
    watch = BatteryWatch()
    assert watch.seconds_to(0.15) == math.inf
    for n in range(6):
        watch.add(status(10.0 * n, charge=0.5 - 0.01 * n))
    assert watch.seconds_to(0.15) == pytest.approx(300 / 1.35)
