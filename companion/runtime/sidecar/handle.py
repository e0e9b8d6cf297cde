"""The control loop's end of the sidecar. Once that has started, nothing here waits or raises."""

import math
import socket
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from companion.config import CompanionConfig
from companion.results import Estimate, VisionResult
from companion.runtime.sidecar.channel import Alive, Channel, NewLog, Notice, Started, Timing
from mavlink_bridge.link.clock import Clock
from spinhold.errors import InputError
from spinhold.samples import ImuSample

_SILENT_S = 15.0  # closing a log on a dead disk takes up to ten
_START_S = 60.0  # a restart finds its kernels compiled
_RESTART_PERIOD_S, _CLOSE_S = 10.0, 15.0
_TIMING_PERIOD_S = 0.1
_MAX_WAITING = 30_000  # records, should the exchanges fail


class Sidecar:
    """The `Companion`'s vision source and recorder. If it ends or hangs, it is started again."""

    def __init__(self, config: CompanionConfig) -> None:
        """Wait until vision is compiled and the camera is open, or raise an InputError that says why not."""
        self.has_seen = False
        self.starts = 0  # each begins a log
        # Encoding a batch costs less than encoding each record as it comes.
        self._records: deque[object] = deque(maxlen=_MAX_WAITING)
        self.record = self._records.append
        self._config = config
        self._notices: deque[str] = deque(maxlen=8)
        self._epoch_base = self._epoch = 0
        self._timed_s = self._restarted_s = -math.inf
        self._heard_s = math.inf  # until it has started
        # Starting a process waits for the disk. This thread is made now, so it keeps an ordinary priority.
        self._starter = ThreadPoolExecutor(1)
        self._start(again=False)
        try:
            self._await_start()
        except BaseException:
            _end(self._process)
            self.close()
            raise

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None:
        """Both reach the odometry as records."""

    def take_problem(self) -> str:
        return self._notices.popleft() if self._notices else ""

    def begin_log(self) -> None:
        self.record(NewLog())

    def exchange(self, clock: Clock, now_s: float) -> list[VisionResult]:
        """Send the records so far, and take the odometry's results."""
        channel = self._channel
        if now_s - self._timed_s >= _TIMING_PERIOD_S and channel.is_open:
            self._timed_s = now_s
            channel.put(Timing(clock.offset_s if clock.synchronised else math.nan))
        self._put_records()
        channel.flush()
        results = [item for item in channel.take() if self._hear(item, now_s)]
        self._heard_s = min(self._heard_s, now_s + _START_S)
        if not channel.is_open or now_s - self._heard_s > _SILENT_S:
            self._revive(now_s)
        return results

    def close(self) -> None:
        """The sidecar finishes its log when the channel closes."""
        deadline_s = time.monotonic() + _CLOSE_S
        self._put_records()
        while not self._channel.flush() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        self._channel.close()
        self._starter.shutdown()
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.result().wait(max(deadline_s - time.monotonic(), 0.0))
        _end(self._process)

    def _put_records(self) -> None:
        self._channel.put(*self._records)
        self._records.clear()

    def _start(self, again: bool) -> None:
        near, far = socket.socketpair()
        self._channel = Channel(near)
        self._channel.put((self._config, again))
        self._process = self._starter.submit(_spawn, far)
        self.starts += 1

    def _await_start(self) -> None:
        while self._channel.is_open:
            items = self._channel.take(None if self._channel.flush() else 0.01)
            for item in items:
                self._hear(item, math.inf)
            if started := next((item for item in items if isinstance(item, Started)), None):
                if started.refusal:
                    raise InputError(started.refusal)
                return
        status = self._process.exception() or f"status {self._process.result().wait()}"
        raise InputError(f"the process of vision and the log did not start: {status}")

    def _hear(self, item: object, now_s: float) -> bool:
        """True for a result of the odometry, whose epoch is made to count on from the last process's."""
        self._heard_s = now_s
        match item:
            case VisionResult():
                self._epoch = item.epoch = item.epoch + self._epoch_base
                return True
            case Notice():
                self._notices.append(item.text)
            case Alive():
                self.has_seen |= item.has_seen
        return False

    def _revive(self, now_s: float) -> None:
        """At once the first time, and then no faster than a crash loop can be borne."""
        if now_s - self._restarted_s < _RESTART_PERIOD_S:
            return
        self._notices.append("vision and log stopped: restarting")
        self._restarted_s, self._heard_s, self._epoch_base = now_s, math.inf, self._epoch + 1
        old = self._channel
        old.close()
        self._starter.submit(_end, self._process)
        with suppress(OSError):  # out of descriptors: the closed channel brings us back here
            self._start(again=True)
            self._channel.lost = old.lost


def _end(process: "Future[subprocess.Popen[bytes]]") -> None:
    with suppress(OSError, subprocess.TimeoutExpired):  # it never started; it is stuck on the disk
        process.result().kill()
        process.result().wait(1.0)


def _spawn(far: socket.socket) -> "subprocess.Popen[bytes]":
    """On a failure too, `far` is closed here, which closes the channel."""
    with far:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "companion.runtime.sidecar.process", str(far.fileno())],
            pass_fds=[far.fileno()],
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # a Ctrl-C in flight must not reach it
        )
