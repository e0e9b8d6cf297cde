"""The bytes of an uncompressed AEDAT4 network stream, which dv-processing's reader takes.

dv's own NetworkWriter spins a core while idle, can deadlock on closing, and is fed one event a call.
"""

import struct

import numpy as np

from spinhold.samples import CameraSample, EventBatch, Frame

_EVENT = np.dtype([("t_us", "<i8"), ("x", "<i2"), ("y", "<i2"), ("polarity", "i1"), ("padding", "V3")])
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
    return _flatbuffer(b"IOHE", [no_compression, no_index, None], len(text), text.encode() + b"\0")


def packet(sample: CameraSample, unix_time_s: float) -> bytes:
    """`unix_time_s` is the time that `sample.t_s` stands for."""
    stamp_us = round(unix_time_s * 1e6)
    body = _frame(sample, stamp_us) if isinstance(sample, Frame) else _events(sample, stamp_us)
    return struct.pack("<ii", 0, len(body)) + body


def _frame(frame: Frame, middle_us: int) -> bytes:
    exposure_us = round(frame.exposure_s * 1e6)
    start_us = middle_us - exposure_us // 2
    span_us = [start_us, start_us + exposure_us]  # given for the frame, then for its exposure
    height, width = frame.image.shape
    grey, corner = 0, [0, 0]
    fields = [start_us, *span_us, *span_us, grey, width, height, *corner, None, exposure_us]
    return _flatbuffer(b"FRME", fields, frame.image.size, frame.image.tobytes())


def _events(batch: EventBatch, end_us: int) -> bytes:
    events = np.zeros(len(batch.x), _EVENT)
    events["t_us"] = batch.offset_us.astype(np.int64) + end_us
    events["x"], events["y"], events["polarity"] = batch.x, batch.y, batch.polarity
    return _flatbuffer(b"EVTS", [None], len(events), events.tobytes())


def _flatbuffer(identifier: bytes, fields: list[int | None], count: int, data: bytes) -> bytes:
    """A size-prefixed FlatBuffer of one table: integers, and in the place of None a vector of `count` items.

    Every field gets 8 bytes, which little-endian readers of any narrower integer read correctly.
    """
    vtable_at, slots = 12, [8 + 8 * index for index in range(len(fields))]
    vtable = struct.pack(f"<{2 + len(slots)}H", 4 + 2 * len(slots), slots[-1] + 8, *slots)
    vtable += bytes(-(vtable_at + len(vtable)) % 8)
    vector_at = slots[-1] + 12  # from the table; its items then start on a multiple of 8
    values = [vector_at - slot if value is None else value for slot, value in zip(slots, fields, strict=True)]
    table = struct.pack(f"<i4x{len(values)}q4xI", len(vtable), *values, count)
    body = struct.pack("<I4s", vtable_at + len(vtable) - 4, identifier) + vtable + table + data
    return struct.pack("<I", len(body)) + body
