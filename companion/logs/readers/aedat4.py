"""Reads an AEDAT4 file through dv-processing, which is shown only the packets that are intact."""

import heapq
import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import dv_processing as dv
import lz4.frame
import numpy as np
import zstandard

from companion.logs.dv import to_event_batch, to_frame, to_imu_sample
from companion.logs.event_batcher import BATCH_US
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.samples import EventBatch, Frame, ImuSample

_HEADER_AT = 18  # after the version line and the header's length
_PACKET_HEAD = struct.Struct("<ii")  # stream, length
_MAX_HEADER_BYTES, _MAX_PACKET_BYTES, _MAX_STREAMS = 1 << 20, 256 << 20, 256
_LZ4_MAGIC, _ZSTD_MAGIC = b"\x04\x22\x4d\x18", b"\x28\xb5\x2f\xfd"
_NO_INDEX = struct.pack("<q", -1)
# For each type of packet: the field that holds its vector, and the bytes of one element.
_VECTORS = {b"EVTS": (0, 16), b"FRME": (10, 1), b"IMUS": (0, 4), b"TRIG": (0, 4)}


def read_aedat4(recording: Recording) -> Iterator[Item]:
    recording.format, recording.imu_in_camera_axes = "AEDAT4 file", True
    with tempfile.TemporaryDirectory() as folder:
        source = _open(recording, Path(folder) / "intact.aedat4")
        streams: list[Iterator[ImuSample | Frame | EventBatch]] = []
        if source.isImuStreamAvailable():
            batches = _packets(source.getNextImuBatch, "IMU", recording)
            streams.append(to_imu_sample(imu) for batch in batches for imu in batch)
        if source.isFrameStreamAvailable():
            streams.append(_packets(lambda: _next_frame(source), "frame", recording))
        if source.isEventStreamAvailable():
            recording.event_resolution = source.getEventResolution()
            stores = _packets(source.getNextEventBatch, "event", recording)
            streams.append(_batches(store.numpy() for store in stores if not store.isEmpty()))
        yield from heapq.merge(*streams, key=lambda sample: sample.t_s)


def _next_frame(source: Any) -> Frame | None:
    frame = source.getNextFrame()
    return None if frame is None else to_frame(frame)


def _packets(read_next: Callable[[], Any], name: str, recording: Recording) -> Iterator[Any]:
    failures = 0
    while failures < 10:
        try:
            if (packet := read_next()) is None:
                return
        except Exception:  # dv raises whichever type its C++ exception maps to
            recording.problems.add(f"unreadable {name} packet skipped")
            failures += 1
        else:
            failures = 0
            yield packet
    recording.problems.add(f"the rest of the {name} stream is unreadable")


def _batches(packets: Iterator[Array]) -> Iterator[EventBatch]:
    """Every event, in batches of the length that the live camera gives."""
    held: list[Array] = []
    for events in packets:
        while len(events):
            start_us = (held[0] if held else events)["timestamp"][0]
            outside = (events["timestamp"] >= start_us + BATCH_US) | (events["timestamp"] < start_us)
            end = int(outside.argmax()) if outside.any() else len(events)
            end = end if held else max(end, 1)
            held.append(events[:end])
            events = events[end:]
            if len(events):
                yield to_event_batch(np.concatenate(held))
                held = []
    if held:
        yield to_event_batch(np.concatenate(held))


def _open(recording: Recording, copy: Path) -> Any:
    """dv refuses a file that is cut off, and trusts what is in a packet: a damaged one can crash it.

    So it reads a copy that has only sound packets and no index, which it then builds itself.
    """
    with recording.file.open("rb") as file, copy.open("wb") as out:
        start = file.read(_HEADER_AT)
        header = bytearray(file.read(min(int.from_bytes(start[-4:], "little"), _MAX_HEADER_BYTES)))
        try:
            index_field_at = _field_at(header, _table_at(header, 0), 1)
            index_at = struct.unpack_from("<q", header, index_field_at)[0] if index_field_at else -1
            _check_vector(header, _table_at(header, 0), 2, 1)
        except (struct.error, ValueError):
            raise InputError(f"{recording.path}: its AEDAT4 header is cut off or damaged") from None
        if index_field_at:
            header[index_field_at : index_field_at + 8] = _NO_INDEX
        out.write(start + header)
        out.writelines(_sound_packets(file, index_at, recording))
    try:
        return dv.io.MonoCameraRecording(str(copy))
    except Exception:
        causes = recording.problems.lines() or ["its description of the camera is missing or damaged"]
        raise InputError(f"{recording.path}: nothing to read: {causes[0]}") from None


def _sound_packets(file: BinaryIO, index_at: int, recording: Recording) -> Iterator[bytes]:
    types: dict[int, bytes] = {}
    while (at := file.tell()) != index_at:
        head = file.read(_PACKET_HEAD.size)
        if not head and index_at < 0:
            return
        stream, size = _PACKET_HEAD.unpack(head) if len(head) == _PACKET_HEAD.size else (0, 1)
        if not (0 <= stream < _MAX_STREAMS and 0 < size <= _MAX_PACKET_BYTES):
            recording.problems.add("damaged; the rest of the file is lost", f"byte {at}")
            return
        data = file.read(size)
        if len(data) < size:
            recording.cut_off(at)
            return
        try:
            kind = _checked_type(data)
        except (struct.error, ValueError, RuntimeError, MemoryError, zstandard.ZstdError):
            kind = b""
        if kind and types.setdefault(stream, kind) == kind:
            yield head + data
        else:
            recording.damaged(at)


def _checked_type(data: bytes) -> bytes:
    """The type of a packet, once every offset in its FlatBuffer is known to stay inside it."""
    if data.startswith(_LZ4_MAGIC):
        data = lz4.frame.decompress(data)
    elif data.startswith(_ZSTD_MAGIC):
        data = zstandard.decompress(data, _MAX_PACKET_BYTES)
    if struct.unpack_from("<I", data)[0] != len(data) - 4:
        raise ValueError
    kind, table_at = data[8:12], _table_at(data, 4)
    if kind not in _VECTORS:
        return kind if kind.isalnum() else b""
    first_at, count = _check_vector(data, table_at, *_VECTORS[kind])
    if kind in (b"IMUS", b"TRIG"):
        for element_at in range(first_at, first_at + 4 * count, 4):
            _table_at(data, element_at)
    elif kind == b"FRME":
        # The pixel format is OpenCV's type number, whose upper bits count the channels.
        pixel, width, height = (_integer(data, table_at, *field) for field in ((5, "b"), (6, "h"), (7, "h")))
        if min(width, height) <= 0 or pixel not in (0, 2, 16, 18, 24, 26):
            raise ValueError
        if width * height * (pixel // 8 + 1) * (2 if pixel % 8 else 1) != count:
            raise ValueError
    return kind


def _table_at(data: bytes | bytearray, pointer_at: int) -> int:
    table_at = pointer_at + struct.unpack_from("<I", data, pointer_at)[0]
    if max(_field_offsets(data, table_at), default=0) + table_at >= len(data):
        raise ValueError
    return int(table_at)


def _field_offsets(data: bytes | bytearray, table_at: int) -> tuple[int, ...]:
    vtable_at = table_at - struct.unpack_from("<i", data, table_at)[0]
    if vtable_at < 0:
        raise ValueError
    count = struct.unpack_from("<H", data, vtable_at)[0] // 2 - 2
    return struct.unpack_from(f"<{count}H", data, vtable_at + 4)


def _field_at(data: bytes | bytearray, table_at: int, field: int) -> int:
    """0 if the table leaves the field out."""
    offsets = _field_offsets(data, table_at)
    return table_at + offsets[field] if field < len(offsets) and offsets[field] else 0


def _integer(data: bytes, table_at: int, field: int, code: str) -> int:
    at = _field_at(data, table_at, field)
    return int(struct.unpack_from("<" + code, data, at)[0]) if at else 0


def _check_vector(data: bytes | bytearray, table_at: int, field: int, item_bytes: int) -> tuple[int, int]:
    """Where the vector's items start, and how many there are."""
    if not (pointer_at := _field_at(data, table_at, field)):
        return 0, 0
    vector_at = pointer_at + struct.unpack_from("<I", data, pointer_at)[0]
    (count,) = struct.unpack_from("<I", data, vector_at)
    if vector_at + 4 + count * item_bytes > len(data):
        raise ValueError
    return vector_at + 4, count
