"""What `check` says of the companion computer itself."""

import os
from contextlib import suppress
from pathlib import Path

_ISOLATED = Path("/sys/devices/system/cpu/isolated")


def describe_cores() -> str:
    """A TX2 boots with its two Denver cores isolated, and Linux then gives them no work."""
    line = f"computer: Spinhold may use {len(os.sched_getaffinity(0))} cores"
    with suppress(OSError):
        if isolated := _ISOLATED.read_text().strip():
            return f"{line}; the kernel's isolcpus sets {isolated} aside (see docs/tx2.md)"
    return line
