"""The messages that we know, and the layout of each one's payload."""

import re
import struct
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import development as mavlink

__all__ = ["KINDS", "EscStatus", "mavlink", "payload_layout"]


class EscStatus:
    """ESC_STATUS, which PX4 sends and pymavlink does not define."""

    id, crc_extra, msgname, unpacker = 291, 10, "ESC_STATUS", struct.Struct("<Q4i4f4fB")
    ordered_fieldnames, lengths = ("time_usec", "rpm", "voltage", "current", "first_index"), (1, 4, 4, 4, 1)


KINDS: dict[int, Any] = {**mavlink.mavlink_map, EscStatus.id: EscStatus}


def payload_layout(kind: Any) -> np.dtype[Any]:
    """For a message of numbers alone. A kernel views a payload through it, and finds pymavlink's names."""
    codes = re.findall(r"(\d*)(\w)", kind.unpacker.format)
    fields = [
        (name, f"<{code}", (int(count),) if count else ())
        for name, (count, code) in zip(kind.ordered_fieldnames, codes, strict=True)
    ]
    return np.dtype((np.record, np.dtype(fields)))
