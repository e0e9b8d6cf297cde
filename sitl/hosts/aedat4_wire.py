"""The bytes of an uncompressed AEDAT4 network stream, which dv-processing's reader takes.

dv's own NetworkWriter spins a core while idle, can deadlock on closing, and is fed one event a call.
"""

import struct

import numpy as np

from spinhold.compiled import long_kernel
from spinhold.rotations import Array
from spinhold.samples import CameraSample, Frame

_DESCRIPTION = """<dv version="2.0"><node name="outInfo" path="/outInfo/"><node name="0" path="/outInfo/0/">
<attr key="compression" type="string">NONE</attr>
<attr key="originalModuleName" type="string">spinhold</attr>
<attr key="originalOutputName" type="string">{kind}</attr>
<attr key="typeDescription" type="string">Simulated {kind}</attr>
<attr key="typeIdentifier" type="string">{identifier}</attr>
<node name="info" path="/outInfo/0/info/">
<attr key="sizeX" type="int">{width}</attr>
<attr key="sizeY" type="int">{height}</attr>
<attr key="source" type="string">spinhold-sitl</attr>
</node></node></node></dv>"""


def stream_header(kind: str, resolution: tuple[int, int]) -> bytes:
    identifier = "EVTS" if kind == "events" else "FRME"
    text = _DESCRIPTION.format(kind=kind, identifier=identifier, width=resolution[0], height=resolution[1])
    no_compression, no_index = 0, -1
    data = text.encode() + b"\0"
    return _flatbuffer_head(b"IOHE", [no_compression, no_index, None], len(text), len(data)) + data


def packet(sample: CameraSample, unix_time_s: float) -> tuple[bytes, memoryview]:
    """In two parts, so that the data is not copied. `sample.t_s` stands for `unix_time_s`."""
    stamp_us = round(unix_time_s * 1e6)
    if isinstance(sample, Frame):
        head, data = _frame_head(sample, stamp_us), np.ascontiguousarray(sample.image)
    else:
        data = np.empty((len(sample.x), 2), np.int64)
        _pack_events(stamp_us, sample.offset_us, sample.x, sample.y, sample.polarity, data)
        head = _flatbuffer_head(b"EVTS", [None], len(data), data.nbytes)
    return struct.pack("<ii", 0, len(head) + data.nbytes) + head, data.reshape(-1).view(np.uint8).data


def _frame_head(frame: Frame, middle_us: int) -> bytes:
    exposure_us = round(frame.exposure_s * 1e6)
    start_us = middle_us - exposure_us // 2
    span_us = [start_us, start_us + exposure_us]  # given for the frame, then for its exposure
    height, width = frame.image.shape
    grey, corner = 0, [0, 0]
    fields = [start_us, *span_us, *span_us, grey, width, height, *corner, None, exposure_us]
    return _flatbuffer_head(b"FRME", fields, frame.image.size, frame.image.size)


@long_kernel
def _pack_events(end_us: int, offset_us: Array, xs: Array, ys: Array, polarity: Array, rows: Array) -> None:
    """Each is a 64-bit time, 16 bits each of x and y, a byte of polarity, and padding."""
    for i in range(len(rows)):
        rows[i, 0] = end_us + offset_us[i]
        rows[i, 1] = (xs[i] & 0xFFFF) | (ys[i] & 0xFFFF) << 16 | np.int64(polarity[i]) << 32


def _flatbuffer_head(identifier: bytes, fields: list[int | None], count: int, data_bytes: int) -> bytes:
    """A size-prefixed FlatBuffer table, up to its data: integers, and for None a vector of `count` items.

    Every field gets 8 bytes, which little-endian readers of any narrower integer read correctly.
    """
    vtable_at, slots = 12, [8 + 8 * index for index in range(len(fields))]
    vtable = struct.pack(f"<{2 + len(slots)}H", 4 + 2 * len(slots), slots[-1] + 8, *slots)
    vtable += bytes(-(vtable_at + len(vtable)) % 8)
    vector_at = slots[-1] + 12  # from the table; its items then start on a multiple of 8
    values = [vector_at - slot if value is None else value for slot, value in zip(slots, fields, strict=True)]
    table = struct.pack(f"<i4x{len(values)}q4xI", len(vtable), *values, count)
    body = struct.pack("<I4s", vtable_at + len(vtable) - 4, identifier) + vtable + table
    return struct.pack("<I", len(body) + data_bytes) + body
