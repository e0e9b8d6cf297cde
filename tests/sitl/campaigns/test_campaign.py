import csv
import dataclasses
import json

import pytest
import typer
from typer.testing import CliRunner

from sitl.campaigns.files import Campaign
from sitl.campaigns.run import run_campaign
from sitl.cli.campaign import campaign
from sitl.flight import fly
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from spinhold.settings import read_yaml, shipped_folder, validate

SHORT = """
flights: 9
scenario: {task: hover, duration_s: 1, camera.kind: none, gps: always}
draws:
  failure.motor: {choice: [1, 2, 3, 4]}
"""


@pytest.mark.parametrize(
    "path", sorted(shipped_folder("campaigns").glob("*.yaml")), ids=lambda path: path.stem
)
def test_every_shipped_flight_is_a_valid_scenario(path):
    shipped = validate(Campaign, read_yaml(path), path)
    for seed, variant in enumerate(list(shipped.all_variants) * 4):
        keys = shipped.flight(seed, variant, {}, "builtin").keys
        assert load_scenario(shipped.base, keys).keys.altitude_m == keys["altitude_m"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"overrides": {"altitud_m": 3}}, "failures.yaml: flight default/1000: .*altitud_m"),
        ({"variants": ["paper"]}, "no variant paper; there are default, paper-law, autopilot-alone"),
    ],
)
def test_a_mistake_is_refused_before_anything_flies(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        run_campaign("failures", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_compares_variants_on_one_seed_and_each_row_can_be_flown_again(tmp_path):
    path, out = tmp_path / "short.yaml", tmp_path / "out"
    path.write_text(SHORT)
    app = typer.Typer()
    app.command()(campaign)
    options = "--flights 1 --seed 5 --workers 1 --set failure.after_s=1 --compare autopilot-alone"
    result = CliRunner().invoke(app, [str(path), "--out", str(out), *options.split()], catch_exceptions=False)
    assert result.exit_code == 0
    with (out / "flights.csv").open() as file:
        ours, alone = csv.DictReader(file)
    assert [(row["seed"], row["outcome"]) for row in (ours, alone)] == [("5", "holding"), ("5", "crashed")]
    assert [line.strip() for line in result.stdout.splitlines() if "--seed" in line] == [alone["command"]]

    keys = (
        validate(Campaign, read_yaml(path), path).flight(5, "default", {"failure.after_s": 1}, "builtin").keys
    )
    again = dataclasses.asdict(fly(load_scenario(None, keys), 5))
    assert float(ours["max_tilt_deg"]) == pytest.approx(again["max_tilt_deg"], rel=1e-6)
    with pytest.raises(InputError, match="its --set differs"):
        run_campaign(str(path), out)


@pytest.mark.regression
def test_a_resumed_campaign_says_when_its_vehicle_has_changed(tmp_path):
    path, vehicle = tmp_path / "short.yaml", tmp_path / "mine.yaml"
    path.write_text(SHORT)
    text, stale = (shipped_folder("vehicles") / "paper.yaml").read_text(), []
    for mass in ("0.977", "0.977", "1.05"):
        vehicle.write_text(text.replace("0.977", mass))
        result = run_campaign(str(path), tmp_path / "out", 1, overrides={"vehicle": str(vehicle)})
        stale.append(any("other code or files" in note for note in result.notes))
    assert stale == [False, False, True]


@pytest.mark.regression
def test_everyday_flies_each_seed_both_ways(tmp_path):
    result = run_campaign("everyday", tmp_path, 1, 500, overrides={"duration_s": 5}, workers=1)
    assert [(row["variant"], row["seed"]) for row in result.rows] == [
        ("default", 500),
        ("autopilot-alone", 500),
    ]
    statistics = json.loads((tmp_path / "statistics.json").read_text())
    assert statistics["airborne_h"] * 3600 == pytest.approx(result.rows[0]["airborne_s"])
    assert 10 < result.rows[0]["airborne_s"] < result.rows[0]["flight_s"] - 8


def test_a_draw_can_reach_into_a_fault_and_choose_keys_that_go_together():
    data = {
        "scenario": {"faults": [{"kind": "desync", "after_s": 1}]},
        "draws": {
            "faults.0.duration_s": {"uniform": [0.1, 0.2]},
            "aircraft": {"keys": [{"vehicle": "iris"}, {"vehicle": "x500", "thrust_to_weight": 2}]},
        },
    }
    flights = [Campaign(**data).flight(seed, "default", {}, "builtin").keys for seed in range(20)]
    assert {(keys["vehicle"], keys.get("thrust_to_weight")) for keys in flights} == {
        ("iris", None),
        ("x500", 2),
    }
    durations_s = {load_scenario(None, keys).faults[-1].duration_s for keys in flights}
    assert len(durations_s) == 20 and all(0.1 <= each <= 0.2 for each in durations_s)
