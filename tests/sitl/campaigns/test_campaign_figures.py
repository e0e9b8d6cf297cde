"""A campaign's draws, statistics and files, with no flying."""

import csv
import json
import shlex

import pytest

from companion.config.files import load_vehicle
from sitl.campaigns.files import Campaign
from sitl.campaigns.report import CampaignResult, write_results
from sitl.campaigns.statistics import fault, rate, summarise
from spinhold.errors import InputError
from spinhold.settings import find_file, parse_yaml, read_yaml, shipped_folder, validate


def shipped(name):
    return validate(Campaign, read_yaml(find_file("campaigns", name)), name)


def row(seed, outcome="landed", **fields):
    return {
        "variant": "default",
        "seed": seed,
        "outcome": outcome,
        "failure_s": 10.0,
        "detected_s": 10.02,
        "takeover_s": 10.03,
        "failed_motor": 1,
        "detected_motor": 1,
        "touchdown_speed_mps": 0.5,
        "altitude_loss_m": 0.2,
        "flight_s": 36.0,
        "altitude_m": 2.0 + seed,
        "command": f"spinhold-sitl fly --seed {seed}",
    } | fields


ROWS = [
    row(0),
    row(1, touchdown_speed_mps=1.2, detected_s=10.04),
    row(2, "crashed", cause="<tilted>", detected_motor=3, detected_s=10.06, touchdown_speed_mps=9.0),
    row(3, "crashed", detected_s=None, takeover_s=None, detected_motor=None),
    row(4, "completed", failure_s=None, detected_s=None, takeover_s=None),
    row(5, failure_s=None),
    {"variant": "default", "seed": 6, "outcome": "error", "error": "=Boom()", "command": "again"},
]


def test_the_failures_campaign_covers_its_ranges():
    campaign = shipped("failures")
    flights = [campaign.flight(seed, "default", {}, "builtin").keys for seed in range(campaign.flights)]
    assert len(flights) == 200
    assert len({(keys["failure.motor"], keys["failure.kind"]) for keys in flights}) == 8
    for key, low, high in [("altitude_m", 2, 30), ("speed_mps", 0, 8), ("link.latency_ms", 1, 6)]:
        values, near = [keys[key] for keys in flights], 0.05 * (high - low)
        assert low <= min(values) < low + near and high - near < max(values) <= high


def test_the_healthy_campaign_is_five_hours():
    campaign = shipped("healthy")
    assert campaign.flights * campaign.scenario["duration_s"] == 5 * 3600


def test_a_draw_depends_only_on_its_seed_and_key():
    campaign = shipped("failures")
    keys = campaign.flight(7, "default", {}, "builtin").keys
    alone = Campaign(draws={"speed_mps": campaign.draws["speed_mps"]})
    assert alone.flight(7, "default", {}, "px4").keys == {"speed_mps": keys["speed_mps"]}
    changed = campaign.flight(
        7, "autopilot-alone", {"failure": {"motor": 0}, "companion_on": True}, "builtin"
    )
    assert changed.keys == keys | {"failure.motor": 0, "companion_on": False}


def test_the_repeat_command_carries_every_value_exactly():
    scenario = {"plan": "my plan's.plan", "a": "no", "b": 1e-7, "c": [[1, 2.5]], "d": None, "e": "10"}
    flight = Campaign(scenario=scenario, draws={"f": {"choice": [True]}}).flight(3, "default", {}, "px4")
    words = shlex.split(flight.command)
    assert words[:6] == ["spinhold-sitl", "fly", "--seed", "3", "--autopilot", "px4"]
    pairs = (word.split("=", 1) for word in words[7::2])
    assert {key: parse_yaml(text, key) for key, text in pairs} == scenario | {"f": True}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"version": 2}, "version"),
        ({"flihgts": 2}, "did you mean flights"),
        ({"draws": {"a": {"uniform": [2, 1]}}}, r"draws.a: uniform: expected \[low, high\]"),
        ({"draws": {"a": {"choice": []}}}, "draws.a: give either"),
        ({"draws": {"a": {}}}, "give either"),
        ({"scenario": {"a": {"b": 1}}, "draws": {"a.b": {"choice": [1]}}}, "a.b: both fixed"),
    ],
)
def test_a_bad_file_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        validate(Campaign, data, "file")


def test_wilson_intervals():
    assert str(rate([True] * 194 + [False] * 6)) == "194/200 = 97.0% (93.6% to 98.6%)"
    assert rate([False] * 20).high == pytest.approx(1.96**2 / (20 + 1.96**2), abs=1e-4)
    assert rate([]) is None


def test_statistics_count_errors_against_and_keep_misses_out_of_the_times():
    figures = summarise(ROWS)
    names = ("ended_well", "landed", "landed_under_1_mps", "detected", "wrong_motor", "false_takeovers")
    counts = [(getattr(figures, name).count, getattr(figures, name).total) for name in names]
    assert counts == [(4, 7), (3, 6), (2, 6), (3, 4), (1, 3), (1, 6)]
    assert (figures.detection_ms.median, figures.detection_ms.worst) == pytest.approx((40, 60))
    assert figures.touchdown_speed_mps.worst == 1.2
    assert (figures.simulated_hours, figures.healthy_hours) == pytest.approx((0.06, 112 / 3600))
    assert list(map(fault, ROWS)) == [
        None,
        None,
        "crashed: <tilted>; blamed motor 3 for motor 1",
        "crashed",
        None,
        "took over a healthy vehicle",
        "error: =Boom()",
    ]


def test_the_files_hold_every_flight_and_treat_text_as_text(tmp_path):
    rows = [*ROWS, row(0, "crashed", variant="paper-law", takeover_s=None)]
    write_results(CampaignResult("trial", [], rows), tmp_path)
    with (tmp_path / "flights.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [each["outcome"] for each in written] == [each["outcome"] for each in rows]
    assert (written[3]["detected_s"], written[6]["error"]) == ("", "'=Boom()")
    variants = json.loads((tmp_path / "statistics.json").read_text())["variants"]
    assert variants["paper-law"]["outcomes"] == {"crashed": 1}
    report = (tmp_path / "report.html").read_text()
    assert "&lt;tilted&gt;" in report and "fly --seed 2" in report and "fly --seed 1" not in report
    assert "Outcome against height" in report and "Outcome against failure to takeover" in report


def written(tmp_path, rows):
    write_results(CampaignResult("trial", [], rows), tmp_path)
    return json.loads((tmp_path / "statistics.json").read_text()), (tmp_path / "report.html").read_text()


def test_failures_are_counted_by_bands_of_true_margin(tmp_path):
    margins = [0.99, 1.0, 1.09, 1.1, 1.25, 2.0]
    rows = [row(n, "landed" if n > 1 else "crashed", true_margin=margin) for n, margin in enumerate(margins)]
    statistics, report = written(tmp_path, [*rows, ROWS[-1]])
    counts = {
        name: (band["landed"]["count"], band["landed"]["total"])
        for name, band in statistics["bands"]["default"].items()
    }
    assert counts == {
        "1.25 or more": (2, 2),
        "1.1-1.25": (1, 1),
        "1.0-1.1": (1, 2),
        "below 1": (0, 1),
        "not known": (0, 1),
    }
    assert "1/2 = 50.0% (9.5% to 90.5%)" in report
    assert [(each["seed"], each["command"]) for each in statistics["went_wrong"]] == [
        (0, "spinhold-sitl fly --seed 0"),
        (1, "spinhold-sitl fly --seed 1"),
        (6, "again"),
    ]


def test_harm_is_what_goes_wrong_only_with_the_companion(tmp_path):
    def healthy(seed, outcome, variant="default", takeover_s=None):
        fields = {"failure_s": None, "detected_s": None, "failure.motor": 0, "airborne_s": 1800.0}
        return row(seed, outcome, variant=variant, takeover_s=takeover_s, **fields)

    on = [healthy(0, "completed"), healthy(1, "crashed"), healthy(2, "crashed", takeover_s=9.0)]
    on += [healthy(3, "landed", takeover_s=9.0), healthy(4, "error")]
    outcomes = ["completed", "crashed", "completed", "crashed", "completed"]
    statistics, report = written(
        tmp_path, on + [healthy(n, end, "autopilot-alone") for n, end in enumerate(outcomes)]
    )
    assert (statistics["airborne_h"], statistics["takeovers"], statistics["harmed"]) == (2.0, 2, 1)
    figures = statistics["variants"]["default"]
    assert [figures[name]["count"] for name in ("takeovers", "harmed", "helped")] == [2, 1, 1]
    assert list(figures["takeovers_per_h"].values()) == pytest.approx([1.0, 0.2422 / 2, 7.2247 / 2], abs=1e-3)
    assert (
        statistics["went_wrong"][0]["seed"] == 2
        and "harmed, as it ends well with the companion off" in report
    )


def test_a_rotor_that_comes_back_can_show_harm_and_the_time_to_the_hand_back(tmp_path):
    fields = {"failure.motor": 0, "faults": [{"kind": "desync", "ended_s": 10.25}], "airborne_s": 30.0}
    on = [row(0, handed_back_s=11.0, **fields), row(1, "crashed", **fields)]
    off = [row(seed, variant="autopilot-alone", takeover_s=None, **fields) for seed in (0, 1)]
    statistics, _ = written(tmp_path, on + off)
    figures = statistics["variants"]["default"]
    assert (statistics["takeovers"], statistics["harmed"], figures["given_back"]["count"]) == (2, 1, 1)
    assert figures["hand_back_s"]["median"] == 0.75


def test_flights_with_a_failure_show_no_harm_either_way(tmp_path):
    statistics, _ = written(tmp_path, [row(0, "crashed"), row(0, variant="autopilot-alone")])
    assert "harmed" not in statistics


@pytest.mark.parametrize("name", ["ordinary", "everyday"])
def test_every_shipped_airframe_that_can_be_loaded_is_drawn(name):
    vehicles = [load_vehicle(path.stem) for path in shipped_folder("vehicles").glob("*.yaml")]
    loadable = {vehicle for vehicle in vehicles if 4 * vehicle.max_thrust_n / vehicle.weight_n >= 2.6}
    assert set(map(load_vehicle, shipped(name).draws["vehicle"].choice)) == loadable
