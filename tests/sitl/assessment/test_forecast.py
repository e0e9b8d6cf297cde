import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest

from companion.config import CompanionConfig, GuidanceConfig
from companion.guidance.destinations import Destinations
from companion.guidance.fence import Fence
from mavlink_bridge.plans.plan import MissionItem
from sitl.assessment import journeys
from sitl.assessment.conditions import Condition, charge_left, conditions_of, trials_in
from sitl.assessment.envelope import envelope
from sitl.assessment.flights import Flyer
from sitl.assessment.forecast import forecast
from sitl.assessment.risk_files import _map, describe, write_risk
from sitl.assessment.stretches import cut, place
from tests.sitl.assessment.made_up import plan, row, rows


def outlook(vehicle, mission, policy="land", flown=None):
    config = CompanionConfig(vehicle=vehicle, guidance=GuidanceConfig(policy=policy))
    return forecast(config, envelope(config, flown or rows()), mission, 1200.0)


def test_a_low_stretch_and_one_by_the_fence_are_told_what_would_mend_them(vehicle):
    high, by_fence, low = outlook(vehicle, plan((30, 0, 20), (95, 0, 20), (0, 0, 4), fence_m=100)).stretches
    assert high.safe and high.lands.low() > 0.9
    assert by_fence.crosses_fence and by_fence.advice == ["fly slower, or further from the fence"]
    assert low.survivable is False and "fly higher, at 6 m or more" in low.advice


@pytest.mark.parametrize(
    ("height_m", "advice"), [(120, "assess more flights"), (150, "what can be simulated")]
)
def test_a_stretch_that_climbs_above_what_was_flown_is_not_known(vehicle, height_m, advice):
    level, climb = outlook(vehicle, plan((30, 0, 20), (30, 0, height_m))).stretches
    assert level.safe and climb.survivable is None and advice in climb.advice[0]


@pytest.mark.parametrize("count", [1, 4])
def test_a_few_flights_call_no_stretch_safe(vehicle, count):
    found = outlook(vehicle, plan((30, 0, 20), (60, 0, 20)), flown=[row(20, 5.0)] * count)
    assert describe(found)[0] == "0 of 2 stretches are safe, 0 at risk, and 2 not known."


def test_a_rally_point_mends_a_battery_that_would_not_reach_home(vehicle):
    assert not outlook(vehicle, plan((2000, 0, 20)), "rally").stretches[-1].battery_reaches
    last = outlook(vehicle, plan((2000, 0, 20), rally=[(1900, 0)]), "rally").stretches[-1]
    there, here = (ring.mean(axis=0) for ring in last.footprints_m)
    assert last.safe and math.dist(there, (1900, 0)) < 0.1 and math.dist(here, (1929, 0)) < 20


def test_what_cannot_be_forecast_gets_a_line(vehicle):
    terrain = outlook(vehicle, plan((30, 0, 20), frame=10))
    assert terrain.stretches[0].survivable is None and "terrain" in terrain.notes[-1]
    assert "no positions" in outlook(vehicle, plan()).notes[0]


def test_the_rest_of_a_mission_is_as_long_as_the_companion_would_plan_it():
    route, origin = place(plan((30, 0, 20), (30, 40, 20), (-50, 40, 30), (0, 90, 10), fence_m=200))
    start_m = np.array([10.0, 5.0, -20.0])
    for item in range(4):
        whole = journeys._finished(Destinations(route, origin).plan("mission", start_m, item))
        way = journeys.Ways("mission", route, origin).from_place(start_m, item)
        assert (way.length_m, *way.end_m) == pytest.approx((whole.length_m(start_m), *whole.points_m[-1][:2]))


@pytest.mark.parametrize("policy", ["land", "rally", "home", "mission"])
def test_the_work_for_a_stretch_does_not_grow_with_the_plan(vehicle, policy, monkeypatch):
    searches, path = [], Fence.path
    monkeypatch.setattr(Fence, "path", lambda *given: searches.append(1) or path(*given))
    found = outlook(vehicle, plan(*((10 + n, n % 2 * 20, 20) for n in range(100)), rally=[(5, 5)]), policy)
    assert len(found.stretches) == 100 and len(searches) <= 300


def test_a_plans_heights_speeds_and_loads_are_the_ones_flown(vehicle, tmp_path):
    faster, release = MissionItem(178, 2, (1, 10, -1, 0, 0, 0, 0)), MissionItem(211, 2, (0,) * 7)
    mission = plan((30, 0, 100), (60, 0, 120), (90, 0, 200), (90, 0, 10), faster, release, (0, 0, 10))
    conditions = conditions_of(point for stretch in cut(mission, 4.0, 0.3) for point in stretch.ends)
    assert conditions == [
        Condition(100, 120, 4.0, 0.3),
        Condition(10, 10, 4.0, 0.3),
        Condition(10, 10, 10.0, 0.0),
    ]
    trials = trials_in(Flyer(CompanionConfig(vehicle=vehicle), 1, 5.0, tmp_path), conditions, 60)
    flown = {(each.keys["altitude_m"], each.keys["speed_mps"], each.payload_kg) for each in trials}
    assert flown >= {(100, 4.0, 0.3), (120, 4.0, 0.3), (10, 4.0, 0.3), (10, 10.0, 0.0)}


def test_the_map_the_table_and_the_file_number_the_items_alike(vehicle, tmp_path):
    found = outlook(vehicle, plan(MissionItem(530, 2, (0,) * 7), (30, 0, 20), (30, 40, 20)))
    parts, facts = write_risk(tmp_path, found, "a.plan")
    (axes,) = _map(found).axes
    assert (
        [each["item"] for each in facts["stretches"]]
        == [int(text.get_text()) for text in axes.texts]
        == [1, 2]
    )
    assert "<tr><td>1</td>" in parts[-1] and "<tr><td>3</td>" not in parts[-1]
    assert "home" in axes.get_legend_handles_labels()[1]


def test_a_plans_name_stays_text(vehicle, tmp_path):
    parts, _ = write_risk(tmp_path, outlook(vehicle, plan((30, 0, 20))), "<script>]]>&\x01.plan")
    assert "<script>" not in "".join(parts)
    assert ElementTree.parse(tmp_path / "risk.kml").findtext("{*}Document/{*}name").startswith("<script>]]>&")
    first = json.loads((tmp_path / "risk.geojson").read_text())["features"][0]
    assert first["geometry"]["coordinates"][0] == [8.0, 47.0]


def test_a_gripper_takes_its_load_up_again():
    release, grab = (MissionItem(211, 2, (0, action, 0, 0, 0, 0, 0)) for action in (0, 1))
    stretches = cut(plan((30, 0, 20), release, (60, 0, 20), grab, (90, 0, 20)), 5.0, 0.3)
    assert [each.payload_kg for each in stretches] == [0.3, 0.0, 0.3]


def test_a_long_plan_is_flown_on_a_tired_battery_and_is_not_safe_once_that_is_spent(vehicle):
    assert charge_left(list(cut(plan((2990, 0, 20)))), 1200.0, 0.15) == 0.5
    first, *_, last = outlook(vehicle, plan((6000, 0, 20))).stretches
    assert first.safe and last.survivable and last.advice == ["shorten the mission, as the battery is spent"]


def test_a_footprint_beyond_what_was_flown_is_called_a_guess(vehicle):
    notes = " ".join(outlook(vehicle, plan((30, 0, 100))).notes)
    assert "footprints are guesses" in notes and "hold at least" not in notes
