"""Writes the flight's MCAP log from a thread of its own, with a bounded queue and bounded disk use."""

import contextlib
import logging
import math
import os
import shutil
import struct
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from mcap.records import Channel, Metadata, Schema

from companion.config import CompanionConfig, LogConfig
from companion.logs.encoded import INDEX_OF, split
from companion.logs.mcap_writer import McapWriter
from companion.logs.messages import CODECS, FORMAT_NAME, FORMAT_VERSION, Dropped
from companion.results import Decision, Phase, TrackedImage
from spinhold.fingerprint import FLIGHT_PACKAGES, code_fingerprint
from spinhold.samples import EventBatch, Frame, ImuSample
from spinhold.textfile import user_path

_log = logging.getLogger("spinhold")
_MB = 1_000_000
_MAX_QUEUED, _MAX_QUEUED_CAMERA_BYTES = 30_000, 48 * _MB  # two minutes of a stalled disk; 10 s of frames
_WAKE_S, _SYNC_S, _CLOSE_S = 0.1, 0.4, 10.0
_RECORDS_A_STRETCH = 64  # between two offers of the interpreter to the other threads
_IMU_INDEX, _TIME = INDEX_OF[ImuSample], struct.Struct("<d")
_LARGE_FRAME_BYTES = 200_000
_SPARE_DISK_BYTES = 50 * _MB  # left for the parameter backup and the system
# The shares of the file's limit at which a kind of record stops.
_STANDBY_CAMERA_SHARE, _CAMERA_SHARE, _FULL_SHARE = 0.5, 0.8, 0.99


def new_log_path(config: LogConfig) -> Path:
    """A name for the next log, after deleting the oldest logs to leave it room within `max_folder_mb`.

    Logs are numbered, because a companion with no clock battery starts every day at the same date.
    """
    folder = user_path(config.folder)
    folder.mkdir(parents=True, exist_ok=True)
    logs = sorted(folder.glob("flight-" + "[0-9]" * 6 + "-*Z.mcap"))
    number = int(logs[-1].name.split("-")[1]) + 1 if logs else 1
    excess = sum(log.stat().st_size for log in logs) + _limit_bytes(config) - config.max_folder_mb * _MB
    for log in logs:
        if excess > 0:
            excess -= log.stat().st_size
            log.unlink()
    return folder / f"flight-{number:06}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.mcap"


def _limit_bytes(config: LogConfig) -> int:
    return min(config.max_file_mb, config.max_folder_mb) * _MB


class FlightLog:
    """Nothing here raises: a failure ends the log and sets `problem`, a line of at most 40 characters."""

    def __init__(self, path: Path, config: CompanionConfig, lossless: bool = False) -> None:
        """With `lossless`, for lockstep simulation, `record` waits for a full queue instead of dropping."""
        self.problem: str | None = None
        self._path, self._config, self._lossless = path, config, lossless
        self._keeps_camera = config.log.images == "all"
        self._queue: deque[Any] = deque()
        self._camera_bytes_in = self._camera_bytes_out = 0  # each has one writing thread
        self._dropped_camera = self._dropped_other = 0
        self._running, self._has_failed, self._large_frame_s = True, False, -math.inf
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="flight log", daemon=True)
        self._thread.start()

    def record(self, item: object) -> None:
        """Queue a record, or a run of them as bytes. Camera data must come from one thread only."""
        if type(item) is Frame or type(item) is EventBatch:
            if not (self._keeps_camera and self._is_worth_keeping(item)):
                return
            if self._camera_is_behind() and not self._wait_for_room():
                self._dropped_camera += 1
                return
            self._camera_bytes_in += _camera_bytes(item)
        elif len(self._queue) >= _MAX_QUEUED and not self._wait_for_room():
            self._dropped_other += sum(1 for _ in split(item)) if type(item) is bytes else 1
            return
        if type(item) is Decision:
            self._has_failed = bool(item.failed_motor)
        if self._running:
            self._queue.append(item)

    def note_lost(self, records: int) -> None:
        """Count records that were dropped on their way here."""
        self._dropped_other += records

    def close(self) -> None:
        """Write what is queued, and the index."""
        self._closing.set()
        self._thread.join(None if self._lossless else _CLOSE_S)
        if self._thread.is_alive():
            self.problem = "log: the disk does not answer"

    def _is_worth_keeping(self, sample: Frame | EventBatch) -> bool:
        """Of large frames, one a second until a motor fails: all of them would fill the log in seconds."""
        if self._has_failed or not isinstance(sample, Frame) or sample.image.size < _LARGE_FRAME_BYTES:
            return True
        if due := abs(sample.t_s - self._large_frame_s) >= 1.0:
            self._large_frame_s = sample.t_s
        return due

    def _camera_is_behind(self) -> bool:
        queued_bytes = self._camera_bytes_in - self._camera_bytes_out
        return queued_bytes > _MAX_QUEUED_CAMERA_BYTES or len(self._queue) > _MAX_QUEUED // 2

    def _wait_for_room(self) -> bool:
        while self._lossless and self._running and self._camera_is_behind():
            time.sleep(0.005)
        return self._lossless

    def _run(self) -> None:
        try:
            with contextlib.closing(_LogFile(self._path, self._config)) as file:
                self._write_until_closed(file)
        except OSError as error:
            self.problem = f"log stopped: {error.strerror or error}"[:40]
        except Exception as error:
            _log.exception("the flight log failed")
            self.problem = f"log stopped: {type(error).__name__}"[:40]
        finally:
            self._running = False
            self._queue.clear()
            if self.problem:
                _log.warning("%s: %s", self._path, self.problem)

    def _write_until_closed(self, file: "_LogFile") -> None:
        synced_s, closing = time.monotonic(), False
        while not closing:
            closing = self._closing.wait(_WAKE_S)
            for count in range(1, len(self._queue) + 1):
                item = self._queue.popleft()
                if type(item) is Frame or type(item) is EventBatch:
                    self._camera_bytes_out += _camera_bytes(item)
                file.add(item)
                if count % _RECORDS_A_STRETCH == 0 and not self._lossless:
                    time.sleep(0)
            file.note_drops(self._dropped_camera, self._dropped_other)
            self.problem = file.problem
            if file.is_full:
                return
            if not self._lossless and time.monotonic() - synced_s >= _SYNC_S:
                synced_s = time.monotonic()
                file.sync()


def _camera_bytes(sample: Frame | EventBatch) -> int:
    return sample.image.size if isinstance(sample, Frame) else 9 * sample.x.size


class _LogFile:
    """The file, within its size limit."""

    def __init__(self, path: Path, config: CompanionConfig) -> None:
        self.problem: str | None = None
        self.is_full = False
        free_bytes = shutil.disk_usage(path.parent).free - _SPARE_DISK_BYTES
        self._limit_bytes = min(_limit_bytes(config.log), free_bytes)
        self._file = path.open("wb")
        numbered = list(enumerate(CODECS, 1))
        self._writer = McapWriter(
            self._file,
            Metadata(
                FORMAT_NAME,
                {
                    "version": str(FORMAT_VERSION),
                    "config": config.model_dump_json(),
                    "code": code_fingerprint(FLIGHT_PACKAGES),
                },
            ),
            [
                Schema(id=n, name=c.schema_name, encoding="ros1msg", data=c.definition.encode())
                for n, c in numbered
            ],
            [
                Channel(id=n, schema_id=n, topic=c.topic, message_encoding="ros1", metadata={})
                for n, c in numbered
            ],
        )
        self._channels = {codec.kind: (number, codec.encode) for number, codec in numbered}
        self._imu_s, self._clock_ns = 0.0, 0
        self._standby = True
        self._left_out_camera = self._left_out_other = 0
        self._noted = (0, 0)

    def add(self, item: Any) -> None:
        kind = type(item)
        try:
            if kind is bytes:
                return self._add_run(item)
            if kind is ImuSample:
                self._follow_imu(item.t_s)
            elif kind is Decision:
                self._standby = item.phase is Phase.STANDBY and not item.failed_motor
            channel, encode = self._channels[kind]
            data = encode(item)
        except Exception:  # one malformed record must not end the log
            self._left_out_other += 1
            return
        share = _FULL_SHARE
        if kind is Frame or kind is EventBatch:
            share = _STANDBY_CAMERA_SHARE if self._standby else _CAMERA_SHARE
        elif kind is TrackedImage:
            share = _CAMERA_SHARE
        if not self.is_full and self._writer.size + len(data) <= share * self._limit_bytes:
            self._writer.add(channel, self._clock_ns, data)
        elif share < _FULL_SHARE:
            self._left_out_camera += 1
        else:
            self.is_full = True

    def _add_run(self, run: bytes) -> None:
        """It has no camera data. A failure has an event, so its decision comes by itself."""
        self.is_full = self.is_full or self._writer.size + 2 * len(run) > _FULL_SHARE * self._limit_bytes
        for index, data in () if self.is_full else split(run):
            if index == _IMU_INDEX:
                self._follow_imu(_TIME.unpack_from(data)[0])
            self._writer.add(index + 1, self._clock_ns, data)

    def _follow_imu(self, t_s: float) -> None:
        """The log's own time follows the IMU, and never goes back even if the board restarts."""
        self._clock_ns += max(round(t_s * 1e9) - round(self._imu_s * 1e9), 0)
        self._imu_s = t_s

    def note_drops(self, camera: int, other: int) -> None:
        """Takes the totals of records that never reached the file."""
        totals = camera + self._left_out_camera, other + self._left_out_other
        if totals != self._noted:
            self._noted = totals
            self.add(Dropped(self._imu_s, *totals))
        if self.is_full:
            self.problem = "log stopped: file or disk is full"
        elif any(totals):
            self.problem = "log is losing records" if totals[1] else "log is leaving out camera data"

    def sync(self) -> None:
        self._writer.end_chunk()
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            self._writer.finish()
            self._file.flush()
            os.fsync(self._file.fileno())
