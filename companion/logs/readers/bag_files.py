"""The messages in ROS 1 and ROS 2 bags, still serialised, from front to back.

rosbags' own readers hold the whole index in memory, and refuse a bag whose recording was cut off.
"""

import bz2
import re
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from mcap.records import Channel, Message, Schema

from companion.logs.mcap_writer import MAGIC
from companion.logs.readers.mcap_file import mcap_records
from companion.logs.recording import Recording
from spinhold.errors import InputError

_ROS1_MAGIC, _ZSTD_MAGIC = b"#ROSBAG V2.0\n", b"\x28\xb5\x2f\xfd"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_MAX_HEADER_BYTES, _MAX_DATA_BYTES = 1 << 16, 256 << 20


class BagMessage(NamedTuple):
    topic: str
    type_name: str  # as in sensor_msgs/Imu
    is_cdr: bool  # ROS 2's encoding, or else ROS 1's
    received_s: float
    data: bytes


def bag_messages(recording: Recording) -> Iterator[BagMessage]:
    """Takes a bag's file, or a ROS 2 bag's folder."""
    path = recording.file.parent if recording.file.name == "metadata.yaml" else recording.file
    files = [path]
    if path.is_dir():
        # A recording that was cut off has no metadata.yaml, and is known by its numbered files.
        number = "" if (path / "metadata.yaml").exists() else r"_\d+"
        files = [file for file in path.iterdir() if re.search(number + r"\.(db3|mcap)(\.zstd)?$", file.name)]
        files.sort(key=lambda file: (len(file.name), file.name))
    if not files:
        raise InputError(f"{path}: a folder, but not a ROS 2 bag; name the recording's file")
    for file in files:
        for message in _file_messages(file, recording):
            yield message._replace(type_name=message.type_name.replace("/msg/", "/"))


def _file_messages(path: Path, recording: Recording) -> Iterator[BagMessage]:
    with path.open("rb") as file:
        start = file.read(len(_ROS1_MAGIC))
        recording.format = "ROS 1 bag" if start == _ROS1_MAGIC else "ROS 2 bag"
        if start == _ROS1_MAGIC:
            yield from _ros1_messages(file, recording, {})
        elif start.startswith(MAGIC):
            yield from _mcap_messages(path, recording)
        elif start.startswith(_ZSTD_MAGIC) and path.suffix == ".zstd":
            with tempfile.NamedTemporaryFile() as plain:
                file.seek(0)
                try:
                    zstandard.ZstdDecompressor().copy_stream(file, plain)
                except zstandard.ZstdError:
                    recording.damaged(file.tell())
                plain.flush()
                yield from _file_messages(Path(plain.name), recording)
        else:
            yield from _sqlite_messages(path, recording)


def _mcap_messages(path: Path, recording: Recording) -> Iterator[BagMessage]:
    schemas: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    for record in mcap_records(path, recording):
        if isinstance(record, Schema):
            schemas[record.id] = record.name
        elif isinstance(record, Channel):
            channels[record.id] = record
        elif isinstance(record, Message) and (channel := channels.get(record.channel_id)):
            type_name, is_cdr = schemas.get(channel.schema_id, ""), channel.message_encoding == "cdr"
            data = _unpacked(record.data) if is_cdr else record.data
            yield BagMessage(channel.topic, type_name, is_cdr, record.log_time * 1e-9, data)


def _sqlite_messages(path: Path, recording: Recording) -> Iterator[BagMessage]:
    count = 0
    try:
        with closing(sqlite3.connect(path.resolve().as_uri() + "?mode=ro&immutable=1", uri=True)) as database:
            database.execute("PRAGMA writable_schema=ON")  # lets a file shorter than its header says be read
            topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
            for topic, stamp_ns, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
                count += 1
                if topic in topics and isinstance(stamp_ns, int) and isinstance(data, bytes):
                    name, type_name = map(str, topics[topic])
                    yield BagMessage(name, type_name, True, stamp_ns * 1e-9, _unpacked(data))
                else:
                    recording.problems.add("damaged data skipped", f"message {count}")
    except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
        recording.problems.add(f"cut off or damaged ({error}); all before is kept", f"message {count + 1}")


def _unpacked(data: bytes) -> bytes:
    """ROS 2 can compress each message by itself."""
    try:
        return zstandard.decompress(data, _MAX_DATA_BYTES) if data.startswith(_ZSTD_MAGIC) else data
    except (zstandard.ZstdError, MemoryError):
        return b""


def _ros1_messages(
    file: BinaryIO,
    recording: Recording,
    connections: dict[bytes, tuple[str, str]],
    chunk_at: int | None = None,
) -> Iterator[BagMessage]:
    """Reads the file's records, or those of the chunk at `chunk_at`."""
    index_at = 0
    while length := file.read(4):
        at = chunk_at or file.tell() - len(length)
        try:
            header = _ros1_fields(_sized(file, length, _MAX_HEADER_BYTES))
            length = file.read(4)
            if header[b"op"] == _CHUNK and chunk_at is None:
                yield from _ros1_chunk(file, length, header[b"compression"], recording, connections, at)
                continue
            data = _sized(file, length, _MAX_DATA_BYTES)
            if header[b"op"] == _BAG_HEADER:
                index_at = int.from_bytes(header[b"index_pos"], "little")
            elif header[b"op"] == _CONNECTION:
                connections[header[b"conn"]] = header[b"topic"].decode(), _ros1_fields(data)[b"type"].decode()
            elif header[b"op"] == _MESSAGE and header[b"conn"] in connections:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield BagMessage(*connections[header[b"conn"]], False, seconds + nanoseconds * 1e-9, data)
        except EOFError:
            recording.cut_off(at)
            return
        except (ValueError, KeyError, struct.error):
            recording.problems.add("damaged; what follows in this chunk or file is lost", f"byte {at}")
            return
    if file.tell() < index_at and not any("cut off" in line for line in recording.problems.lines()):
        recording.cut_off(file.tell())


def _ros1_chunk(
    file: BinaryIO,
    length: bytes,
    compression: bytes,
    recording: Recording,
    connections: dict[bytes, tuple[str, str]],
    at: int,
) -> Iterator[BagMessage]:
    # The recorder writes a chunk's length last, so the chunk that was open at a power loss has none.
    data = file.read(min(int.from_bytes(length, "little") or _MAX_DATA_BYTES, _MAX_DATA_BYTES))
    try:
        if compression == b"bz2":
            data = bz2.BZ2Decompressor().decompress(data, _MAX_DATA_BYTES)
        elif compression == b"lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(data, _MAX_DATA_BYTES)
    except (OSError, RuntimeError):
        recording.damaged(at)
        return
    yield from _ros1_messages(BytesIO(data), recording, connections, at)


def _sized(file: BinaryIO, length: bytes, limit: int) -> bytes:
    size = int.from_bytes(length, "little")
    if size > limit:
        raise ValueError
    data = file.read(size)
    if len(length) < 4 or len(data) < size:
        raise EOFError
    return data


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        name, fields[name] = data[at + 4 : end].split(b"=", 1)
        at = end
    return fields
