import dataclasses
import errno
import os
import threading
from contextlib import closing

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from companion.config import LogConfig
from companion.events import Event, Kind
from companion.logs import flight_log
from companion.logs.flight_log import FlightLog, new_log_path
from companion.logs.messages import CODECS
from companion.model.vehicle_model import ModelPrior, ModelState
from companion.results import (
    Aid,
    CameraFit,
    Decision,
    Estimate,
    Evidence,
    Innovation,
    Late,
    Phase,
    Reset,
    TrackedImage,
    Uncertainty,
    VisionResult,
)
from spinhold import samples as s
from spinhold.errors import InputError
from tests.companion.logs.recordings import CONFIG, IMAGE, imu_samples, read, write_mcap

V, Q = np.array([0.1, 0.2, 1 / 3]), np.array([0.5, 0.5, -0.5, 0.5])
DECISION = Decision(
    Estimate(1.0, V, -V, Q, 2 * V, 3.0, True, False), Phase.FLYING, 2, 3 * Q, V * np.nan, ("é", "b")
)
EVERYTHING = [
    s.ImuSample(1.0, V, -V),
    DECISION,
    s.RangeSample(1.0, np.nan),
    s.BaroSample(1.0, 400.5),
    s.GpsSample(1.0, 47.1, 8.2, 0.3, 0.4, 0.5),
    s.MotorOutputs(1.0, abs(Q)),
    s.AutopilotAttitude(1.0, Q),
    s.BoardStatus(1.0, True, False, False, True, False, np.nan, -1, 0.012),
    s.OperatorOrder(1.0, s.Order.DRILL, 3),
    s.Route(1.0, np.arange(8.0).reshape(2, 4), np.empty((0, 2)), np.ones((1, 5)), V[:2], True),
    s.EscSpeeds(1.0, 9000 * Q),
    Event(1.0, Kind.GOING, 2, 3.5, "home"),
    *(kind(1.0, abs(Q), *np.eye(2, 13), *np.eye(2, 5), V) for kind in (ModelState, ModelPrior)),
    Evidence(1.0, 2, 0.5),
    Late(1.0),
    s.GoTo(1.0, 47.1, 8.2),
    s.Sticks(1.0, 0.1, -0.2, 0.3),
    s.Permission(1.0, True),
    s.Limits(1.0, 120.0, np.inf),
    Innovation(1.0, Aid.RANGE, True, V, -V),
    Reset(1.0, Aid.GPS_POSITION, 3, 0.5, V, -V, 2 * V),
    Uncertainty(1.0, 0.01, np.eye(9), V[:2]),
    CameraFit(1.0, *np.eye(2, 5)),
    VisionResult(1.0, True, 4, V, -V, Q, 0.02, 61, -3e-4, 1.004),
    s.Frame(1.0, IMAGE[:, ::2], 0.002),
    TrackedImage(1.0, IMAGE, np.array([[1.5, 2.5, 1.0]])),
    s.EventBatch(1.0, np.int32([-9, 0]), np.int16([1, 2]), np.int16([3, 4]), np.int8([1, 0])),
]
BIG_FRAME = s.Frame(1.0, np.zeros((240, 376), np.uint8), 0.002)


def with_log(**keys):
    return CONFIG.model_copy(update={"log": LogConfig(**keys)})


def test_every_item_comes_back_exactly_with_the_configuration(tmp_path):
    items, recording = read(write_mcap(tmp_path / "a.mcap", EVERYTHING))
    assert [type(item) for item in items] == [type(item) for item in EVERYTHING]
    np.testing.assert_equal(
        [dataclasses.asdict(i) for i in items], [dataclasses.asdict(i) for i in EVERYTHING]
    )
    assert recording.config == CONFIG and items[1].phase is Phase.FLYING


def test_other_tools_read_it_by_its_index_and_schemas(tmp_path):
    decoded = {}
    with write_mcap(tmp_path / "a.mcap", EVERYTHING).open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        summary = reader.get_summary()
        assert summary.statistics.message_count == len(EVERYTHING) == len(CODECS) - 1
        assert next(reader.iter_metadata()).metadata["version"] == "3"
        for schema, channel, message in reader.iter_messages():
            store, name = get_typestore(Stores.EMPTY), schema.name.replace("/", "/msg/")
            store.register(get_types_from_msg(schema.data.decode(), name))
            decoded[channel.topic] = store.deserialize_ros1(message.data, name)
        (chunk,) = summary.chunk_indexes
        for channel_id, at in chunk.message_index_offsets.items():
            file.seek(at + 23)  # the first entry's offset, among the chunk's records
            file.seek(chunk.chunk_start_offset + 49 + int.from_bytes(file.read(8), "little") + 9)
            assert int.from_bytes(file.read(2), "little") == channel_id
    assert decoded["/decision"].notices == "é\nb" and decoded["/decision"].thrusts_n[2] == -1.5
    assert decoded["/camera/tracked"].encoding == "mono8"
    np.testing.assert_array_equal(decoded["/camera/tracked"].data, IMAGE.ravel())


def test_records_reach_the_disk_with_no_close(tmp_path, monkeypatch):
    synced = threading.Semaphore(0)
    monkeypatch.setattr(os, "fsync", lambda _: synced.release())
    with closing(FlightLog(tmp_path / "a.mcap", CONFIG)) as log:
        for imu in imu_samples(50):
            log.record(imu)
        assert synced.acquire(timeout=30) and synced.acquire(timeout=30)
        items, recording = read(tmp_path / "a.mcap")
    assert len(items) == 50 and "cut off" in recording.problems.lines()[0]


def test_a_stalled_disk_sheds_camera_data_first_and_never_blocks(tmp_path, monkeypatch):
    stalled, released = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (stalled.set(), released.wait()))
    monkeypatch.setattr(flight_log, "_MAX_QUEUED", 100)
    with closing(FlightLog(tmp_path / "a.mcap", CONFIG)) as log:
        assert stalled.wait(30)
        for imu in imu_samples(80):
            log.record(imu)
            log.record(BIG_FRAME)
        released.set()
    items, recording = read(tmp_path / "a.mcap", s.ImuSample)
    assert len(items) == 75 and "55 camera samples and 5 other" in recording.problems.lines()[0]
    assert log.problem == "log is losing records"


def test_the_file_stays_within_its_limit_and_saves_room_for_after_a_failure(tmp_path):
    items = [*[BIG_FRAME] * 20, DECISION, *[BIG_FRAME] * 20, *imu_samples(5000)]
    path = write_mcap(tmp_path / "a.mcap", items, with_log(max_file_mb=1))
    kinds = [type(item) for item in read(path)[0]]
    assert 0.9e6 < path.stat().st_size <= 1e6
    assert kinds[:10] == [s.Frame] * 5 + [Decision] + [s.Frame] * 3 + [s.ImuSample]


def test_samples_mode_keeps_only_tracked_images(tmp_path):
    kinds = {
        type(item) for item in read(write_mcap(tmp_path / "a", EVERYTHING, with_log(images="samples")))[0]
    }
    assert TrackedImage in kinds and not kinds & {s.Frame, s.EventBatch}


def test_a_failing_disk_or_record_is_a_problem_and_no_exception(tmp_path, monkeypatch):
    items, _ = read(write_mcap(tmp_path / "a", [object(), s.ImuSample(np.nan, V, V), *EVERYTHING]))
    assert len(items) == len(EVERYTHING)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    for path, cause in ((tmp_path / "b", "No space left"), (tmp_path / "none" / "b", "No such file")):
        log = FlightLog(path, CONFIG)
        log.close()
        log.record(DECISION)
        assert cause in log.problem and len(log.problem) <= 40


def test_a_newer_version_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(flight_log, "FORMAT_VERSION", 4)
    with pytest.raises(InputError, match="log version '4'; this program reads up to 3"):
        read(write_mcap(tmp_path / "a", EVERYTHING))


def test_only_the_oldest_of_our_own_logs_are_pruned(tmp_path):
    config = LogConfig(folder=str(tmp_path), max_file_mb=1, max_folder_mb=3)
    (tmp_path / "flight-incident.mcap").write_bytes(b"keep")
    for _ in range(5):
        new_log_path(config).write_bytes(bytes(900_000))
    assert sorted(path.name[7:13] for path in tmp_path.iterdir()) == ["000003", "000004", "000005", "incide"]
