"""The capture process against the simulator's camera server, over loopback."""

import socket
import struct
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from companion.config import CameraConfig
from companion.config.camera import CameraCalibration
from companion.drivers.camera import Camera
from sitl.hosts.aedat4_wire import packet, stream_header
from sitl.hosts.camera_server import CameraServer
from spinhold.errors import InputError
from spinhold.samples import EventBatch, Frame

CALIBRATION = CameraCalibration(resolution=(346, 260), focal_px=(222, 222), centre_px=(172, 129))
IMAGE = np.random.default_rng(0).integers(0, 256, (260, 346), dtype=np.uint8)
PATIENCE_S = 30.0


def connect(source, kind):
    return closing(Camera(CameraConfig(kind=kind, source=source, calibration=CALIBRATION)))


def wait_for_problem(camera):
    deadline_s = time.monotonic() + PATIENCE_S
    while camera.problem is None and time.monotonic() < deadline_s:
        assert camera.read(0.02) is None
    return camera.problem


def test_a_frame_arrives_whole_and_stamped_mid_exposure_on_the_monotonic_clock():
    with closing(CameraServer(CALIBRATION, "frames")) as server, connect(server.source, "frames") as camera:
        assert camera.read(0.0) is None
        unix_minus_monotonic_s = time.time() - time.monotonic()
        taken_s = time.monotonic() - 0.5
        server.send(Frame(7.0, IMAGE, 0.1), taken_s + unix_minus_monotonic_s)
        frame = camera.read(PATIENCE_S)
        np.testing.assert_array_equal(frame.image, IMAGE)
        assert frame.t_s == pytest.approx(taken_s, abs=0.02)
        assert frame.exposure_s == pytest.approx(0.1)

        server.send(Frame(7.0, IMAGE, 0.0), time.time() - 3600)
        assert "3600 s from this computer's Unix time" in wait_for_problem(camera)


def test_events_arrive_exactly_and_a_closed_stream_is_named():
    rng = np.random.default_rng(1)
    offset_us = np.append(np.sort(rng.integers(-19_999, 0, 29_999)), 0).astype(np.int32)
    x, y, polarity = (rng.integers(0, limit, 30_000).astype(np.int16) for limit in (346, 260, 2))
    sent = EventBatch(3.0, offset_us, x, y, polarity.astype(np.int8))
    with closing(CameraServer(CALIBRATION, "events")) as server, connect(server.source, "events") as camera:
        server.send(EventBatch(2.98, offset_us[:0], x[:0], y[:0], sent.polarity[:0]), time.time())
        server.send(sent, time.time())
        batch = camera.read(PATIENCE_S)
        for field in ("offset_us", "x", "y", "polarity"):
            np.testing.assert_array_equal(getattr(batch, field), getattr(sent, field), strict=True)
        server.close()
        assert "disconnected" in wait_for_problem(camera)


def test_a_stream_of_the_wrong_resolution_is_refused():
    other = CALIBRATION.model_copy(update={"resolution": (640, 480)})
    with closing(CameraServer(other, "frames")) as server, pytest.raises(InputError) as error:
        connect(server.source, "frames")
    cause = "the camera gives 640x480, but its calibration is for 346x260"
    assert str(error.value) == f"camera.source: {server.source}: {cause}"


def test_a_damaged_packet_costs_the_capture_process_only_and_the_stream_is_opened_again():
    header = stream_header("frames", CALIBRATION.resolution)
    opened, done = threading.Event(), threading.Event()

    def serve(listener):
        with listener.accept()[0] as first:
            first.sendall(header)
            opened.wait(PATIENCE_S)
            first.sendall(struct.pack("<ii", 5, 64) + bytes(64))
            with listener.accept()[0] as second:
                second.sendall(header + b"".join(packet(Frame(0.0, IMAGE, 0.0), time.time())))
                done.wait(PATIENCE_S)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        with connect(f"aedat4:127.0.0.1:{listener.getsockname()[1]}", "frames") as camera:
            opened.set()
            assert wait_for_problem(camera)
            np.testing.assert_array_equal(camera.read(PATIENCE_S).image, IMAGE)
            assert camera.problem is None
            done.set()


def test_closing_ends_a_read_in_another_thread():
    with closing(CameraServer(CALIBRATION, "frames")) as server, connect(server.source, "frames") as camera:
        results = []
        reader = threading.Thread(target=lambda: results.append(camera.read(3600.0)), daemon=True)
        reader.start()
        camera.close()
        reader.join(PATIENCE_S)
        assert results == [None]
