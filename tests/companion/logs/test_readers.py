import struct

import numpy as np
import pytest
import pyulog
from hypothesis import given
from hypothesis import strategies as st

from companion.logs import mcap_writer
from mavlink_bridge.px4.parameters import pack_value
from spinhold.errors import InputError
from spinhold.samples import (
    AutopilotAttitude,
    EventBatch,
    Frame,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)
from tests.companion.logs.recordings import (
    EVENTS,
    IMAGE,
    START_S,
    WRITERS,
    imu_samples,
    read,
    ulog_message,
    write_aedat4,
    write_bag,
    write_tlog,
    write_ulog,
)

SAMPLES = imu_samples()


def table(samples):
    return np.array([[imu.t_s, *imu.gyro_rad_s, *imu.accel_mps2] for imu in samples]).reshape(-1, 7)


@pytest.fixture(scope="module", params=WRITERS)
def good(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mcap_writer, "_CHUNK_BYTES", 2000)
        return WRITERS[request.param](tmp_path_factory.mktemp("good") / request.param, SAMPLES)


def read_changed(good, data):
    """The IMU samples and the problems, or the one-line error."""
    path = good.with_name("changed")
    path.write_bytes(data)
    try:
        samples, recording = read(path, ImuSample)
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)
        return table([]), [str(error)]
    return table(samples), recording.problems.lines()


def test_every_format_gives_the_same_samples(good):
    samples, recording = read(good, ImuSample)
    np.testing.assert_allclose(table(samples), table(SAMPLES), atol=2e-6)
    assert recording.problems.lines() == []


@given(share=st.floats(0, 1))
def test_a_cut_file_gives_its_start_or_one_line(good, share):
    data = good.read_bytes()
    rows, _ = read_changed(good, data[: int(share * len(data))])
    if good.suffix == ".db3":  # SQLite reads the rest of a cut page as zeros
        rows = rows[:-12]
    np.testing.assert_allclose(rows, table(SAMPLES[: len(rows)]), atol=2e-6)


def test_a_cut_file_says_so_and_keeps_what_came_before(good):
    data = good.read_bytes()
    rows, problems = read_changed(good, data[: len(data) * 6 // 10 + 1])
    assert "cut off" in problems[-1]
    assert len(rows) >= 80 or good.suffix == ".mcap"  # that bag is one chunk


@given(seed=st.integers(0, 2**32 - 1), length=st.sampled_from([1, 4, 200]), places=st.integers(1, 8))
def test_a_corrupt_file_gives_finite_samples_or_one_line(good, seed, length, places):
    rng, data = np.random.default_rng(seed), bytearray(good.read_bytes())
    for at in rng.integers(0, len(data) - length, places):
        data[at : at + length] = rng.bytes(length)
    assert np.isfinite(read_changed(good, data)[0]).all()


@pytest.mark.parametrize("good", ["mcap", "ulog", "tlog"], indirect=True)
def test_reading_goes_on_after_a_block_of_zeros(good):
    data = bytearray(good.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 2100] = bytes(2100)
    rows, problems = read_changed(good, data)
    assert len(rows) > 220 and rows[-1, 0] == pytest.approx(SAMPLES[-1].t_s)
    assert any("damaged" in line for line in problems)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"t,x,y\n1,2,3\n", "not a Spinhold log"),
        (b"#!AER-DAT2.0\r\n", "older AEDAT"),
        (None, "No such file"),
    ],
)
def test_what_is_no_recording_gets_one_line(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "flight.ulg").write_bytes(content)
    with pytest.raises(InputError, match=f"flight.ulg: .*{cause}"):
        read(tmp_path / "flight.ulg")


def test_bad_samples_and_stamps_cost_only_themselves(tmp_path):
    samples = imu_samples()
    samples[10].gyro_rad_s[1] = np.nan
    samples[20].t_s = samples[19].t_s
    samples[30].t_s -= 0.1
    samples[40].t_s += 5000.0
    samples[50].t_s = 0.0
    del samples[100:200]
    kept, recording = read(write_ulog(tmp_path / "a", samples))
    assert len(kept) == 195 and (np.diff(table(kept)[:, 0]) > 0).all()
    assert recording.problems.lines() == [
        "10.040 s: NaN or impossible ImuSample skipped",
        "after 10.076 s: repeated or backward IMU timestamp skipped (2 times)",
        "after 10.156 s: IMU sample with a stray timestamp skipped (2 times)",
        "after 10.396 s: gap of over 0.1 s in the IMU samples",
    ]


def test_ulog_agrees_with_pyulog(shared_data):
    path = shared_data / "ulog" / "spin-outdoor.ulg"
    items, reference = read(path)[0], pyulog.ULog(str(path), ["sensor_combined", "vehicle_gps_position"])
    imu = reference.get_dataset("sensor_combined").data
    columns = [imu[f"{name}[{i}]"] for name in ("gyro_rad", "accelerometer_m_s2") for i in range(3)]
    ours = table(item for item in items if isinstance(item, ImuSample))
    np.testing.assert_array_equal(ours, np.column_stack([imu["timestamp"] * 1e-6, *columns]))
    latitudes = [item.latitude_deg for item in items if isinstance(item, GpsSample)]
    np.testing.assert_array_equal(latitudes, reference.get_dataset("vehicle_gps_position").data["lat"] / 1e7)
    assert sum(isinstance(item, AutopilotAttitude) for item in items) == 11202


def test_ulog_motor_thrusts_become_outputs(tmp_path):
    definitions = ulog_message("F", b"actuator_motors:uint64_t timestamp;float[4] control;")
    definitions += ulog_message("P", b"\x11float THR_MDL_FAC" + struct.pack("<f", 1.0))
    rest = ulog_message("A", b"\0\1\0actuator_motors")
    rest += ulog_message("D", struct.pack("<HQ4f", 1, 11_000_000, 0.25, 1.0, 0.0, np.nan))
    (motors,), _ = read(write_ulog(tmp_path / "a", SAMPLES, definitions, rest), MotorOutputs)
    assert motors.outputs.tolist() == [0.5, 1.0, 0.0, 0.0]


def test_tlog_motors_follow_the_logged_parameters(tmp_path):
    def parameters(mav):
        for channel, function in enumerate((104, 103, 102, 101), 1):
            mav.param_value_send(f"PWM_MAIN_FUNC{channel}".encode(), *pack_value(function), 4, channel)

    def outputs(mav):
        mav.servo_output_raw_send(11_000_000, 0, 1000, 1250, 1500, 2000, 0, 0, 0, 0)

    (motors,), _ = read(write_tlog(tmp_path / "a", SAMPLES, parameters, outputs), MotorOutputs)
    assert motors.outputs.tolist() == [1.0, 0.5, 0.25, 0.0]


def test_tlog_falls_back_on_scaled_imu(tmp_path):
    path = write_tlog(
        tmp_path / "a", [], lambda mav: mav.scaled_imu_send(5000, 0, 0, -1000, 0, 0, 1500, 0, 0, 0)
    )
    np.testing.assert_allclose(table(read(path)[0]), [[5.0, 0, 0, 1.5, 0, 0, -9.80665]])


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_bag(path, SAMPLES[:3], "ros1", "BZ2"),
        lambda path: write_bag(path, SAMPLES[:3], "SQLITE3", "FILE"),
        lambda path: write_bag(path, SAMPLES[:3], "SQLITE3", "MESSAGE"),
        lambda path: write_bag(path, SAMPLES[:3], "MCAP"),
        lambda path: write_aedat4(path, SAMPLES[:3], "ZSTD"),
    ],
)
def test_colour_images_events_and_range(tmp_path, write):
    items, recording = read(write(tmp_path / "recording"))
    by_type = {type(item): item for item in items}
    np.testing.assert_array_equal(by_type[Frame].image, IMAGE)
    batch = by_type[EventBatch]
    times_us = np.rint((batch.t_s - START_S) * 1e6) + batch.offset_us
    assert list(zip(batch.x, batch.y, times_us, batch.polarity, strict=True)) == EVENTS
    assert tuple(recording.event_resolution) == (32, 24)
    assert recording.format == "AEDAT4 file" or by_type[RangeSample].range_m == 2.5


def test_topics_are_found_or_named(tmp_path):
    path = write_bag(tmp_path / "a.bag", SAMPLES[:5], imu_topics=("/first", "/second"))
    samples, recording = read(path, ImuSample)
    assert samples[0].gyro_rad_s[0] == 0.125 and "/second" in recording.assumptions[-1]
    assert read(path, ImuSample, imu="second")[0][0].gyro_rad_s[0] == 0.25
    with pytest.raises(InputError, match="no imu topic /third; it has /first, /second"):
        read(path, imu="/third")
