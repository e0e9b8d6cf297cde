"""Inputs that owners really have, and folders that hold their own files."""

import json
import shutil
import struct
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from companion.analysis.out_folder import prepare_folder
from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.cli import app
from companion.config import CompanionConfig
from companion.config.files import load_config
from companion.logs.dv import to_grey
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.preflight import board_setup
from companion.preflight.plausibility import slips
from mavlink_bridge.plans.plan_file import read_plan
from sitl.flight import open_flight
from sitl.scenario import load_scenario
from sitl.world.world import DEFAULT_HOME
from spinhold.errors import InputError
from spinhold.samples import Frame, ImuSample, MotorOutputs
from tests.companion.logs.recordings import write_mcap
from tests.companion.logs.test_flight_log import EVERYTHING


def counted(path):
    recording = Recording(path)
    return Counter(map(type, read_recording(recording))), recording.problems.lines()


def test_absent_parameters_are_listed(vehicle, shared_data):
    lines = board_setup.compare(CompanionConfig(vehicle=vehicle), shared_data / "faults/one-line.params")
    assert any(line.startswith("SENS_IMU_MODE is absent") for line in lines)


def test_slow_outputs_are_called_slow(shared_data, tmp_path):
    summary = replay(
        shared_data / "faults/healthy-outputs-10hz.ulg",
        tmp_path,
        load_config(shared_data / "faults/h250.yaml"),
    )
    assert any("too slowly" in line for line in summary["missing"])


@pytest.mark.parametrize(
    ("name", "kind", "least"),
    [
        ("faults/actuator-outputs-only.ulg", MotorOutputs, 3000),
        ("ulog/healthy-fmu-v6c.ulg", MotorOutputs, 3700),
        ("faults/whole-raw-imu.tlog", ImuSample, 50),
    ],
)
def test_whole_recordings_are_read_whole(shared_data, name, kind, least):
    counts, problems = counted(shared_data / name)
    assert counts[kind] >= least and not any("damaged" in line for line in problems)


def test_a_ulog_message_of_an_unknown_type_is_passed_over(shared_data, tmp_path):
    data = (shared_data / "faults/actuator-outputs-only.ulg").read_bytes()
    at = 16
    while at < 50_000:
        at += 3 + struct.unpack_from("<H", data, at)[0]
    (tmp_path / "a.ulg").write_bytes(data[:at] + b"\x04\x00Zabcd" + data[at:])
    assert counted(tmp_path / "a.ulg") == counted(shared_data / "faults/actuator-outputs-only.ulg")


def test_data_appended_after_a_cut_message_is_read(shared_data, tmp_path):
    data = (shared_data / "faults/actuator-outputs-only.ulg").read_bytes()
    at = first = 16 + (43 if data[18:19] == b"B" else 0)
    while at < 50_000:
        at += 3 + struct.unpack_from("<H", data, at)[0]
    before = data[first : at + 7]
    flags = struct.pack("<HB8xQ3Q", 40, ord("B"), 1, 16 + 43 + len(before), 0, 0)
    (tmp_path / "a.ulg").write_bytes(data[:16] + flags + before + data[at:])
    assert counted(tmp_path / "a.ulg") == counted(shared_data / "faults/actuator-outputs-only.ulg")


@pytest.mark.parametrize(("bits", "shift"), [(10, 0), (12, 0), (16, 0), (10, 6)])
def test_a_deep_image_keeps_its_brightness(bits, shift):
    image = np.linspace(0, 2**bits - 1, 64).astype(np.uint16).reshape(8, 8) << shift
    assert to_grey(image).mean() == pytest.approx(127.5, abs=1.0)


def test_ten_bit_frames_are_not_black(shared_data):
    frames = [
        item
        for item in read_recording(Recording(shared_data / "faults/ten-bit-frames.aedat4"))
        if isinstance(item, Frame)
    ]
    assert frames[0].image.max() > 100


def test_a_flat_matrix_loads_and_a_forward_camera_is_named(shared_data):
    assert not slips(load_config(shared_data / "faults/flat-matrix-config.yaml"))
    assert "look down" in slips(load_config(shared_data / "faults/forward-camera-config.yaml"))[0].text


def test_an_old_mission_gets_its_remedy(shared_data):
    with pytest.raises(InputError, match=r"save it as a \.plan"):
        read_plan(shared_data / "faults/old-format.mission")


def test_pasted_and_shouted_keys_work(tmp_path):
    (tmp_path / "a.yaml").write_text('version: "1"\ntask:\xa0HOVER\n', encoding="utf-8")
    assert load_scenario(str(tmp_path / "a.yaml")).keys.task == "hover"


@pytest.mark.parametrize("names", [["report.html"], ["truth.csv"], ["flight.mcap", "estimate.csv"]])
def test_a_users_own_files_are_left_alone(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not ours"):
        prepare_folder(tmp_path)
    assert [(tmp_path / name).read_text() for name in names] == ["mine"] * len(names)


def test_a_nearly_full_disk_is_named_with_the_path(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=30e6))
    with pytest.raises(InputError, match=f"{tmp_path}: the disk is nearly full"):
        prepare_folder(tmp_path)


def test_large_frames_are_thinned_until_a_failure(tmp_path):
    frames = [Frame(1.0 + n / 50, np.zeros((800, 1280), np.uint8), 0.0) for n in range(60)]
    assert counted(write_mcap(tmp_path / "a.mcap", frames))[0][Frame] == 2


def test_a_report_is_written_beside_a_log(tmp_path):
    page = write_report(write_mcap(tmp_path / "flight-000007-20260501T101500Z.mcap", EVERYTHING))
    text = page.read_text()
    assert page.suffix == ".html" and "2026-05-01 10:15 UTC" in text and "motor 2 failed" in text
    assert (
        "the operator orders: go to 47.100000, 8.200000" in text
        and "<b>47.100000, 8.200000</b><span>place of the failure" in text
    )


def test_a_home_with_no_altitude_is_read_shown_and_flown_from(shared_data):
    path = shared_data / "faults/home-without-altitude.plan"
    assert json.loads(CliRunner().invoke(app, ["plan", str(path), "--json"]).output)["home"] == [
        47.3977,
        8.5456,
        None,
    ]
    assert "47.3977000, 8.5456000, with no altitude" in CliRunner().invoke(app, ["plan", str(path)]).output
    with open_flight(
        load_scenario(None, {"task": "mission", "plan": str(path), "companion_on": False}), 0
    ) as flight:
        assert flight.world.home == (47.3977, 8.5456, DEFAULT_HOME[2])


def test_a_fence_alone_is_read_but_is_no_mission(shared_data):
    plan = read_plan(path := shared_data / "faults/fence-only.plan")
    assert (plan.items, len(plan.fence), plan.home) == ((), 4, None)
    with pytest.raises(InputError, match="has no mission items to fly"):
        load_scenario(None, {"task": "mission", "plan": str(path)})


def test_a_key_of_thousands_of_parts_gets_one_line(tmp_path):
    key = ".".join("a" * 5000)
    (tmp_path / "a.yaml").write_text(f"task: land\n? {key}\n: 1\n")
    with pytest.raises(InputError, match=r"a\.yaml: line 2: .{33}: a key has at most 20 parts"):
        load_scenario(str(tmp_path / "a.yaml"))
    with pytest.raises(InputError, match="a key has at most 20 parts"):
        load_scenario(None, {key: 1})
