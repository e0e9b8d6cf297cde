"""The capture process behind `Camera`: opens the source, and sends its samples down a pipe."""

import os
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

import cv2

from companion.config import CameraConfig
from companion.runtime.devices.dv_sources import davis_samples, stream_samples
from companion.runtime.devices.opencv_sources import gstreamer_samples, v4l2_samples
from spinhold.errors import InputError
from spinhold.samples import CameraSample

_OPEN_LIMIT_S = 10
_STALL_LIMIT_S = 3
_QUEUED_SAMPLES = 5
_FORMS = "/dev/videoN, gstreamer:PIPELINE, davis, davis:SERIAL or aedat4:HOST:PORT"


def source_samples(config: CameraConfig) -> Iterator[CameraSample | None]:
    """Yields None once the source is open, then samples, with None whenever there is nothing new."""
    if config.kind == "none" or config.calibration is None:
        raise InputError("camera.kind is none")
    source, resolution = config.source.strip(), config.calibration.resolution
    scheme, _, rest = source.partition(":")
    if scheme.lower() == "davis":
        return davis_samples(rest, config.kind, resolution)
    if scheme.lower() == "aedat4":
        return stream_samples(rest, config.kind, resolution)
    if scheme.lower() != "gstreamer" and not source.startswith("/"):
        raise InputError(f"expected {_FORMS}")
    if config.kind == "events":
        raise InputError("this source gives frames, but camera.kind is events")
    if source.startswith("/"):
        return v4l2_samples(source, resolution, config.rate_hz, config.exposure_ms)
    return gstreamer_samples(rest, resolution)


def _capture(config: CameraConfig, outbox: "queue.Queue[object]") -> None:
    # An unhandled alarm ends this process even while a driver holds the GIL.
    signal.alarm(_OPEN_LIMIT_S)
    samples = source_samples(config)
    try:
        outbox.put(next(samples))
        for sample in samples:
            signal.alarm(_STALL_LIMIT_S)
            if sample is not None:
                _put_newest(outbox, sample)
    finally:
        signal.alarm(_STALL_LIMIT_S)


def _put_newest(outbox: "queue.Queue[object]", message: object) -> None:
    if outbox.qsize() >= _QUEUED_SAMPLES:
        with suppress(queue.Empty):
            outbox.get_nowait()
    outbox.put(message)


def _send(pipe: Connection, outbox: "queue.Queue[object]") -> None:
    """Ends the process, with no driver's destructor run, after the last message or when nobody listens."""
    message = None
    with suppress(OSError):
        while not isinstance(message, str):
            try:
                message = outbox.get(timeout=1.0)
            except queue.Empty:
                if pipe.poll():  # the far end only ever closes
                    break
            else:
                pipe.send(message)
    os._exit(0)


def _main(pipe: Connection) -> None:
    cv2.setNumThreads(0)
    config = pipe.recv()
    outbox: queue.Queue[object] = queue.Queue()
    sender = threading.Thread(target=_send, args=(pipe, outbox))
    sender.start()
    try:
        _capture(config, outbox)
    except Exception as error:
        outbox.put(str(error) if isinstance(error, InputError) else f"{error!r:.200}")
        sender.join()


if __name__ == "__main__":
    _main(Connection(int(sys.argv[1])))
