import json
import shlex
from pathlib import Path

import pytest

from tests.flights.flying import run


def assess(folder, *words):
    result = run(
        "sitl.cli", "assess", "--config", folder / "config.yaml", "--out", folder / "assessment", *words
    )
    assert result.returncode == 0, result.stderr
    return result.stdout, json.loads((folder / "assessment/assessment.json").read_text())


def test_one_flight_proves_nothing_and_check_says_the_same(tmp_path, shared_data):
    (tmp_path / "config.yaml").write_text("vehicle: h250\nprotection: {mode: watch}\n")
    said, found = assess(
        tmp_path, "--flights", 1, "--plan", shared_data / "plans/survey.plan", "--wind-mps", 3
    )
    assert (found["verdict"], found["landed"], found["results"][0]["altitude_m"]) == ("unknown", 1, 50.0)
    assert found["stretches"] and not any(stretch["safe"] for stretch in found["stretches"])
    assert found["impacts"]["without"]["worst_energy_j"] > 20 * found["impacts"]["with"]["worst_energy_j"]
    report = (tmp_path / "assessment/report.html").read_text()
    for words in (
        "h250, 0.752 kg",
        "up to 3 m/s",
        "policy land",
        found["date"],
        "no certification",
        "only watches",
    ):
        assert words in report
    checked = run("companion.cli", "check", "--config", tmp_path / "config.yaml", "--no-board").stdout
    for label in ("thrust-to-weight ratio", "hover throttle", "heaviest load", "lowest protected height"):
        assert next(line.strip() for line in said.splitlines() if label in line) in checked
    assert "it is not known to land" in checked


def test_a_crashs_command_crashes_the_same_way_and_a_run_with_no_plan_keeps_the_map(tmp_path):
    (tmp_path / "config.yaml").write_text("vehicle: gz-x500\n")
    words = "--flights", 1, "--payload-kg", 0.1
    (crash,) = assess(
        tmp_path, *words, "--plan", Path(__file__).parents[3] / "results/experiments/cases/garden.txt"
    )[1]["results"]
    risk = (tmp_path / "assessment/risk.geojson").read_text()
    assert "an earlier run" in assess(tmp_path, *words)[0]
    assert (tmp_path / "assessment/risk.geojson").read_text() == risk
    _, *words = shlex.split(crash["command"])
    assert run("sitl.cli", *words).returncode == 3
    again = json.loads((tmp_path / words[-1] / "summary.json").read_text())
    for key in ("cause", "failure_s", "touchdown_speed_mps", "drift_m"):
        assert again[key] == crash[key]


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--payload-kg", 500], "could not take off"), (["--minutes", "inf"], "should be a number")],
)
def test_bad_numbers_get_a_line(tmp_path, words, cause):
    (tmp_path / "config.yaml").write_text("vehicle: h250\n")
    result = run(
        "sitl.cli", "assess", "--config", tmp_path / "config.yaml", "--out", tmp_path / "out", *words
    )
    assert result.returncode == 1 and cause in result.stderr and not (tmp_path / "out").exists()
