import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from companion.analysis.replay import replay
from companion.analysis.trajectory import RATE, read_trajectory, rms, tilt_errors_deg
from companion.config import CameraConfig, GuidanceConfig
from companion.config.files import load_camera
from companion.core import Core
from companion.logs import commands
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from spinhold.errors import InputError
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import BoardStatus, ImuSample, MotorOutputs, RangeSample
from tests.companion.logs.recordings import (
    CONFIG,
    START_S,
    imu_samples,
    read,
    ulog_message,
    write_aedat4,
    write_mcap,
    write_ulog,
)


def flown_log(path):
    """A core's inputs and decisions, through a failure and a takeover."""
    core, items, rng = Core(CONFIG), [], np.random.default_rng(0)
    for n in range(500):
        t_s, falling_s = 0.004 * n, min(max(0.004 * n - 1.5, 0.0), 0.05)
        gyro = falling_s * np.array([66.0, -92.0, -5.0]) + rng.normal(0, 0.01, 3)
        status = BoardStatus(t_s, True, True, False, True, False, 1.0, -1, 0.012)
        inputs = status, MotorOutputs(t_s, np.full(4, 0.474)), RangeSample(t_s, 3.0)
        for item in inputs:
            core.accept(item)
        imu = ImuSample(t_s, gyro, np.array([0.0, 0.0, -GRAVITY_MPS2 * (0.75 if falling_s else 1.0)]))
        items += [*inputs, imu, core.step(imu)]
    return write_mcap(path, items)


def test_our_own_log_gives_the_same_decisions_unless_the_configuration_changes(tmp_path):
    path = flown_log(tmp_path / "a.mcap")
    summary = replay(path, tmp_path / "out")
    assert summary["decisions_reproduced"] == summary["decisions_compared"] == 500
    assert summary["detected_motor"] == 1 and 1.5 < summary["takeover_s"] < 1.7 and not summary["problems"]
    guidance = GuidanceConfig(policy="setpoints", setpoints_m=((0.0, 0.0, -2.0),))
    summary = replay(path, tmp_path / "out", CONFIG.model_copy(update={"guidance": guidance}))
    assert 375 < summary["decisions_reproduced"] < 500 and "decisions differ" in summary["problems"][0]


def test_a_replay_never_overwrites_a_flight(tmp_path):
    path = write_mcap(tmp_path / "flight.mcap", imu_samples(5))
    before = path.read_bytes()
    for source in (path, write_ulog(tmp_path / "a.ulg", imu_samples(5))):
        with pytest.raises(InputError, match="would overwrite"):
            replay(source, tmp_path)
    assert path.read_bytes() == before


def test_an_imu_only_log_needs_no_configuration_and_survives_a_restart(tmp_path):
    summary = replay(write_ulog(tmp_path / "a.ulg", imu_samples(400) * 2), tmp_path / "out")
    rows = read_trajectory(tmp_path / "out" / "estimate.csv")
    assert len(rows) == summary["imu_samples"] == 800 and rows[0, 0] == rows[400, 0] == START_S
    assert np.isnan(rows[:, 1:7]).all() and np.isfinite(rows[:, 7:]).all()
    assert "clock went back" in summary["problems"][0] and "no range or barometer" in summary["missing"][1]


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32 - 1))
def test_wild_samples_never_give_a_traceback(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("wild")
    times_s = 50 + np.cumsum(
        rng.choice([0.004, 0.0, -0.01, 0.7, -3.0], 300, p=[0.96, 0.01, 0.01, 0.01, 0.01])
    )
    values = rng.normal(size=(300, 6)) * rng.choice(
        [0.0, 1.0, 20.0, 1e30, np.nan], (300, 1), p=[0.1, 0.4, 0.46, 0.02, 0.02]
    )
    samples = [ImuSample(t_s, row[:3], row[3:]) for t_s, row in zip(times_s, values, strict=True)]
    assert replay(write_ulog(folder / "a", samples), folder / "out")["problems"]
    assert np.isfinite(read_trajectory(folder / "out" / "estimate.csv")[:, 7:]).all()


def test_reading_ten_times_the_log_takes_no_more_memory(tmp_path):
    peaks = []
    for count in (2000, 20000):
        path = write_ulog(tmp_path / "a", imu_samples(count), rest=ulog_message("L", bytes(60000)) * 10)
        tracemalloc.start()
        assert sum(1 for _ in read_recording(Recording(path))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("name", ["spin-outdoor", pytest.param("spin-long", marks=pytest.mark.regression)])
def test_real_spins_are_within_three_degrees_of_the_onboard_tilt(shared_data, tmp_path, name):
    summary = replay(shared_data / "ulog" / f"{name}.ulg", tmp_path)
    estimate, onboard = (read_trajectory(tmp_path / f"{table}.csv") for table in ("estimate", "onboard"))
    error_deg = rms(tilt_errors_deg(estimate, onboard)[np.abs(estimate[:, RATE][:, 2]) > 10])
    assert error_deg == pytest.approx(summary["corrected_tilt_rms_deg"], abs=0.1) and error_deg < 3
    assert not summary["gyro_saturated"]


def test_the_command_reports_saturation_with_its_times(shared_data, tmp_path):
    app = typer.Typer()
    app.command()(commands.replay)
    result = CliRunner().invoke(
        app, [str(shared_data / "ulog" / "spin-gyro-saturated.ulg"), "--out", str(tmp_path)]
    )
    assert "gyro saturated: 75.31-80.09 s" in result.output and "not ground truth" in result.output
    assert json.loads((tmp_path / "summary.json").read_text())["gyro_saturated"]
    assert "The gyro saturated" in (tmp_path / "report.html").read_text()


def test_vibration_is_the_planted_noise(tmp_path):
    rng, sigmas = np.random.default_rng(0), np.array([0.05, 0.1, 0.2])
    samples = [
        replace(
            imu, gyro_rad_s=np.sin(21 * imu.t_s) * np.array([0.5, 0, 0]) + [0, 0, 21] + rng.normal(0, sigmas)
        )
        for imu in imu_samples(1500)
    ]
    vibration = replay(write_ulog(tmp_path / "a", samples), tmp_path / "out")["vibration"]
    np.testing.assert_allclose(vibration["gyro_rad_s"], sigmas, rtol=0.1)


def test_the_real_event_recording_is_read_whole(shared_data, tmp_path):
    summary = replay(shared_data / "aedat4" / "davis346.aedat4", tmp_path)
    assert (summary["events"], summary["frames"], summary["imu_samples"]) == (319_512, 13, 510)
    assert "no calibration" in summary["assumed"][-1] and "no range" in summary["missing"][1]
    assert summary["sharpness_gain"] == pytest.approx(1.0, abs=0.02)  # the camera hardly turns
    assert np.isnan(read_trajectory(tmp_path / "estimate.csv")[:, 1:11]).all()


def test_compensation_sharpens_a_panning_event_camera(tmp_path):
    rng, size, rate_rad_s = np.random.default_rng(0), (160, 120), 3.0
    times_us, points = np.sort(rng.integers(0, 60_000, 30_000)), rng.uniform(-0.4, 0.4, (40, 2))
    azimuth, height = points[rng.integers(0, 40, len(times_us))].T
    azimuth = azimuth - rate_rad_s * 1e-6 * times_us  # the camera turns right, about its own y
    xs, ys = 79.5 + 102.4 * np.tan(azimuth), 59.5 + 102.4 * height / np.cos(azimuth)
    xs, ys = (np.rint(axis + rng.uniform(-1, 1, len(axis))).astype(int).tolist() for axis in (xs, ys))
    events = [(x, y, us, True) for x, y, us in zip(xs, ys, times_us.tolist(), strict=True)]
    samples = [replace(imu, gyro_rad_s=np.array([0.0, rate_rad_s, 0.0])) for imu in imu_samples(20)]
    summary = replay(write_aedat4(tmp_path / "a", samples, size=size, events=events), tmp_path / "out")
    assert summary["events"] == 30_000 and summary["sharpness_gain"] > 1.5


def test_a_wrong_resolution_is_named_and_the_imu_is_kept(tmp_path):
    camera = CameraConfig(kind="events", calibration=load_camera("davis346", CONFIG.vehicle))
    path = write_aedat4(tmp_path / "a", imu_samples(50))
    summary = replay(path, tmp_path / "out", CONFIG.model_copy(update={"camera": camera}))
    assert "events are 32x24, but the calibration is for 346x260" in summary["problems"][0]
    assert len(read(tmp_path / "out" / "flight.mcap", ImuSample)[0]) == 50
