"""What the control loop asks of Linux so that it wakes on time. Whatever is refused, it does without."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

PRIORITY = 10  # the shipped service's LimitRTPRIO
_LATENCY_REQUESTS = Path("/dev/cpu_dma_latency")


def set_priority(priority: int) -> bool:
    """Real-time scheduling for the calling thread and none that it starts. 0 makes it ordinary again.

    False if it is refused.
    """
    if sys.platform == "linux":
        policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
        with suppress(OSError):
            os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
            return True
    return False


def stop_collector() -> None:
    """The flight's objects are freed by their counts, so the collector waits until the vehicle is down."""
    settle_memory()
    gc.disable()


def settle_memory() -> None:
    """Once all is loaded: give back what loading has used, and keep the collector away from the rest."""
    gc.collect()
    gc.freeze()
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


class AwakeCores:
    """Keeps idle cores out of the sleep states that are slow to leave. It costs power, so it is for flight.

    The kernel honours the request for as long as its file is open, so it cannot outlive the process.
    """

    def __init__(self) -> None:
        self._request: int | None = None

    def keep(self, awake: bool) -> None:
        if not awake:
            self.close()
        elif self._request is None:
            with suppress(OSError):
                self._request = os.open(_LATENCY_REQUESTS, os.O_WRONLY)
                os.write(self._request, bytes(4))  # the microseconds that waking may take, as an int32

    def close(self) -> None:
        if self._request is not None:
            os.close(self._request)
            self._request = None
