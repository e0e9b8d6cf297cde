"""The control loop's end of the sidecar. Once that has started, nothing here waits or raises."""

import math
import socket
import subprocess
import sys
import time
from collections import deque

from companion.config import CompanionConfig
from companion.results import Estimate, VisionResult
from companion.sidecar.channel import Channel, FirstImage, NewLog, Notice, Started, Timing
from mavlink_bridge.clock import Clock
from spinhold.errors import InputError
from spinhold.samples import ImuSample

_RESTART_AFTER_S, _CLOSE_S = 2.0, 15.0
_TIMING_PERIOD_S = 0.1


class Sidecar:
    """To the `Companion` it is both the sight and the recorder. If the process ends, it is started again."""

    def __init__(self, config: CompanionConfig) -> None:
        """Wait until vision is compiled and the camera is open, or raise an InputError that says why not."""
        self.has_seen = False
        self._config = config
        self._notices: deque[str] = deque(maxlen=8)
        self._epoch_base = self._epoch = 0
        self._timed_s, self._restart_s = -math.inf, math.inf
        self._start(again=False)
        try:
            self._await_start()
        except BaseException:
            self._process.kill()
            self.close()
            raise

    def record(self, item: object) -> None:
        self._channel.put(item)

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None:
        """Both reach the odometry as records."""

    def take_problem(self) -> str:
        return self._notices.popleft() if self._notices else ""

    def begin_log(self, keep_last: bool) -> None:
        self._channel.put(NewLog(keep_last))

    def exchange(self, clock: Clock, now_s: float) -> list[VisionResult]:
        """Send the records so far, and take the odometry's results."""
        channel = self._channel
        if not channel.is_open:
            self._revive(now_s)
            return []
        if now_s - self._timed_s >= _TIMING_PERIOD_S:
            self._timed_s = now_s
            channel.put(Timing(clock.offset_s if clock.synchronised else math.nan))
        channel.flush()
        return [item for item in channel.take() if self._hear(item)]

    def close(self) -> None:
        """The sidecar finishes its log when the channel closes."""
        deadline_s = time.monotonic() + _CLOSE_S
        while not self._channel.flush() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        self._channel.close()
        try:
            self._process.wait(max(deadline_s - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _start(self, again: bool) -> None:
        near, far = socket.socketpair()
        self._channel = Channel(near)
        with far:  # closed on a failure too, which closes the channel
            self._channel.put((self._config, again))
            self._channel.flush()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "companion.sidecar.process", str(far.fileno())],
                pass_fds=[far.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # a Ctrl-C in flight must not reach it
            )

    def _await_start(self) -> None:
        while self._channel.is_open:
            items = self._channel.take(None if self._channel.flush() else 0.01)
            for item in items:
                self._hear(item)
            if started := next((item for item in items if isinstance(item, Started)), None):
                if started.refusal:
                    raise InputError(started.refusal)
                return
        raise InputError(f"the vision and log process ended at its start (status {self._process.wait()})")

    def _hear(self, item: object) -> bool:
        """True for a result of the odometry, whose epoch is made to count on from the last process's."""
        if isinstance(item, VisionResult):
            self._epoch = item.epoch = item.epoch + self._epoch_base
            return True
        if isinstance(item, Notice):
            self._notices.append(item.text)
        self.has_seen |= isinstance(item, FirstImage)
        return False

    def _revive(self, now_s: float) -> None:
        if self._restart_s == math.inf:
            self._restart_s, self._epoch_base = now_s + _RESTART_AFTER_S, self._epoch + 1
            self._notices.append("vision and log stopped: restarting")
            self._process.kill()
        elif now_s >= self._restart_s and self._process.poll() is not None:
            self._restart_s = math.inf
            self._channel.close()
            try:
                self._start(again=True)
            except OSError:
                self._channel.close()
