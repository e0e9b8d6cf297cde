"""The capture process behind `Camera`: opens the source, and puts its samples in shared memory."""

import math
import os
import pickle
import select
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import cv2

from companion.config import CameraConfig
from companion.drivers.dv_sources import davis_samples, dvxplorer_samples, stream_samples
from companion.drivers.opencv_sources import gstreamer_samples, v4l2_samples
from companion.drivers.ring import SampleRing
from spinhold.errors import InputError
from spinhold.samples import CameraSample

_OPEN_LIMIT_S = 10
_STALL_LIMIT_S, _CHECK_PERIOD_S = 3, 0.25
_CONFIG_BYTES = 1 << 16
_FORMS = "/dev/videoN, gstreamer:PIPELINE, davis[:SERIAL], dvxplorer[:SERIAL] or aedat4:HOST:PORT"


def source_samples(config: CameraConfig) -> Iterator[CameraSample | None]:
    """Yields None once the source is open, then samples, with None whenever there is nothing new."""
    if config.kind == "none" or config.calibration is None:
        raise InputError("camera.kind is none")
    source, resolution = config.source.strip(), config.calibration.resolution
    scheme, _, rest = source.partition(":")
    if scheme.lower() == "davis":
        return davis_samples(rest, config.kind, resolution, config.rate_hz, config.exposure_ms)
    if scheme.lower() == "dvxplorer":
        return dvxplorer_samples(rest, config.kind, resolution)
    if scheme.lower() == "aedat4":
        return stream_samples(rest, config.kind, resolution)
    if scheme.lower() != "gstreamer" and not source.startswith("/"):
        raise InputError(f"expected {_FORMS}")
    if config.kind == "events":
        raise InputError("this source gives frames, but camera.kind is events")
    if source.startswith("/"):
        return v4l2_samples(source, resolution, config.rate_hz, config.exposure_ms, config.pixel_format)
    return gstreamer_samples(rest, resolution)


def _capture(config: CameraConfig, pipe: socket.socket, ring: SampleRing) -> None:
    """Until the source fails or nobody listens."""
    # An unhandled alarm ends this process even while a driver holds the GIL.
    signal.alarm(_OPEN_LIMIT_S)
    checked_s, samples = -math.inf, source_samples(config)
    pipe.send(pickle.dumps(next(samples)))
    for sample in samples:
        if sample is not None:
            with suppress(BlockingIOError):  # the reader is far behind
                pipe.send(pickle.dumps(ring.put(sample)), socket.MSG_DONTWAIT)
        if time.monotonic() - checked_s > _CHECK_PERIOD_S:
            checked_s = time.monotonic()
            signal.alarm(_STALL_LIMIT_S)
            if select.select([pipe], [], [], 0.0)[0]:  # the far end only ever closes
                os._exit(0)


def _main(pipe: socket.socket, ring: SampleRing) -> None:
    """Ends the process with no driver's destructor run, since one can hang."""
    cv2.setNumThreads(0)
    try:
        _capture(pickle.loads(pipe.recv(_CONFIG_BYTES)), pipe, ring)
    except Exception as error:
        signal.alarm(_STALL_LIMIT_S)
        with suppress(OSError):
            pipe.send(pickle.dumps(str(error) if isinstance(error, InputError) else f"{error!r:.200}"))
        os._exit(0)


if __name__ == "__main__":
    _main(socket.socket(fileno=int(sys.argv[1])), SampleRing(int(sys.argv[2])))
