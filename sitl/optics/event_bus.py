"""An event camera's read-out: it puts the events in order, and loses what it cannot carry."""

from typing import Any

import numpy as np

from sitl.optics.render import pixel_kernel
from spinhold.rotations import Array

MAX_EVENTS_PER_S = 12_000_000
_READOUT_SLICE_US = 1000


@pixel_kernel
def encode_event(t_us: Any, x: Any, y: Any, polarity: Any) -> Any:
    """One event, or an array of them, as integers that are quick to move."""
    return t_us << 32 | y << 16 | x << 1 | polarity


@pixel_kernel
def read_out(codes: Array, span_us: int, width: int, height: int) -> tuple[Array, Array, Array, Array]:
    """The events that the bus can carry, oldest first. An overloaded millisecond loses them evenly."""
    slices = span_us // _READOUT_SLICE_US + 1
    offered, credit = np.zeros(slices, np.int64), np.zeros(slices, np.int64)
    room = np.full(slices, MAX_EVENTS_PER_S // 1_000_000 * _READOUT_SLICE_US)
    room[-1] = MAX_EVENTS_PER_S // 1_000_000 * (span_us % _READOUT_SLICE_US)
    inside = 0
    for code in codes:
        if (code & 0xFFFF) >> 1 < width and code >> 16 & 0xFFFF < height and code >> 32 < span_us:
            codes[np.uint64(inside)] = code
            inside += 1
            offered[np.uint64(code >> 32) // np.uint64(_READOUT_SLICE_US)] += 1
    places, kept = np.zeros(span_us + 1, np.int32), 0
    for code in codes[:inside]:
        part = np.uint64(code >> 32) // np.uint64(_READOUT_SLICE_US)
        credit[part] += room[part]
        carried = int(credit[part] >= offered[part])
        credit[part] -= carried * offered[part]
        codes[np.uint64(kept)] = code
        kept += carried
        places[np.uint64(code >> 32) + np.uint64(1)] += carried
    for t_us in range(span_us):
        places[t_us + 1] += places[t_us]
    ordered = np.empty(kept, np.int64)
    for code in codes[:kept]:
        ordered[np.uint64(places[np.uint64(code >> 32)])] = code
        places[np.uint64(code >> 32)] += 1
    offset_us, polarity = np.empty(kept, np.int32), np.empty(kept, np.int8)
    x, y = np.empty(kept, np.int16), np.empty(kept, np.int16)
    for i in range(kept):
        code = ordered[i]
        offset_us[i], polarity[i] = (code >> 32) - span_us, code & 1
        x[i], y[i] = (code & 0xFFFF) >> 1, code >> 16 & 0xFFFF
    return offset_us, x, y, polarity
