"""Cameras through dv-processing: a DAVIS or a DVXplorer on USB, and AEDAT4 network streams."""

import math
import socket
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import dv_processing as dv
import numpy as np

from companion.config import CameraKind
from companion.drivers.resolution import check_resolution
from companion.drivers.timing import ArrivalClock
from companion.logs.dv import to_event_batch, to_frame
from companion.logs.event_batcher import EventBatcher
from spinhold.errors import InputError
from spinhold.samples import CameraSample

_POLL_S, _QUIET_S = 0.003, 0.016  # dv has no blocking read, and at 50 Hz nothing comes soon after a sample
_PACKETS_A_POLL = 100
_MAX_CLOCK_ERROR_S = 5.0


def stream_samples(
    address: str, kind: CameraKind, resolution: tuple[int, int]
) -> Iterator[CameraSample | None]:
    """The sender stamps in Unix time, so it must share this computer's clock."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError("expected aedat4:HOST:PORT")
    try:
        reader = dv.io.NetworkReader(socket.gethostbyname(host), int(port))
    except Exception as error:  # dv raises whichever type its C++ exception maps to
        raise InputError(f"no AEDAT4 stream there: {_cause(error)}") from None
    for sample in _samples(reader, kind, resolution, lambda: time.monotonic() - time.time()):
        if sample and abs(age_s := time.monotonic() - sample.t_s) > _MAX_CLOCK_ERROR_S:
            raise InputError(f"its timestamps are {abs(age_s):.0f} s from this computer's Unix time")
        yield sample


def davis_samples(
    serial: str,
    kind: CameraKind,
    resolution: tuple[int, int],
    rate_hz: float = 50.0,
    exposure_ms: float | None = None,
) -> Iterator[CameraSample | None]:
    exposure = None if exposure_ms is None else timedelta(milliseconds=exposure_ms)
    opener = partial(_open_davis, serial, kind, timedelta(seconds=1.0 / rate_hz), exposure)
    return _usb_samples("DAVIS", opener, kind, resolution)


def dvxplorer_samples(
    serial: str, kind: CameraKind, resolution: tuple[int, int]
) -> Iterator[CameraSample | None]:
    return _usb_samples("DVXplorer", partial(_open_dvxplorer, serial), kind, resolution)


def _usb_samples(
    model: str, opener: Callable[[], Any], kind: CameraKind, resolution: tuple[int, int]
) -> Iterator[CameraSample | None]:
    """The camera's crystal drifts, so its clock is followed by the arrivals of its steady IMU packets."""
    try:
        camera = opener()
    except Exception as error:
        raise InputError(
            f"no {model} could be opened; check the cable and udev rule: {_cause(error)}"
        ) from None
    clock = ArrivalClock()

    def host_minus_camera_s() -> float:
        while packet := camera.getNextImuBatch():
            clock.observe(packet[len(packet) - 1].timestamp * 1e-6, time.monotonic())
        return clock.offset_s if math.isfinite(clock.offset_s) else time.monotonic() - time.time()

    return _samples(camera, kind, resolution, host_minus_camera_s)


def _open_davis(serial: str, kind: CameraKind, interval: timedelta, exposure: timedelta | None) -> Any:
    if not hasattr(dv.io, "camera"):
        return _open_davis_1_7(serial, kind, interval, exposure)
    camera = dv.io.camera.DAVIS(serial) if serial else dv.io.camera.DAVIS()
    camera.setEventsRunning(kind == "events")
    camera.setFramesRunning(kind == "frames")
    camera.setFrameInterval(interval)
    if exposure:
        camera.setAutoExposure(False)
        camera.setExposureDuration(exposure)
    return camera


def _open_davis_1_7(serial: str, kind: CameraKind, interval: timedelta, exposure: timedelta | None) -> Any:
    capture = dv.io.CameraCapture
    camera, modes = capture(_name_1_7("DAVIS", serial), capture.CameraType.DAVIS), capture.DavisReadoutMode
    camera.setDavisReadoutMode(modes.EventsOnly if kind == "events" else modes.FramesOnly)
    camera.setDavisFrameInterval(interval)
    if exposure and not camera.setDavisExposureDuration(exposure):
        raise InputError("it refuses camera.exposure_ms")
    return camera


def _open_dvxplorer(serial: str) -> Any:
    """Each of its models has a class of its own, which dv chooses."""
    if not hasattr(dv.io, "camera"):
        return dv.io.CameraCapture(_name_1_7("DVXplorer", serial), dv.io.CameraCapture.CameraType.DVS)
    found = {f"{each.cameraModel.name}_{each.serialNumber}": each for each in dv.io.camera.discover()}
    return dv.io.camera.open(found[_choose(list(found), "DVXPLORER", serial)])


def _name_1_7(model: str, serial: str) -> str:
    """This version opens a camera by its name."""
    return _choose(dv.io.discoverDevices(), model, serial)


def _choose(names: list[str], model: str, serial: str) -> str:
    """Each name is MODEL_SERIAL."""
    for name in names:
        if name.startswith(model) and (not serial or name.endswith(f"_{serial}")):
            return name
    raise InputError(f"found {', '.join(names) or 'none'}")


def _samples(
    source: Any, kind: CameraKind, resolution: tuple[int, int], host_minus_source_s: Callable[[], float]
) -> Iterator[CameraSample | None]:
    if not (source.isEventStreamAvailable() if kind == "events" else source.isFrameStreamAvailable()):
        raise InputError(f"it gives no {kind}, but camera.kind is {kind}")
    check_resolution(
        source.getEventResolution() if kind == "events" else source.getFrameResolution(), resolution
    )
    yield None
    batcher = EventBatcher()
    is_running = getattr(source, "isRunningAny", None) or source.isRunning
    sampled_s = -math.inf
    while is_running():
        origin_us = round(-1e6 * host_minus_source_s())
        sample: CameraSample | None = None
        if kind == "events":
            sample = _next_events(source, batcher, resolution, origin_us)
        elif (frame := source.getNextFrame()) is not None:
            sample = to_frame(frame, origin_us)
            check_resolution(sample.image.shape[::-1], resolution)
        yield sample
        if sample is None:
            time.sleep(max(_POLL_S, sampled_s + _QUIET_S - time.monotonic()))
        else:
            sampled_s = time.monotonic()
    raise InputError("disconnected")


def _next_events(
    source: Any, batcher: EventBatcher, resolution: tuple[int, int], origin_us: int
) -> CameraSample | None:
    for _ in range(_PACKETS_A_POLL):
        if (packet := source.getNextEventBatch()) is None:
            break
        if not packet.isEmpty():
            batcher.add(packet.numpy(), time.monotonic())
    if (events := batcher.take(time.monotonic())) is None:
        return None
    batch = to_event_batch(events, origin_us)
    # Compiled code indexes images with these. Read as unsigned, a negative one is too large.
    if batch.x.view(np.uint16).max() >= resolution[0] or batch.y.view(np.uint16).max() >= resolution[1]:
        raise InputError(f"it gives events outside its {resolution[0]}x{resolution[1]} pixels")
    return batch


def _cause(error: Exception) -> str:
    """dv's messages carry a C++ location and a stack trace."""
    message = str(error).partition("Stacktrace")[0].strip()
    return message.splitlines()[-1].partition(" [")[0][:200] if message else type(error).__name__
