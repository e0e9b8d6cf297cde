"""`spinhold screen`, on public logs and on simulated flights' own."""

import json
import shutil
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from companion.analysis.screen import screen_log
from companion.cli import app
from companion.config.files import load_config
from companion.logs.readers import read_recording
from spinhold.errors import InputError
from spinhold.samples import ImuSample, MotorOutputs
from tests.flights.flying import opened, run, scenario

GPS_ONLY = "task=land camera.kind=none gps=always altitude_m=6"


def screened(out, config, *paths):
    done = run("companion.cli", "screen", *paths, "--config", config, "--out", out, "--workers", 2)
    assert done.returncode == 0, done.stderr
    content = json.loads((out / "screen.json").read_text())
    assert content["judged_s"] == pytest.approx(sum(log["judged_s"] for log in content["logs"]))
    return {log["file"].rpartition("/")[2]: log for log in content["logs"]}


def test_it_names_each_real_failure_and_lists_what_it_cannot_judge(shared_data, tmp_path):
    (mine := tmp_path / "mine/deeper").mkdir(parents=True)
    (mine / "<b>empty.ULG").touch()
    (mine / "notes.txt").touch()
    (mine / "cut-short.ulg").write_bytes((shared_data / "everyday/touchdown.ulg").read_bytes()[:3000])
    for name in ("healthy-outputs-10hz.ulg", "healthy-vibration-swell.ulg", "whole-raw-imu.tlog"):
        shutil.copy(shared_data / "faults" / name, mine)
    failures = shared_data / "failures"
    paths = failures, failures / "cut-a.ulg", mine.parent, shared_data / "everyday/touchdown.ulg"
    logs = screened(tmp_path / "out", failures / "h250.yaml", *paths)
    for path in failures.glob("*.ulg"):
        log = logs.pop(path.name)
        assert [each["motor"] for each in log["takeovers"]] == [1] and log["closest"] == 1
    healthy = logs.pop("healthy-vibration-swell.ulg")
    assert (healthy["takeovers"], healthy["skipped"]) == ([], None) and 0 < healthy["closest"] < 1
    reasons = {
        "<b>empty.ULG": "the file is empty",
        "cut-short.ulg": "nothing to read",
        "healthy-outputs-10hz.ulg": "logged at under 35 Hz",
        "whole-raw-imu.tlog": "no motor outputs",
        "touchdown.ulg": "not those of the configured vehicle",
    }
    assert logs.keys() == reasons.keys()
    for name, log in logs.items():
        assert reasons[name] in log["skipped"] and (log["judged_s"], log["closest"]) == (0, None)
    report = (tmp_path / "out/report.html").read_text()
    assert "5 takeovers" in report and "6 of 11 logs" in report and "&lt;b&gt;empty" in report


@pytest.mark.parametrize(("name", "least_s"), [("touchdown", 25), ("saturated-hover", 12)])
def test_a_real_upright_flight_in_the_default_profile_is_judged_and_clean(shared_data, name, least_s):
    log = screen_log(shared_data / f"everyday/{name}.ulg", load_config(shared_data / "everyday/config.yaml"))
    assert (log.skipped, log.takeovers) == (None, []) and least_s < log.judged_s < log.aloft_s


@pytest.mark.parametrize(
    ("lost", "reason"),
    [(ImuSample, "end in the air"), (MotorOutputs, "end in the air"), (None, "could not have held")],
)
def test_a_failure_that_bad_data_hides_is_not_called_clean(shared_data, monkeypatch, lost, reason):
    def damaged(recording):
        for item in read_recording(recording):
            if isinstance(item, MotorOutputs) and lost is None:
                yield replace(item, outputs=0 * item.outputs)
            elif not (type(item) is lost and item.t_s > 509.0):
                yield item

    monkeypatch.setattr("companion.analysis.screen.read_recording", damaged)
    log = screen_log(shared_data / "failures/cut-a.ulg", load_config(shared_data / "failures/h250.yaml"))
    assert reason in log.skipped and log.judged_s == 0


def own_log(tmp_path, words, **keys):
    with opened(f"{GPS_ONLY} {words}", **keys) as flight:
        flight.run(flight.script.run())
        summary = flight.conclude()
    return screen_log(*tmp_path.glob("*/flight.mcap"), scenario(GPS_ONLY).config), summary


@pytest.fixture(autouse=True)
def _keep_flights(tmp_path, monkeypatch):
    monkeypatch.setattr("tests.flights.flying.evidence", tmp_path)


def test_a_flight_that_was_taken_over_counts_once_at_its_own_time(tmp_path):
    log, summary = own_log(tmp_path, "failure.motor=3")
    ((at_s, motor),) = [(each.at_s, each.motor) for each in log.takeovers]
    assert motor == 3 and at_s == pytest.approx(summary.detected_s, abs=0.015)


def test_a_drill_is_no_takeover(tmp_path):
    words = "failure.motor=0 duration_s=14 companion.drill.enabled=true companion.drill.duration_s=3"
    log, summary = own_log(tmp_path, words, operator=[{"after_s": 3, "action": "drill"}])
    assert summary.handed_back_s and (log.takeovers, log.skipped) == ([], None)
    assert log.judged_s < summary.airborne_s - (summary.handed_back_s - summary.drill_s)


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file or folder"), ("", "no .ulg, .mcap")])
def test_a_path_with_no_logs_is_refused(tmp_path, name, cause):
    (tmp_path / "c.yaml").write_text("vehicle: paper\n")
    words = [
        "screen",
        str(tmp_path / name),
        "--config",
        str(tmp_path / "c.yaml"),
        "--out",
        str(tmp_path / "o"),
    ]
    error = CliRunner().invoke(app, words).exception
    assert isinstance(error, InputError) and cause in str(error)
