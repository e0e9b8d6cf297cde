"""The regression kit as a team uses it."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sitl.testing.suite import find_scenarios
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
    assert run("sitl.cli", *words[1:], "--out", tmp_path / "again").returncode == 0
    assert (tmp_path / "again/truth.csv").read_bytes() == (tmp_path / "out/wrong-0/truth.csv").read_bytes()


def test_a_slip_in_any_file_stops_it_before_anything_flies(suite, tmp_path):
    (suite / "zulu.yaml").write_text("expect: {outcom: landed}")
    done = run("sitl.cli", "test", suite, "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and not (tmp_path / "out").exists()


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
