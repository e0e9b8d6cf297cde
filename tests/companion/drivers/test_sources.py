"""The sources against stand-ins for the drivers, and the converters against a real recording."""

import time
from datetime import timedelta
from types import SimpleNamespace
from unittest.mock import MagicMock

import cv2
import dv_processing as dv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from companion.config import CameraConfig
from companion.config.camera import CameraCalibration
from companion.drivers import dv_sources
from companion.drivers.capture import source_samples
from companion.drivers.timing import ArrivalClock
from companion.logs.dv import to_event_batch, to_frame, to_grey, to_imu_sample
from companion.logs.event_batcher import MAX_BATCH_EVENTS, EventBatcher
from spinhold.errors import InputError

CALIBRATION = CameraCalibration(resolution=(8, 6), focal_px=(5, 5), centre_px=(4, 3))
NOW_S = 500.0


def samples(source, kind="frames", **keys):
    return source_samples(CameraConfig(kind=kind, source=str(source), calibration=CALIBRATION, **keys))


def events_at(stamps_us):
    events = np.zeros(len(stamps_us), [("timestamp", "<i8"), ("x", "<i2"), ("y", "<i2"), ("polarity", "i1")])
    events["timestamp"] = stamps_us
    return events


@pytest.mark.parametrize(
    ("source", "kind", "cause"),
    [
        ("", "frames", "expected /dev/videoN, gstreamer:PIPELINE"),
        ("davis", "none", "camera.kind is none"),
        ("gstreamer:videotestsrc ! appsink", "events", "gives frames, but camera.kind is events"),
        ("aedat4:127.0.0.1", "events", "expected aedat4:HOST:PORT"),
        ("aedat4:127.0.0.1:70000", "events", "expected aedat4:HOST:PORT"),
    ],
)
def test_a_malformed_source_is_refused(source, kind, cause):
    with pytest.raises(InputError, match=cause):
        next(samples(source, kind))


def test_a_missing_device_and_a_file_that_is_no_camera_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such device"):
        samples(tmp_path / "video0")
    (tmp_path / "video0").touch()
    with pytest.raises(InputError, match="not a V4L2 camera"):
        samples(tmp_path / "video0")


def test_an_opencv_without_gstreamer_says_so(monkeypatch):
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda backend: False)
    with pytest.raises(InputError, match="built without GStreamer"):
        samples("gstreamer:videotestsrc ! appsink")


def fake_capture(monkeypatch, stamps_ms, shape=(6, 8, 3)):
    stamps = iter(stamps_ms)
    settings = {cv2.CAP_PROP_AUTO_EXPOSURE: 1, cv2.CAP_PROP_EXPOSURE: 40, cv2.CAP_PROP_FOURCC: 0x47504A4D}
    capture = MagicMock()
    capture.grab.side_effect = [True] * len(stamps_ms) + [False]
    capture.get.side_effect = lambda key: next(stamps) if key == cv2.CAP_PROP_POS_MSEC else settings[key]
    capture.retrieve.return_value = True, np.full(shape, 90, np.uint8)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *arguments: capture)
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda backend: True)
    return capture


def test_the_pixel_format_is_asked_for_first_and_another_is_refused(monkeypatch, tmp_path):
    capture = fake_capture(monkeypatch, [])
    samples(tmp_path, pixel_format="mjpeg")
    assert capture.set.call_args_list[0].args == (cv2.CAP_PROP_FOURCC, int.from_bytes(b"MJPG", "little"))
    with pytest.raises(InputError, match="it does not give grey"):
        samples(tmp_path, pixel_format="grey")


def test_v4l2_frames_carry_the_drivers_stamp_less_half_the_exposure(monkeypatch, tmp_path):
    fake_capture(monkeypatch, [499_950.0, 499_970.0])
    monkeypatch.setattr(time, "monotonic", lambda: NOW_S)
    frames = samples(tmp_path)
    assert next(frames) is None
    frame = next(frames)
    assert (frame.t_s, frame.exposure_s) == pytest.approx((499.968, 0.004), abs=1e-9)
    assert frame.image.tolist() == [[90] * 8] * 6
    with pytest.raises(InputError, match="the camera stopped"):
        next(frames)


def test_a_late_pipeline_frame_keeps_its_capture_time(monkeypatch):
    fake_capture(monkeypatch, [20.0, 40.0])
    arrivals_s = iter([NOW_S, NOW_S + 0.035])
    monkeypatch.setattr(
        "companion.drivers.opencv_sources.time", SimpleNamespace(monotonic=arrivals_s.__next__)
    )
    frames = samples("gstreamer:videotestsrc ! appsink")
    assert next(frames) is None
    assert next(frames).t_s == pytest.approx(NOW_S + 0.020, abs=1e-4)


def test_frames_of_the_wrong_resolution_are_refused(monkeypatch, tmp_path):
    fake_capture(monkeypatch, [0.0], shape=(480, 640))
    with pytest.raises(InputError, match="gives 640x480, but its calibration is for 8x6"):
        next(samples(tmp_path))


@pytest.fixture
def davis(monkeypatch):
    """Has only the methods that the installed dv-processing's camera has."""
    is_version_2 = hasattr(dv.io, "camera")
    real = dv.io.camera.DAVIS if is_version_2 else dv.io.CameraCapture
    camera = MagicMock(spec=real)
    camera.getEventResolution.return_value = (8, 6)
    opener = MagicMock(spec=real, return_value=camera)
    if is_version_2:
        io = SimpleNamespace(camera=SimpleNamespace(DAVIS=opener))
    else:
        opener.CameraType, opener.DavisReadoutMode = real.CameraType, real.DavisReadoutMode
        io = SimpleNamespace(CameraCapture=opener, discoverDevices=lambda: ["DAVIS346_01", "DAVIS346_02"])
    monkeypatch.setattr(dv_sources, "dv", SimpleNamespace(io=io))
    monkeypatch.setattr(time, "monotonic", lambda: NOW_S)
    return opener


def feed(camera, x):
    store = dv.EventStore()
    store.push_back(9_000_000, 1, 2, True)
    store.push_back(9_020_000, x, 5, False)
    camera.getNextEventBatch.side_effect = [store, None]
    camera.getNextImuBatch.side_effect = [[dv.IMU(9_023_000, *[0.0] * 10)], None]


def test_a_davis_is_chosen_by_serial_and_timed_by_its_imu_packets(davis):
    feed(davis.return_value, x=7)
    batches = samples("davis:02", "events")
    assert next(batches) is None
    batch = next(batches)
    assert davis.call_args.args[0].endswith("02")
    assert batch.t_s == pytest.approx(NOW_S - 0.003, abs=1e-6)
    assert (batch.offset_us.tolist(), batch.x.tolist(), batch.polarity.tolist()) == (
        [-20_000, 0],
        [1, 7],
        [1, 0],
    )


def test_a_davis_gets_the_rate_and_the_exposure(davis):
    samples("davis", rate_hz=40, exposure_ms=1.5)
    told = {call[0].replace("Davis", ""): call.args[0] for call in davis.return_value.method_calls}
    assert (told["setFrameInterval"], told["setExposureDuration"]) == (
        timedelta(seconds=0.025),
        timedelta(seconds=0.0015),
    )
    assert told.get("setAutoExposure") is (False if hasattr(dv.io, "camera") else None)


def test_a_dvxplorer_is_found_among_other_cameras(davis):
    io = dv_sources.dv.io
    if hasattr(dv.io, "camera"):
        models = dv.io.camera.CameraModel
        found = [(models.DAVIS, "01"), (models.DVXPLORER, "02"), (models.DVXPLORER_M, "03")]
        io.camera.open = davis
        io.camera.discover = lambda: [
            SimpleNamespace(cameraModel=model, serialNumber=n) for model, n in found
        ]
    else:
        io.discoverDevices = lambda: ["DAVIS346_01", "DVXplorer_02", "DVXplorer_03"]
    for source, serial in ("dvxplorer", "02"), ("DVXplorer:03", "03"):
        feed(davis.return_value, x=7)
        batches = samples(source, "events")
        assert (
            next(batches) is None
            and next(batches).x.tolist() == [1, 7]
            and serial in str(davis.call_args.args[0])
        )
    with pytest.raises(InputError, match=r"no DVXplorer could be opened.*: found DAVIS"):
        samples("dvxplorer:01", "events")


def test_events_outside_the_sensor_never_reach_the_caller(davis):
    feed(davis.return_value, x=8)
    with pytest.raises(InputError, match="outside its 8x6 pixels"):
        list(samples("davis", "events"))


def test_a_missing_davis_is_one_line(davis):
    davis.side_effect = RuntimeError("usb.hpp(80): open()\nNo device found.\nStacktrace:\n 0# main")
    with pytest.raises(InputError, match=r"^no DAVIS could be opened.*: No device found\.$"):
        samples("davis", "events")


def test_a_davis_that_lacks_the_configured_kind_is_refused(davis):
    davis.return_value.isFrameStreamAvailable.return_value = False
    with pytest.raises(InputError, match="it gives no frames"):
        next(samples("davis"))


@pytest.mark.parametrize("drift", [-80e-6, 80e-6])
def test_the_arrival_clock_follows_drift_through_jitter_and_a_restart(drift):
    clock, rng = ArrivalClock(), np.random.default_rng(0)
    for step in range(20_000):
        host_s = NOW_S + 0.01 * step
        stamp_s = 0.01 * (step % 15_000) * (1 + drift)
        clock.observe(stamp_s, host_s + rng.exponential(0.003))
        if step % 15_000 > 100:
            assert 0 <= stamp_s + clock.offset_s - host_s < 0.0005


@given(st.lists(st.lists(st.integers(0, 3000), min_size=1, max_size=20), min_size=1, max_size=20))
def test_the_batcher_hands_over_each_event_once_in_order(packets_of_gaps_us):
    batcher, sent, batches, now_us = EventBatcher(), [], [], 10**15
    for gaps_us in packets_of_gaps_us:
        stamps_us = now_us + np.cumsum(gaps_us)
        now_us = int(stamps_us[-1])
        sent += stamps_us.tolist()
        batcher.add(events_at(stamps_us), now_us * 1e-6)
        while (batch := batcher.take(now_us * 1e-6)) is not None:
            batches.append(batch["timestamp"])
    if (batch := batcher.take(now_us * 1e-6 + 0.03)) is not None:
        batches.append(batch["timestamp"])
    assert np.concatenate(batches).tolist() == sent
    assert all(np.ptp(batch) < 25_000 for batch in batches)


def test_10_ms_packets_make_20_ms_batches():
    batcher, sizes = EventBatcher(), []
    for start_us in range(0, 100_000, 10_000):
        batcher.add(events_at(np.arange(start_us, start_us + 10_000, 100)), start_us * 1e-6)
        if (batch := batcher.take(start_us * 1e-6)) is not None:
            sizes.append(len(batch))
    assert sizes == [200] * 5


def test_a_flood_keeps_a_bounded_number_of_the_newest_events():
    batcher, batches = EventBatcher(), []
    for start_us in range(0, 200_000, 10_000):
        batcher.add(events_at(start_us + np.arange(200_000) // 20), 0.0)
    while (batch := batcher.take(1.0 + len(batches))) is not None:
        batches.append(batch["timestamp"])
    assert len(batches) <= 5
    assert max(map(len, batches)) == MAX_BATCH_EVENTS
    assert batches[-1][-1] == 199_999


@pytest.mark.parametrize(
    ("pixel", "dtype", "grey"),
    [
        ([0, 0, 255], np.uint8, 76),
        ([255, 0, 0, 9], np.uint8, 29),
        ([7], np.uint8, 7),
        ([0x8000], np.uint16, 128),
    ],
)
def test_any_image_becomes_8_bit_grey(pixel, dtype, grey):
    np.testing.assert_array_equal(to_grey(np.array([[pixel]], dtype)), np.uint8([[grey]]), strict=True)


def test_imu_samples_come_in_si_units():
    sample = to_imu_sample(dv.IMU(3_000_000, 20.0, 0.0, 0.0, -1.0, 180.0, 0.0, 0.0, 0.0, 0.0, 0.0), 1_000_000)
    assert [sample.t_s, sample.gyro_rad_s[0], sample.accel_mps2[2]] == pytest.approx([2.0, np.pi, -9.80665])


def test_a_real_recording_converts_and_batches_whole(shared_data):
    recording = dv.io.MonoCameraRecording(str(shared_data / "aedat4" / "davis346.aedat4"))
    frame = to_frame(recording.getNextFrame(), origin_us=1643243628757800)
    assert (frame.t_s, frame.exposure_s, frame.image.shape) == (0.01, 0.02, (260, 346))
    batcher, batches = EventBatcher(), []
    while (packet := recording.getNextEventBatch()) is not None:
        batcher.add(packet.numpy(), 0.0)
        while (events := batcher.take(0.0)) is not None:
            batches.append(to_event_batch(events))
    if (events := batcher.take(1.0)) is not None:
        batches.append(to_event_batch(events))
    assert sum(len(batch.x) for batch in batches) == 319_512
    assert 23 <= len(batches) <= 27
