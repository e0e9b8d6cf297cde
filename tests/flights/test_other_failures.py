"""A stuck motor, a second lost rotor, a strong wind, a very fast spin, and the paper's own law."""

from pathlib import Path

import pytest

from sitl.campaigns.files import BASELINE, Campaign
from sitl.campaigns.study import plan_study
from sitl.scoring.score import truth_rows
from spinhold.settings import find_file, read_yaml
from tests.flights.flying import SEED, aloft, finish, flown, said

ON_GPS = "task=land realism=field camera.kind=none gps=always altitude_m=12"
pytestmark = pytest.mark.regression


def stuck(thrust):
    return {"failure.motor": 0, "faults": [{"kind": "stuck", "motor": 3, "after_s": 3, "thrust": thrust}]}


def also_lost(motor, after_s):
    return {"faults": [{"kind": "motor", "motor": motor, "after_s": after_s}]}


def flown_from(name, seed):
    campaign = Campaign.model_validate(read_yaml(find_file("campaigns", name)))
    return flown("", seed=seed, **campaign.flight(seed, BASELINE, {}, "builtin").keys)


@pytest.mark.parametrize("thrust", [None, 0.2, 0.45])
def test_it_lands_with_a_stuck_motor(autopilot, thrust):
    summary = flown(f"{ON_GPS} vehicle=deadcat duration_s=5", autopilot, **stuck(thrust))
    assert summary.outcome == "landed" and summary.handed_back_s is None
    assert "motor 3 is stuck" in said(summary) or thrust == 0.2  # that one may pass for a weak rotor


def test_a_motor_that_is_stuck_at_full_does_not_carry_the_vehicle_away():
    with aloft(f"{ON_GPS} vehicle=h250", **stuck(1.0)) as flight:
        summary = finish(flight)
        highest_m = -truth_rows(flight.world)[:, 3].min()
    assert summary.contact_s - summary.failure_s < 15.0 and highest_m < 40.0


@pytest.mark.parametrize("after_s", [3.0, 5.0])
def test_it_lands_on_two_opposite_rotors(autopilot, after_s):
    summary = flown(f"{ON_GPS} vehicle=deadcat", autopilot, **also_lost(2, after_s))
    assert summary.outcome == "landed"
    assert sum(text.endswith("failed too: landing on two") for text in said(summary)) == 1


def test_with_a_neighbour_lost_too_it_says_so_and_falls_more_slowly_than_if_it_had_not_noticed(patch_step):
    summary = flown(f"{ON_GPS} altitude_m=20", **also_lost(3, 5.0))
    patch_step("companion.supervision.diagnosis.Diagnosis.hear", lambda *_: 0)
    alone = flown(f"{ON_GPS} altitude_m=20", **also_lost(3, 5.0))
    assert "motor 3 failed too: expect a crash" in said(summary)
    assert summary.touchdown_speed_mps < 0.75 * alone.touchdown_speed_mps


def test_it_lands_in_a_strong_wind_on_gps(autopilot):
    assert flown(f"{ON_GPS} vehicle=x500 altitude_m=20 wind.speed_mps=9", autopilot).outcome == "landed"


def test_a_fast_spinner_straightens_to_land():
    vehicle = Path(__file__).with_name("vehicles") / "fast-spinner.yaml"
    summary = flown(f"task=land vehicle={vehicle}")
    assert summary.outcome == "landed" and summary.spin_rad_s > 35.0 and summary.touchdown_tilt_deg < 16.0


def test_the_papers_law_and_filter_hold_a_hover_that_they_enter_gently(autopilot):
    keys = plan_study(SEED, 1, 8.0)[f"paper-frames-500-{SEED}"].flight.keys
    summary = flown("", autopilot, **keys)
    assert summary.outcome == "holding" and summary.tracking_rmse_m < 0.4 and summary.spin_rad_s > 18.0


def test_a_drill_can_end_in_a_landing():
    drill = {"enabled": True, "lands": True, "duration_s": 4.0}
    keys = {"companion.drill": drill, "operator": [{"after_s": 2, "action": "drill"}]}
    summary = flown("task=hover failure.motor=0 camera.kind=none gps=always", **keys)
    assert summary.outcome == "landed" and summary.handed_back_s is None


@pytest.mark.parametrize(
    ("keys", "thrust", "seed"),
    [
        ("vehicle=paper altitude_m=15", 0.5, 62020),  # it tips the body as motor 2's loss would
        ("vehicle=mueller altitude_m=24", None, 65011),  # the autopilot asks it for ever more
    ],
)
def test_the_stuck_motor_is_named_and_not_its_opposite(keys, thrust, seed):
    faults = [{"kind": "stuck", "motor": 1, "after_s": 3, "thrust": thrust}]
    summary = flown(f"{ON_GPS} {keys} failure.motor=0", seed=seed, faults=faults)
    assert (summary.detected_motor, summary.outcome) == (1, "landed")


def test_rotors_that_are_slow_to_brake_are_not_taken_for_a_second_loss():
    summary = flown(f"{ON_GPS} vehicle=deadcat failure.motor=3 wind.speed_mps=2.441", seed=66106)
    assert summary.outcome == "landed" and not any("failed too" in text for text in said(summary))


def test_a_tumble_that_clips_the_gyro_is_not_taken_for_a_second_loss():
    summary = flown_from("fleet", 46281)
    assert summary.max_tilt_deg > 120 and not any("failed too" in text for text in said(summary))


def test_a_slung_load_that_snatches_is_not_taken_for_a_lost_pair():
    summary = flown_from("everyday", 65287)
    assert "slung_load" in [fault["kind"] for fault in summary.faults] and summary.detected_s is None
