import json
import math
from xml.etree import ElementTree

import pytest

from companion.config import CompanionConfig, GuidanceConfig
from mavlink_bridge.plans.plan import MissionItem, Plan
from sitl.assessment import flights
from sitl.assessment.envelope import envelope
from sitl.assessment.forecast import forecast
from sitl.assessment.risk_files import write_risk
from spinhold.geodesy import Origin
from tests.flights.flying import run

HOME = Origin(47.0, 8.0)


def rows(crashes_below_m=5.0, impact_mps=9.0):
    return [
        {"altitude_m": height_m, "speed_mps": speed_mps, "altitude_loss_m": 1.0, "drift_m": 2.0 * speed_mps}
        | (
            {"outcome": "crashed", "touchdown_speed_mps": impact_mps}
            if height_m < crashes_below_m
            else {"outcome": "landed", "touchdown_speed_mps": 0.5}
        )
        for height_m in range(4, 30)
        for speed_mps in (1.0, 5.0, 8.0)
    ]


def plan(*points, frame=3, fence_m=0.0, rally=()):
    def item(command, north_m, east_m, height_m=0.0, size=0.0):
        return MissionItem(command, frame, (size, 0, 0, 0, *HOME.to_global(north_m, east_m), height_m))

    fence = (item(5003, 0, 0, size=fence_m),) if fence_m else ()
    return Plan(
        tuple(item(16, *point) for point in points),
        tuple(item(5100, *point) for point in rally),
        fence,
        (47.0, 8.0, 400.0),
    )


def outlook(vehicle, mission, policy="land", endurance_s=1200.0):
    config = CompanionConfig(vehicle=vehicle, guidance=GuidanceConfig(policy=policy))
    return forecast(config, envelope(config, rows()), mission, endurance_s)


@pytest.mark.parametrize(
    ("flown", "verdict"), [(rows(), "lands"), (rows(40, 3.0), "descends"), (rows(40), "crashes")]
)
def test_the_verdict(vehicle, flown, verdict):
    assert envelope(CompanionConfig(vehicle=vehicle), flown).verdict == verdict


def test_the_limits_clear_every_crash_and_drift(vehicle):
    band = envelope(CompanionConfig(vehicle=vehicle), rows()).at(5.0)
    assert (band.least_safe_height_m, band.stopping_distance_m) == (5.5, 10.0)


def test_a_low_stretch_and_one_by_the_fence_are_told_what_would_mend_them(vehicle):
    high, by_fence, low = outlook(vehicle, plan((30, 0, 20), (95, 0, 20), (0, 0, 3), fence_m=100)).stretches
    assert (
        high.safe and by_fence.crosses_fence and by_fence.advice == ["fly slower, or further from the fence"]
    )
    assert low.survivable is False and "fly higher, at 6 m or more" in low.advice


def test_a_rally_point_mends_a_battery_that_would_not_reach_home(vehicle):
    assert not outlook(vehicle, plan((2000, 0, 20)), "rally").stretches[-1].battery_reaches
    last = outlook(vehicle, plan((2000, 0, 20), rally=[(1900, 0)]), "rally").stretches[-1]
    assert last.safe and math.dist(last.footprints_m[0].mean(axis=0), (1900, 0)) < 0.1


def test_what_cannot_be_forecast_gets_a_line(vehicle):
    terrain = outlook(vehicle, plan((30, 0, 20), frame=10))
    assert terrain.stretches[0].survivable is None and "terrain" in terrain.notes[-1]
    assert "no positions" in outlook(vehicle, plan()).notes[0]


def test_a_plans_name_stays_text(vehicle, tmp_path):
    name = "<script>]]>&\x01.plan"
    parts, _ = write_risk(tmp_path, outlook(vehicle, plan((30, 0, 20))), name)
    assert "<script>" not in "".join(parts)
    assert ElementTree.parse(tmp_path / "risk.kml").findtext("{*}Document/{*}name").startswith("<script>]]>&")
    assert json.loads((tmp_path / "risk.geojson").read_text())["features"][0]["geometry"]["coordinates"][
        0
    ] == [8.0, 47.0]


def test_a_run_resumes_its_own_flights_and_no_others(vehicle, tmp_path, monkeypatch):
    def on_cores(work, jobs, workers):
        flown.extend(jobs)
        yield from ((name, {"outcome": "landed"}) for name in jobs)

    monkeypatch.setattr("sitl.campaigns.batch._on_cores", on_cores)
    config, flown = CompanionConfig(vehicle=vehicle), []
    other = CompanionConfig(vehicle=vehicle, guidance=GuidanceConfig(descent_mps=1))
    for run_of in ((config, 1, 1, 15.0), (other, 1, 1, 15.0), (config, 1, 11, 5.0), (config, 2, 1, 15.0)):
        flights.fly_trials(*run_of, tmp_path)
    assert flown == ["1", "1", "11", "2"] and len(list(tmp_path.iterdir())) == 3


def test_the_command_flies_and_writes_its_verdict(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "vehicle: h250\nprotection: {mode: watch}\n"
    )  # it asks what acting gives
    result = run(
        "sitl.cli",
        "assess",
        "--workers",
        2,
        "--config",
        tmp_path / "config.yaml",
        "--flights",
        2,
        "--out",
        tmp_path / "out",
    )
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "out/assessment.json").read_text())["verdict"] == "lands"
    assert "least safe height" in (tmp_path / "out/report.html").read_text()
