"""A run of records as bytes: each has its codec's index and its length, and then the log's own encoding."""

import struct
from collections.abc import Container, Iterator
from typing import Any

from companion.logs.messages import CODECS

HEAD = struct.Struct("<BI")
INDEX_OF = {codec.kind: index for index, codec in enumerate(CODECS)}


def split(run: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's index and bytes."""
    at, unpack, head = 0, HEAD.unpack_from, HEAD.size
    while at < len(run):
        index, length = unpack(run, at)
        at += head + length
        yield index, run[at - length : at]


def decode(run: bytes, kinds: Container[type] = INDEX_OF) -> list[Any]:
    """Those of these kinds."""
    return [CODECS[index].decode(data) for index, data in split(run) if CODECS[index].kind in kinds]
