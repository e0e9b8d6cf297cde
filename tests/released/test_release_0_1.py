"""What release 0.1 offered and stored. It wrote the files in `0.1/`, but for the list of its modules."""

import importlib
import inspect
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import yaml

from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.config.files import load_config
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from mavlink_bridge.px4.backup import read_backup
from mavlink_bridge.px4.param_file import read_params
from sitl.campaigns.run import run_campaign
from sitl.scenario import load_scenario

STORED = Path(__file__).with_name("0.1")
ENTRY_POINTS = {
    "sitl.scenario": {"load_scenario": "name_or_path overrides"},
    "sitl.flight": {
        "fly": "scenario seed autopilot out realtime progress",
        "open_flight": "scenario seed autopilot out realtime",
        "Flight": "scenario seed autopilot out realtime cleanup",
    },
    "sitl.score": {"Summary": " ".join(list(json.loads((STORED / "summary.json").read_text()))[:-1])},
    "companion.config_file": {
        "load_config": "path",
        "load_vehicle": "name_or_path beside",
        "load_camera": "name_or_path vehicle beside",
    },
    "companion.config": {"CompanionConfig": "", "LinkConfig": "", "GuidanceConfig": ""},
    "companion.vehicle": {"Vehicle": "", "Rotor": ""},
    "companion.core": {"Core": "config"},
    "companion.app": {"Companion": "config record eyes"},
    "companion.results": {
        "Decision": "estimate phase failed_motor thrusts_n reference_m notices",
        "Estimate": "t_s position_m velocity_mps world_from_body rate_rad_s height_m"
        " horizontal_valid vertical_valid",
    },
    "companion.logs.readers": {"read_recording": "recording"},
    "companion.logs.recording": {"Recording": "path topics problems assumptions format config"},
    "mavlink_bridge.plan_file": {"read_plan": "path"},
    "mavlink_bridge.param_file": {"read_params": "path", "write_params": "path params title reasons"},
    "mavlink_bridge.backup": {"read_backup": "path"},
    "spinhold.samples": {
        "BoardStatus": "t_s armed airborne killed ready in_pass_through"
        " battery_fraction mission_index command_delay_s",
        "OperatorOrder": "t_s order motor",
        "Route": "t_s waypoints rally fence home ends_at_home",
    },
}


@pytest.mark.parametrize("module", ENTRY_POINTS)
def test_an_entry_point_takes_its_released_arguments_first_and_needs_no_others(module):
    for name, words in ENTRY_POINTS[module].items():
        parameters = list(
            inspect.signature(getattr(importlib.import_module(module), name)).parameters.values()
        )
        if released := words.split():
            assert [parameter.name for parameter in parameters[: len(released)]] == released
            assert all(parameter.default is not parameter.empty for parameter in parameters[len(released) :])


def test_every_module_imports_by_its_old_path_and_is_the_same_module():
    for name in (STORED / "modules.txt").read_text().split():
        if name != "companion.vision.ceres_solver" or importlib.util.find_spec("pyceres"):
            module = importlib.import_module(name)
            assert module is sys.modules[module.__name__] and module.__spec__.name == module.__name__


def test_a_moved_module_still_runs_by_its_old_path():
    done = subprocess.run(
        [sys.executable, "-m", "companion.commands", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "replay" in done.stdout, done.stderr


def test_its_configuration_and_scenario_open_whole():
    stored, loaded = yaml.safe_load((STORED / "config.yaml").read_text()), load_config(STORED / "config.yaml")
    dumped = loaded.model_dump(mode="json")
    for section in ("link", "vision", "estimation", "control", "detection", "guidance", "drill"):
        assert stored[section].items() <= dumped[section].items()
    assert yaml.safe_load((STORED / "vehicle.yaml").read_text()).items() <= dumped["vehicle"].items()
    assert (
        yaml.safe_load((STORED / "camera.yaml").read_text()).items()
        <= dumped["camera"]["calibration"].items()
    )
    assert load_scenario(str(STORED / "scenario.yaml")).keys.operator[0].motor == 2


def test_both_its_backups_open_whole():
    assert read_backup(STORED / "originals.json").model_dump() == json.loads(
        (STORED / "originals.json").read_text()
    )
    assert read_params(STORED / "before-apply.params").values == {"CA_R1_SLEW": 0.5, "IMU_GYRO_RATEMAX": 800}


def test_its_flight_log_opens_whole_and_replays_as_flown_by_other_code(tmp_path):
    recording = Recording(STORED / "flight.mcap")
    counts = Counter(type(item).__name__ for item in read_recording(recording))
    with recording.path.open("rb") as file:
        written = (
            importlib.import_module("mcap.reader").make_reader(file).get_summary().statistics.message_count
        )
    assert counts.total() == written and counts["Decision"] == counts["ImuSample"] > 500
    summary = replay(recording.path, tmp_path)
    assert (summary["flown_by_other_code"], summary["problems"], summary["detected_motor"]) == (True, [], 1)


def test_its_flight_folder_gets_a_report(tmp_path):
    for name in ("flight.mcap", "summary.json"):
        shutil.copy(STORED / name, tmp_path)
    assert "motor 1 failed: taking over" in write_report(tmp_path).read_text()


def test_its_campaign_folder_resumes_with_nothing_flown_again(tmp_path):
    out = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    result = run_campaign("failures", out, 2, 20, overrides={"camera.kind": "none", "gps": "always"})
    assert [row["outcome"] for row in result.rows] == ["landed"] * 2 and "had other code" in result.notes[-1]
    assert (out / "journal.jsonl").read_bytes() == (STORED / "campaign/journal.jsonl").read_bytes()
