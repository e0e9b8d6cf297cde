"""The floor under any latency here: a process that only sends each datagram back."""

import select
import socket
import subprocess
import sys
import time
from contextlib import closing

from companion.runtime.realtime import PRIORITY, AwakeCores, set_priority
from sitl.hosts.cables import TimedCable

_SAMPLES, _PERIOD_S = 2500, 0.004


def echo_latencies_s() -> list[float]:
    """At the control loop's rate and priority, and timed as its commands are."""
    latencies_s = []
    with closing(TimedCable()) as cable:
        line = [sys.executable, "-P", "-m", __name__, cable.url.rpartition(":")[2]]
        with subprocess.Popen(line, stdin=subprocess.DEVNULL):
            cable.read()
            for _ in range(_SAMPLES):
                time.sleep(_PERIOD_S)
                sent_s = time.time()
                cable.write(b"ping")
                latencies_s.append(cable.read()[0] - sent_s)
            cable.write(b"")
    return latencies_s


def _echo(port: int) -> None:
    set_priority(PRIORITY)
    AwakeCores().keep(True)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.connect(("127.0.0.1", port))
        data = b"ready"
        while data:
            link.send(data)
            data = link.recv(64) if select.select([link], [], [], 10.0)[0] else b""


if __name__ == "__main__":
    _echo(int(sys.argv[1]))
