"""A live camera, captured in a process of its own.

The drivers are native code that can block with the GIL held, or abort on a damaged packet. In another
process, neither reaches the control loop, and a camera that comes back is opened again.
"""

import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time

from companion.config import CameraConfig
from companion.drivers.ring import SampleRing
from spinhold.errors import InputError
from spinhold.samples import CameraSample

_REOPEN_AFTER_S = 1.0
_MESSAGE_BYTES = 1 << 16


class Camera:
    """Samples are stamped on `time.monotonic()`'s clock, without the calibration's time shift."""

    def __init__(self, config: CameraConfig, must_open: bool = True) -> None:
        """With `must_open`, wait until the source is open and fits the calibration, or raise InputError."""
        self.problem: str | None = None  # why the camera is down, while it is
        self._config = config
        self._reading = threading.Lock()
        self._closed = threading.Event()
        self._reopen_s = 0.0
        self._ring = SampleRing.create(config.calibration.resolution if config.calibration else (0, 0))
        self._start()
        if not must_open:
            return
        try:
            self._receive()
        except BaseException:
            self.close()
            raise
        if self.problem:
            self.close()
            raise InputError(self.problem)

    def read(self, timeout_s: float) -> CameraSample | None:
        """The next sample, or None after `timeout_s`. A slow reader loses samples."""
        deadline_s = time.monotonic() + timeout_s
        with self._reading:
            while not self._closed.is_set():
                now_s = time.monotonic()
                if self._pipe.fileno() < 0 and now_s >= self._reopen_s:
                    self._start()
                if self._pipe.fileno() < 0:
                    self._closed.wait(min(deadline_s, self._reopen_s) - now_s)
                elif self._poller.poll(1e3 * max(deadline_s - now_s, 0.0)) and (sample := self._receive()):
                    return sample
                if time.monotonic() >= deadline_s:
                    break
        return None

    def close(self) -> None:
        """Safe from any thread, and more than once."""
        self._closed.set()
        self._process.kill()  # wakes a blocked reader
        with self._reading:
            self._stop()
            self._ring.close()

    def _start(self) -> None:
        pipe, far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with far_end:
            pipe.send(pickle.dumps(self._config))
            shared = far_end.fileno(), self._ring.descriptor
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "companion.drivers.capture", *map(str, shared)],
                pass_fds=shared,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._pipe, self._poller = pipe, select.poll()
        self._poller.register(pipe, select.POLLIN)

    def _stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _receive(self) -> CameraSample | None:
        """One message of the capture process: a sample's number, None for "open", or the cause of its end."""
        try:
            message = pickle.loads(self._pipe.recv(_MESSAGE_BYTES))
        except (EOFError, OSError):
            status = self._process.wait()
            message = "no answer" if status == -signal.SIGALRM else f"the driver crashed (status {status})"
        if not isinstance(message, str):
            self.problem = None
            return None if message is None else self._ring.get(message)
        self.problem = f"camera.source: {self._config.source}: {message}"
        self._stop()
        self._reopen_s = time.monotonic() + _REOPEN_AFTER_S
        return None
