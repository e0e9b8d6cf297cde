"""MCAP records from front to back, with no need for the index, and past any damaged chunk."""

import re
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message, Metadata, Schema
from mcap.stream_reader import breakup_chunk

from companion.logs.mcap_writer import MAGIC
from companion.logs.recording import Recording

_HEAD = struct.Struct("<BQ")
_MAX_RECORD_BYTES = 256 << 20
_BLOCK_BYTES = 1 << 20
_CHUNK_START = re.compile(rb"\x06.{4}\0{4}.{20}\0{4}.{4}(\0\0\0\0|\x03\0\0\0lz4|\x04\0\0\0zstd)", re.DOTALL)
_PLAIN: dict[int, Any] = {Opcode.SCHEMA: Schema, Opcode.CHANNEL: Channel, Opcode.METADATA: Metadata}


def mcap_records(path: Path, recording: Recording) -> Iterator[Any]:
    """Schemas, channels, metadata and messages."""
    size, at = path.stat().st_size, len(MAGIC)
    with path.open("rb") as file:
        file.seek(at)
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            opcode, length = _HEAD.unpack(head)
            if opcode == Opcode.DATA_END and length == 4:
                return
            fits = opcode and length <= min(size - at - _HEAD.size, _MAX_RECORD_BYTES)
            if fits and (records := _parse(opcode, file.read(length))) is not None:
                yield from records
                at += _HEAD.size + length
            elif (next_at := _next_chunk(file, at + 1)) is not None:
                recording.damaged(at)
                at = file.seek(next_at)
            elif fits:
                recording.damaged(at)
                return
            else:
                break
    recording.cut_off(at)


def _parse(opcode: int, data: bytes) -> list[Any] | None:
    """None if the record is damaged."""
    stream = ReadDataStream(BytesIO(data))
    try:
        if opcode == Opcode.CHUNK:
            chunk = Chunk.read(stream)
            intact = stream.count == len(data) and chunk.uncompressed_size <= _MAX_RECORD_BYTES
            return breakup_chunk(chunk, validate_crc=True) if intact else None
        if opcode == Opcode.MESSAGE:
            return [Message.read(stream, len(data))]
        if opcode == Opcode.MESSAGE_INDEX:
            return [] if int.from_bytes(data[2:6], "little") + 6 == len(data) else None
        if opcode in _PLAIN:
            return [_PLAIN[opcode].read(stream)]
    except Exception:  # the library and its decompressors each raise their own types
        return None
    return [] if opcode in (Opcode.HEADER, Opcode.ATTACHMENT) or opcode >= 0x80 else None


def _next_chunk(file: BinaryIO, at: int) -> int | None:
    while True:
        file.seek(at)
        block = file.read(_BLOCK_BYTES + 64)
        if found := _CHUNK_START.search(block):
            return at + found.start()
        if len(block) <= _BLOCK_BYTES:
            return None
        at += _BLOCK_BYTES
