"""An indexed, uncompressed MCAP file, with a checksum on each chunk.

The mcap package writes the rare records. Messages are packed here, as its writer costs twice the CPU time.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

from fastcrc.crc32 import iso_hdlc as crc32
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

MAGIC = b"\x89MCAP0\r\n"
_MESSAGE_HEAD = struct.Struct("<BQHIQQ")
_CHUNK_HEAD = struct.Struct("<BQQQQIIQ")
_RECORD_HEAD_BYTES, _INDEX_ENTRY_BYTES, _CHUNK_INDEX_BYTES = 9, 16, 250
_CHUNK_BYTES, _LARGE_BYTES = 512 << 10, 16 << 10
_MESSAGE = int(Opcode.MESSAGE)


class McapWriter:
    """Channels count from 1, in the order of `channels`. Times must not decrease."""

    def __init__(
        self,
        file: BinaryIO,
        metadata: records.Metadata,
        schemas: Sequence[records.Schema],
        channels: Sequence[records.Channel],
    ) -> None:
        self._file, self._schemas, self._channels = file, schemas, channels
        start = MAGIC + _packed([records.Header(profile="", library=metadata.name)])
        described = _packed([metadata])
        self._metadata_index = records.MetadataIndex(
            offset=len(start), length=len(described), name=metadata.name
        )
        file.write(start + described + _packed([*schemas, *channels]))
        self.size = 2 * file.tell()  # no less than the finished file would take
        self._blocks: list[bytes] = []  # small messages are joined into these, and large ones not copied
        self._parts: list[bytes] = []
        self._entries: list[list[int]] = [[] for _ in range(len(channels) + 1)]  # times and offsets, in turn
        self._chunk_bytes = 0
        self._chunks: list[records.ChunkIndex] = []
        self._counts: Counter[int] = Counter()

    def add(self, channel: int, time_ns: int, data: bytes) -> None:
        size = _MESSAGE_HEAD.size + len(data)
        self._parts.append(
            _MESSAGE_HEAD.pack(_MESSAGE, size - _RECORD_HEAD_BYTES, channel, 0, time_ns, time_ns)
        )
        if len(data) < _LARGE_BYTES:
            self._parts.append(data)
        else:
            self._blocks += b"".join(self._parts), data
            self._parts = []
        self._entries[channel] += time_ns, self._chunk_bytes
        self._chunk_bytes += size
        self.size += size + _INDEX_ENTRY_BYTES
        if self._chunk_bytes >= _CHUNK_BYTES:
            self.end_chunk()

    def end_chunk(self) -> None:
        if not self._chunk_bytes:
            return
        file, start, checksum = self._file, self._file.tell(), 0
        blocks = [*self._blocks, b"".join(self._parts)]
        for block in blocks:
            checksum = crc32(block, checksum)
        used = {channel: entries for channel, entries in enumerate(self._entries) if entries}
        first_ns = min(entries[0] for entries in used.values())
        last_ns = max(entries[-2] for entries in used.values())
        length = _CHUNK_HEAD.size + self._chunk_bytes
        file.write(
            _CHUNK_HEAD.pack(
                Opcode.CHUNK,
                length - _RECORD_HEAD_BYTES,
                first_ns,
                last_ns,
                self._chunk_bytes,
                checksum,
                0,
                self._chunk_bytes,
            )
        )
        file.writelines(blocks)
        offsets, index = {}, b""
        for channel, entries in used.items():
            offsets[channel], size = start + length + len(index), 8 * len(entries)
            index += struct.pack(
                f"<BQHI{len(entries)}Q", Opcode.MESSAGE_INDEX, size + 6, channel, size, *entries
            )
            self._counts[channel] += len(entries) // 2
            entries.clear()
        file.write(index)
        self._chunks.append(
            records.ChunkIndex(
                message_start_time=first_ns,
                message_end_time=last_ns,
                chunk_start_offset=start,
                chunk_length=length,
                message_index_offsets=offsets,
                message_index_length=len(index),
                compression="",
                compressed_size=self._chunk_bytes,
                uncompressed_size=self._chunk_bytes,
            )
        )
        self.size += 2 * _CHUNK_INDEX_BYTES
        self._blocks, self._parts, self._chunk_bytes = [], [], 0

    def finish(self) -> None:
        self.end_chunk()
        file, chunks = self._file, self._chunks
        statistics = records.Statistics(
            message_count=self._counts.total(),
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=0,
            metadata_count=1,
            chunk_count=len(chunks),
            message_start_time=chunks[0].message_start_time if chunks else 0,
            message_end_time=chunks[-1].message_end_time if chunks else 0,
            channel_message_counts=self._counts,
        )
        file.write(_packed([records.DataEnd(0)]))
        footer = records.Footer(summary_start=file.tell(), summary_offset_start=0, summary_crc=0)
        file.write(
            _packed([*self._schemas, *self._channels, statistics, *chunks, self._metadata_index, footer])
            + MAGIC
        )


def _packed(items: Iterable[Any]) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return builder.end()
