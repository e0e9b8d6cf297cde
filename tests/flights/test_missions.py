"""QGroundControl missions, the policies after a failure, and the operator's orders."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from companion.results import Phase
from mavlink_bridge.plans.plan_file import read_plan
from spinhold.geodesy import Origin
from tests.flights.flying import aloft, finish, flown, phase, said, wait

regression = pytest.mark.regression
GPS_ONLY = "camera.kind=none gps=always"
HOME = Origin(47.397742, 8.545594)
RALLY_M = (-20.0, 80.0)


def write_plan(path, waypoints_m, rally_m=(), keep_out=None):
    def waypoint(north_m, east_m, height_m):
        params = [0, 0, 0, None, *HOME.to_global(north_m, east_m), height_m]
        return {"type": "SimpleItem", "command": 16, "frame": 3, "params": params, "autoContinue": True}

    circles = []
    if keep_out:
        circle = {"center": HOME.to_global(*keep_out[:2]), "radius": keep_out[2]}
        circles = [{"version": 1, "inclusion": False, "circle": circle}]
    home = [HOME.latitude_deg, HOME.longitude_deg, 488.0]
    plan = {
        "fileType": "Plan",
        "version": 1,
        "mission": {
            "version": 2,
            "plannedHomePosition": home,
            "items": [waypoint(*row) for row in waypoints_m],
        },
        "geoFence": {"version": 2, "circles": circles, "polygons": []},
        "rallyPoints": {"version": 2, "points": [[*HOME.to_global(*point), 5] for point in rally_m]},
    }
    path.write_text(json.dumps(plan))
    return str(path)


def landed_at_m(flight):
    return flight.world.truth.contact.position_m[:2]


@pytest.mark.regression
def test_the_survey_completes_untouched_when_healthy(autopilot, shared_data):
    plan = str(shared_data / "plans/survey.plan")
    with aloft("task=mission failure.motor=0 camera.kind=none", autopilot, plan=plan) as flight:
        summary = finish(flight)
        assert flight.world.station.reached_item >= 11
    assert (summary.outcome, summary.detected_s, summary.parameters_restored) == ("completed", None, True)


@regression
@pytest.mark.parametrize("policy", ["land", "rally", "home", "mission"])
def test_each_policy_lands_on_its_target_after_a_failure_in_the_survey(
    autopilot, shared_data, tmp_path, policy
):
    data = json.loads((shared_data / "plans/survey.plan").read_text())
    home = Origin(*data["mission"]["plannedHomePosition"][:2])
    data["rallyPoints"]["points"] = [[*home.to_global(*point), 50] for point in ((100.0, 0.0), RALLY_M)]
    (tmp_path / "survey.plan").write_text(json.dumps(data))
    words = f"task=mission gps=always failure.after_s=26 companion.guidance.policy={policy}"
    with aloft(words, autopilot, plan=str(tmp_path / "survey.plan")) as flight:
        summary = finish(flight)
        last = flight.world.scenario.plan.items[11].params
        stop_m = next(item for item in flight.record.decisions if item.phase is Phase.LANDED).reference_m[:2]
        target_m = {"land": stop_m, "rally": RALLY_M, "home": (0, 0), "mission": home.to_local(*last[4:6])}
        print("from the target, m:", miss_m := math.dist(landed_at_m(flight), target_m[policy]))
        assert summary.outcome == "landed" and miss_m < 1.0
        assert np.linalg.norm(flight.world.truth.states[round(summary.failure_s * 250)][3:5]) > 2.0


def test_the_way_home_goes_round_a_keep_out_zone(autopilot, tmp_path):
    plan = write_plan(tmp_path / "a.plan", [(0, 20, 6), (30, 20, 6), (30, -20, 6)], keep_out=(15, 0, 7))
    words = f"task=mission failure.after_s=1000 companion.guidance.policy=home {GPS_ONLY}"
    with aloft(words, autopilot, plan=plan) as flight:
        position_m = flight.world.plant.position_m
        wait(flight, 60.0, lambda: position_m[0] > 25 and position_m[1] < 5)
        flight.world.fail()
        summary, track_m = finish(flight), np.array(flight.world.truth.states)[:, :2]
        assert summary.outcome == "landed" and math.dist(landed_at_m(flight), (0, 0)) < 1.0
    assert 7.0 < np.linalg.norm(track_m - (15, 0), axis=1).min() < 10.0


def test_a_rally_point_uploaded_in_flight_is_used(autopilot, tmp_path):
    first = write_plan(tmp_path / "a.plan", [(60, 0, 5)], rally_m=[(0, 10)])
    write_plan(tmp_path / "b.plan", [(60, 0, 5)], rally_m=[(10, -10)])
    with aloft(f"task=mission companion.guidance.policy=rally {GPS_ONLY}", autopilot, plan=first) as flight:
        flight.run(flight.script.order(lambda gcs: gcs.upload(read_plan(tmp_path / "b.plan")), "upload"))
        wait(flight, 3.0)
        assert finish(flight).outcome == "landed" and math.dist(landed_at_m(flight), (10, -10)) < 1.0


def test_hold_and_return_are_obeyed_and_the_autopilot_never_gets_the_vehicle(autopilot, tmp_path):
    plan = write_plan(tmp_path / "a.plan", [(80, 0, 8)])
    operator = [{"after_s": 9, "action": "hold"}, {"after_s": 15, "action": "return"}]
    with aloft(
        f"task=mission failure.after_s=4 {GPS_ONLY}", autopilot, plan=plan, operator=operator
    ) as flight:
        summary = finish(flight)
        held_mps = flight.world.truth.states[round((flight.script.at_altitude_s + 14.5) * 250)][3:6]
        assert summary.outcome == "landed" and math.dist(landed_at_m(flight), (0, 0)) < 1.0
    assert np.linalg.norm(held_mps) < 0.7
    assert [text.split(",")[0] for text in said(summary)[2:]] == [
        "going to mission's end",
        "navigating by GPS",
        "holding position",
        "going to home",
        "landed",
    ]


def test_land_is_obeyed(autopilot):
    summary = flown(f"task=hover {GPS_ONLY}", autopilot, operator=[{"after_s": 7, "action": "land"}])
    assert summary.outcome == "landed" and "landing here" in said(summary)


def test_the_kill_switch_wins(autopilot):
    with aloft(f"task=hover altitude_m=20 {GPS_ONLY}", autopilot) as flight:
        flight.world.fail()
        wait(flight, 3.0)
        assert phase(flight) is Phase.FLYING
        flight.run(flight.script.order(lambda gcs: gcs.action.kill()))
        wait(flight, 0.1)
        for _ in flight.script.wait(lambda: flight.world.truth.contact, 5.0):
            flight.world.step()
            assert not flight.world.outputs.any()
        assert flight.world.truth.contact.speed_mps > 10


def test_a_mission_with_no_gps_at_all(autopilot, tmp_path):
    plan = write_plan(tmp_path / "a.plan", [(0, 0, 2.5), (6, 0, 2.5), (6, 6, 2.5)])
    with aloft("task=mission gps=never failure.motor=0", autopilot, plan=plan) as flight:
        summary = finish(flight)
        assert summary.outcome == "completed" and math.dist(landed_at_m(flight), (6, 6)) < 2.0
        track_m = np.array(flight.world.truth.states)[:, :2]
        assert track_m.min() > -1.5 and track_m.max() < 7.5


@regression
def test_a_battery_that_will_not_reach_home_ends_the_journey(px4):
    """PX4's simulated battery, set to last a minute."""
    words = f"task=land altitude_m=20 speed_mps=8 companion.guidance.policy=home {GPS_ONLY}"
    with aloft(words, px4, px4_params={"SIM_BAT_DRAIN": 60}) as flight:
        summary = finish(flight)
    assert summary.outcome == "landed" and "battery will not reach home" in said(summary)


def test_a_mission_is_flown_at_the_speeds_that_it_sets(autopilot):
    plan = str(Path(__file__).parents[2] / "results/experiments/cases/delivery.txt")
    with aloft(
        "task=mission failure.motor=0 companion_on=false camera.kind=none", autopilot, plan=plan
    ) as flight:
        world, fastest_mps = flight.world, []
        for item in (3, 6):
            start = len(world.truth.states)
            wait(flight, 60.0, lambda item=item: world.station.reached_item >= item)
            fastest_mps.append(np.hypot(*np.array(world.truth.states[start:])[:, 3:5].T).max())
    assert fastest_mps == pytest.approx([8.0, 4.0], abs=0.8)
