"""The sidecar as a real process, with the simulator's camera server over loopback."""

import signal
import socket
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from companion.config import CameraConfig, LogConfig
from companion.config.files import load_camera
from companion.results import Decision, Estimate, Phase
from companion.runtime.sidecar import channel
from companion.runtime.sidecar.channel import Channel, Lost, Notice
from companion.runtime.sidecar.handle import Sidecar
from sitl.hosts.camera_server import CameraServer
from spinhold.errors import InputError
from spinhold.samples import BoardStatus, Frame, ImuSample, RangeSample
from tests.companion.logs.recordings import CONFIG, imu_samples, read

CLOCK = SimpleNamespace(offset_s=0.0, synchronised=True)  # the board's clock is the host's
CALIBRATION = load_camera("davis346", CONFIG.vehicle)
IMAGE = np.kron(np.random.default_rng(0).integers(0, 256, (33, 44)), np.ones((8, 8)))[:260, :346]
PATIENCE_S = 300.0  # it may have to compile


def configured(folder, source=None):
    camera = CameraConfig(kind="frames", source=source, calibration=CALIBRATION) if source else CONFIG.camera
    return CONFIG.model_copy(update={"log": LogConfig(folder=str(folder)), "camera": camera})


def first_pose(sidecar, server):
    """Hover over a still scene until the odometry tracks it."""
    still, level, deadline_s = np.zeros(3), np.array([1.0, 0.0, 0.0, 0.0]), time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        server.send(Frame(0.0, IMAGE.astype(np.uint8), 0.0), time.time())
        for _ in range(5):
            time.sleep(0.004)
            t_s = time.monotonic()
            estimate = Estimate(t_s, still, still, level, still, 3.0, True, True)
            sidecar.record(ImuSample(t_s, still, np.array([0.0, 0.0, -9.81])))
            sidecar.record(Decision(estimate, Phase.STANDBY, 0, np.zeros(4), still, ()))
            for result in sidecar.exchange(CLOCK, t_s):
                if result.tracking:
                    return result
    pytest.fail("no pose came")


def test_a_reader_that_stalls_costs_bounded_memory_and_is_told_what_it_lost(monkeypatch):
    monkeypatch.setattr(channel, "_MAX_UNSENT_BYTES", 1000)
    near, far = map(Channel, socket.socketpair())
    with closing(near), closing(far):
        for n in range(50_000):
            near.put(RangeSample(float(n), 1.0))
            near.flush()
        near.put(ImuSample(0.0, None, None))
        items = []
        while not near.flush() or not isinstance(items[-1], Lost):
            items += far.take()
        near.put(Notice("end"))
        near.flush()
        assert far.take() == [Notice("end")]
    assert [item.t_s for item in items[:-1]] == list(range(len(items) - 1))
    assert 0 < items[-1].records == 50_001 - (len(items) - 1)


def test_what_was_sent_is_read_even_after_an_answer_has_failed():
    near, far = map(Channel, socket.socketpair())
    near.put(Notice("last words"))
    near.flush()
    near.close()
    with closing(far):
        far.put(Notice("too late"))
        far.flush()
        assert (far.take(), far.take(), far.is_open) == ([Notice("last words")], [], False)


def test_each_flight_gets_a_whole_log_and_waiting_leaves_none(tmp_path):
    with closing(Sidecar(configured(tmp_path))) as sidecar:
        for count, armed in ((10, False), (20_000, True), (30, False)):
            sidecar.begin_log()
            sidecar.record(BoardStatus(0.0, armed, armed, False, True, False, 1.0, -1, 0.012))
            for imu in imu_samples(count):
                sidecar.record(imu)
    logs = [read(path, ImuSample) for path in sorted(tmp_path.iterdir())]
    assert [len(samples) for samples, _ in logs] == [20_000, 30]


def test_a_camera_that_cannot_be_opened_is_one_line(tmp_path):
    with pytest.raises(InputError, match=r"^camera\.source: .*video9: no such device"):
        Sidecar(configured(tmp_path, str(tmp_path / "video9")))


def test_one_that_hangs_as_it_restarts_is_started_again(tmp_path):
    with closing(Sidecar(configured(tmp_path))) as sidecar:
        for starts in (1, 2):
            sidecar._process.result().send_signal(signal.SIGSTOP)
            for late_s in range(100 * starts, 100 * starts + 90):
                if sidecar.starts == starts:
                    sidecar.exchange(CLOCK, late_s)
        assert sidecar.starts == 3


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_after_a_crash_or_a_hang_it_starts_again_with_a_new_epoch_and_log(tmp_path, blow):
    server = CameraServer(CALIBRATION, "frames")
    with closing(server), closing(Sidecar(configured(tmp_path, server.source))) as sidecar:
        assert not sidecar.has_seen
        before = first_pose(sidecar, server)
        sidecar._process.result().send_signal(blow)
        late_s = time.monotonic()
        while sidecar.starts == 1:
            late_s += 1.0
            sidecar.exchange(CLOCK, late_s)
        assert first_pose(sidecar, server).epoch > before.epoch
        assert "vision and log stopped: restarting" in iter(sidecar.take_problem, "")
    assert len(list(tmp_path.iterdir())) == 2
