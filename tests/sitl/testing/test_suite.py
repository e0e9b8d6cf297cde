"""The regression kit as a team uses it."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sitl.flight import fly, open_flight
from sitl.scenario import load_scenario
from sitl.testing.case import Case
from sitl.testing.collection import is_a_test
from sitl.testing.suite import find_scenarios
from spinhold.errors import InputError
from tests.flights.flying import run

ROOT = Path(__file__).parents[3]
QUICK = "task: land\ncamera: {kind: none}\ngps: always\nvehicle: mine.yaml\n"
QUICK += "expect: {touchdown_speed_mps: {max: %s}}\n"


@pytest.fixture
def suite(tmp_path):
    (folder := tmp_path / "suite").mkdir()
    shutil.copy(ROOT / "configs/vehicles/paper.yaml", folder / "mine.yaml")
    (folder / "right.yaml").write_text(QUICK % 1.0)
    (folder / "wrong.yaml").write_text(QUICK % 0.01)
    return folder


def test_the_command_exits_4_with_a_table_junit_a_report_and_a_command_that_repeats_the_flight(
    suite, tmp_path
):
    done = run(
        "sitl.cli",
        "test",
        suite,
        "--junit",
        tmp_path / "junit.xml",
        "--out",
        tmp_path / "out",
        "--workers",
        1,
    )
    assert done.returncode == 4 and "1 passed, 1 failed" in done.stdout, done.stderr
    assert [line.split()[-1] for line in done.stdout.splitlines()[:3]] == ["result", "pass", "FAIL"]
    right, wrong = ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    assert len(right) == 0 and "expected at most 0.01" in wrong.find("failure").get("message")
    assert [path.parent.name for path in tmp_path.glob("out/*/report.html")] == ["wrong-0"]
    words = shlex.split(done.stdout.split("repeat it: ")[1].splitlines()[0])
    assert run("sitl.cli", *words[1:], "--out", tmp_path / "again").returncode == 4
    assert "expected at most 0.01" in (tmp_path / "again/report.html").read_text()
    assert (tmp_path / "again/truth.csv").read_bytes() == (tmp_path / "out/wrong-0/truth.csv").read_bytes()


def test_a_slip_in_any_file_stops_it_before_anything_flies(suite, tmp_path):
    (suite / "zulu.yaml").write_text("expect: {outcom: landed}")
    done = run("sitl.cli", "test", suite, "--out", tmp_path / "out", "--junit", tmp_path / "junit.xml")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and not (tmp_path / "out").exists()
    (results,) = ElementTree.parse(tmp_path / "junit.xml").iter("testsuite")
    assert results.get("errors") == "1" and "did you mean outcome" in results.find("*/error").get("message")


@pytest.mark.parametrize(
    ("keys", "miss"),
    [
        ({"faults": [{"kind": "gps_loss", "after_s": 500}]}, "the fault gps_loss after 500 s never came"),
        ({"operator": [{"action": "hold", "after_s": 500}]}, "the operator's hold after 500 s never came"),
        (
            {"operator": [{"action": "land", "after_s": 0}], "failure.after_s": 60},
            "the fault motor after 60 s never came",
        ),
    ],
)
def test_a_flight_fails_if_what_it_was_to_test_never_came(keys, miss):
    case = Case(None, "builtin", 1, {"task": "land", "camera.kind": "none", "gps": "always", **keys})
    with open_flight(case.load(), case.seed) as flight:
        flight.is_a_test = True
        flight.run(flight.script.run())
        summary = flight.conclude()
    assert summary.outcome in ("landed", "completed") and summary.misses == [miss]


CONFIG = """
vehicle: mine.yaml
link: {url: "serial:/dev/ttyTHS2:921600", system_id: 7, signing_key_file: absent.key}
camera: {kind: events, source: davis, calibration: davis346}
guidance: {policy: home}
detection: {min_height_m: 0.8}
"""


def test_a_scenario_flies_the_configuration_that_it_names_but_for_its_wiring(suite):
    (suite / "config.yaml").write_text(CONFIG)
    (suite / "own.yaml").write_text("config: config.yaml\nexpect: {outcome: landed}")
    scenario = load_scenario(str(suite / "own.yaml"))
    config = scenario.config
    assert (config.guidance.policy, config.detection.min_height_m, config.camera.kind) == (
        "home",
        0.8,
        "events",
    )
    assert (config.link.system_id, config.link.signing_key_file, scenario.other_vehicle) == (1, None, None)
    assert list(find_scenarios([str(suite)])) == ["own", "right", "wrong"]
    changes = {
        "vehicle": "x500",
        "camera.kind": "none",
        "task": "hover",
        "companion.detection.min_height_m": 1,
    }
    other = load_scenario(str(suite / "own.yaml"), changes)
    assert (other.vehicle.mass_kg, other.config.vehicle) == (2.0, config.vehicle)
    assert (other.config.guidance.policy, other.config.detection.min_height_m) == ("setpoints", 1)
    assert other.config.camera.kind == "none"


def test_a_configuration_that_only_watches_fails_a_test_that_expects_a_landing(suite):
    (suite / "config.yaml").write_text("vehicle: mine.yaml\nprotection: {mode: watch}")
    summary = fly(load_scenario(None, {"config": str(suite / "config.yaml"), "expect.outcome": "landed"}), 1)
    assert summary.takeover_s is None and summary.misses[0].startswith("outcome is crashed")


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("task: land\nexpct: {outcome: landed}", True),
        ("task: hover\nExpect:\n  cause: ''", True),
        ("expected:\n  drift_m: {max: 3}", True),
        ("failure:\n  motor: 2\n  expect: {outcome: landed}", True),
        ("expects.outcome: landed", True),
        ("task: land\n# expect: nothing", False),
        ("task: build\nexport: {version: 1}\nexpected: 3", False),
    ],
)
def test_pytest_collects_a_misspelt_expect_so_that_it_fails(tmp_path, text, counts):
    (path := tmp_path / "file.yaml").write_text(text)
    assert is_a_test(path) == counts
    if counts:
        with pytest.raises(InputError, match="unknown key"):
            load_scenario(str(path))


def test_other_kinds_of_file_are_passed_over_but_never_one_with_an_expect(suite):
    (suite / "camchain.yaml").write_text("%YAML:1.0\n---\ncam1: {camera_model: pinhole}\n")
    (suite / "campaign.yaml").write_text("scenario: {task: land}\n")
    (suite / "slip.yaml").write_text("mass_kg: 2\nexpect.outcome: landed\n")
    assert list(find_scenarios([str(suite)])) == ["right", "slip", "wrong"]


def test_pytest_collects_a_scenario_however_it_was_saved(tmp_path):
    (tmp_path / "wide.yaml").write_text("task: land\r\nexpect: {outcome: landed}\r\n", "utf-16")
    (tmp_path / "quoted.yaml").write_text('"expect": {outcome: landed}')
    (tmp_path / "other.yaml").write_text("expected: caf\xe9", "latin-1")
    words = [sys.executable, "-m", "pytest", "--collect-only", "-q"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split("\n\n")[0].split() == [
        "quoted.yaml::quoted[builtin-0]",
        "wide.yaml::wide[builtin-0]",
    ]


@pytest.mark.regression
def test_pytest_collects_the_files_and_keeps_the_report_of_the_one_that_fails(suite, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "suite"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "1 failed, 1 passed" in done.stdout and "repeat it: spinhold-sitl fly" in done.stdout, done.stdout
    assert len(list(tmp_path.glob("out/tests/*wrong*/report.html"))) == 1


@pytest.mark.regression
def test_the_example_runs_from_an_installed_wheel_outside_the_checkout(tmp_path):
    """The wheel stands ahead of the checkout on the path, and takes its dependencies from this
    environment.
    """
    site, example = tmp_path / "site", shutil.copytree(ROOT / "examples/regression", tmp_path / "example")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, ROOT], check=True
    )

    def python(*words):
        keys = {"PYTHONPATH": str(site), "HOME": str(tmp_path)}
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=keys, capture_output=True, text=True
        )

    assert python("-c", "import sitl; print(sitl.__file__)").stdout.startswith(str(site))
    assert python(site / "bin/spinhold-sitl", "test", "example", "--out", "out").returncode == 0
    assert "4 passed" in python("-m", "pytest", "example").stdout
    (example / "hover.yaml").write_text((example / "hover.yaml").read_text().replace("motor: 1", "motor: 2"))
    assert python(site / "bin/spinhold-sitl", "test", "example/hover.yaml", "--out", "out").returncode == 4
    assert "1 failed" in python("-m", "pytest", "example/hover.yaml").stdout
