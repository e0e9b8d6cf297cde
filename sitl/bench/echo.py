"""The floor under any latency or processor time here: a process that only sends each datagram back."""

import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from companion.runtime.realtime import PRIORITY, AwakeCores, set_priority
from sitl.hosts.cables import TimedCable

_SAMPLES, _PERIOD_S = 2500, 0.004


@contextmanager
def _echoing() -> Iterator[tuple[TimedCable, int]]:
    """The cable to an echo at the control loop's priority, and its process id."""
    with closing(TimedCable()) as cable:
        line = [sys.executable, "-P", "-m", __name__, cable.url.rpartition(":")[2]]
        with subprocess.Popen(line, stdin=subprocess.DEVNULL) as process:
            cable.read()
            try:
                yield cable, process.pid
            finally:
                cable.write(b"")


def echo_latencies_s() -> list[float]:
    """At the control loop's rate, and timed as its commands are."""
    latencies_s = []
    with _echoing() as (cable, _):
        for _ in range(_SAMPLES):
            time.sleep(_PERIOD_S)
            sent_s = time.time()
            cable.write(b"ping")
            latencies_s.append(cable.read()[0] - sent_s)
    return latencies_s


def echo_cpu_s_per_s(packets: list[tuple[float, bytes]]) -> float:
    """For these packets, each sent at its own time."""
    with _echoing() as (cable, pid):
        epoch_s, started_s = time.monotonic() - packets[0][0], cpu_s([Path(f"/proc/{pid}")])
        for t_s, packet in packets:
            while select.select([cable], [], [], max(epoch_s + t_s - time.monotonic(), 0.0))[0]:
                cable.read()
            cable.write(packet)
        return (cpu_s([Path(f"/proc/{pid}")]) - started_s) / (packets[-1][0] - packets[0][0])


def cpu_s(processes: list[Path]) -> float:
    """Of all the threads of these folders of /proc."""
    threads = (path for process in processes for path in process.glob("task/*/schedstat"))
    return 1e-9 * sum(int(path.read_text().split()[0]) for path in threads)


def _echo(port: int) -> None:
    set_priority(PRIORITY)
    AwakeCores().keep(True)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.connect(("127.0.0.1", port))
        data = b"ready"
        while data:
            link.send(data)
            data = link.recv(65536) if select.select([link], [], [], 10.0)[0] else b""


if __name__ == "__main__":
    _echo(int(sys.argv[1]))
