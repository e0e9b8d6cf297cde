"""Imitates a slower companion computer in lockstep.

Lockstep leaves out much of what real time costs. So this does that work too: it sleeps and wakes between
packets, passes packets through a socket and images through shared memory, sends the records to the sidecar,
and has them logged. The simulator runs between the calls, which leaves the caches as cold as a sleep does.
All of it is charged at a multiple of the processor time that it takes here.
"""

import gc
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from companion.config import CompanionConfig
from companion.drivers.ring import SampleRing
from companion.logs import encoded
from companion.results import Decision
from companion.runtime.sidecar.channel import Channel
from mavlink_bridge.link.transport import Transport
from sitl.hosts.cables import TimedCable
from spinhold.samples import CameraSample, ImuSample

_NAP_S = 5e-5


class SlowComputer:
    """The control loop has one core, and the sidecar's odometry and log share another."""

    def __init__(self, factor: float, config: CompanionConfig, log: Callable[[object], None]) -> None:
        self.control_s = self.sidecar_s = 0.0  # all that each has been charged
        self.records: list[object] = []  # on their way to the log
        self._factor, self._log = factor, log
        self._started_s, self._has_exchanged, self._others_s = 0.0, False, _other_threads_s()
        self._owed_s = 0.0  # by the sidecar
        self._cleanup = cleanup = ExitStack()
        self._cable = cleanup.enter_context(closing(TimedCable()))
        self._link = cleanup.enter_context(closing(Transport(self._cable.url)))
        self._near, self._far = (cleanup.enter_context(closing(Channel(end))) for end in socket.socketpair())
        resolution = config.camera.calibration.resolution if config.camera.calibration else (0, 0)
        self._ring = cleanup.enter_context(closing(SampleRing.create(resolution)))
        self._link.write([b"hello"])
        self._cable.read()
        gc.disable()  # as the launcher does; it would be collecting the simulator's objects
        cleanup.callback(gc.enable)

    def wake(self, data: bytes, asleep: bool) -> None:
        """Begin a turn of the control loop, on these bytes."""
        self._cable.write(data)
        self._started_s = time.thread_time()
        if asleep:
            time.sleep(_NAP_S)
        self._link.read(0.0)

    def send(self, packets: list[bytes]) -> float:
        """Returns how far into the turn they left."""
        self._link.write(packets)
        return self._factor * (time.thread_time() - self._started_s)

    def exchange(self) -> None:
        """With the sidecar, as one of a turn's chores."""
        self._has_exchanged = True
        self._send_records()
        self._near.take()

    def finish_turn(self, now_s: float = 0.0) -> float:
        """Returns how long the turn took. Release 0.2 gave it the time, which it no longer needs."""
        cost_s = self._charge()
        self.control_s += cost_s
        if self._has_exchanged:
            self._has_exchanged = False
            self._log_records()
            self._owed_s += self._charge()
        return cost_s

    def look(self, sample: CameraSample) -> None:
        """Begin the sidecar's work on an image."""
        number = self._ring.put(sample)
        self._started_s = time.thread_time()
        time.sleep(_NAP_S)
        self._ring.get(number)

    def finish_look(self) -> tuple[float, float]:
        """Returns how long the image took, and how long the records and the log took since the last one."""
        others_s, self._others_s = self._others_s, _other_threads_s()
        owed_s, self._owed_s = self._owed_s + self._factor * (self._others_s - others_s), 0.0
        cost_s = self._charge()
        self.sidecar_s += cost_s + owed_s
        return cost_s, owed_s

    def close(self) -> None:
        while not self._send_records():
            self._log_records()
        self._log_records()
        self._cleanup.close()

    def _send_records(self) -> bool:
        self._near.put(*self.records)
        self.records.clear()
        return self._near.flush()

    def _log_records(self) -> None:
        for item in self._far.take():
            self._log(item)
            if type(item) is bytes:  # as for the odometry
                encoded.decode(item, (ImuSample, Decision))

    def _charge(self) -> float:
        started_s, self._started_s = self._started_s, time.thread_time()
        return self._factor * (self._started_s - started_s)


def _other_threads_s() -> float:
    """In lockstep, that is the log's."""
    return time.process_time() - time.thread_time()
