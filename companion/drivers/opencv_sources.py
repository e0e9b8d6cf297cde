"""Frame cameras through OpenCV: V4L2 devices and GStreamer pipelines."""

import os
import time
from collections.abc import Iterator

import cv2

from companion.drivers.resolution import check_resolution
from companion.drivers.timing import ArrivalClock
from companion.logs.dv import to_grey
from spinhold.errors import InputError
from spinhold.samples import Frame

_V4L2_EXPOSURE_MANUAL = 1
_V4L2_EXPOSURE_UNIT_S = 100e-6
_V4L2_FORMATS = {"mjpeg": "MJPG", "yuyv": "YUYV", "grey": "GREY"}
_MAX_AGE_S = 1.0


def v4l2_samples(
    device: str,
    resolution: tuple[int, int],
    rate_hz: float = 50.0,
    exposure_ms: float | None = None,
    pixel_format: str = "any",
) -> Iterator[Frame | None]:
    if not os.path.exists(device):
        raise InputError("no such device; `v4l2-ctl --list-devices` lists the cameras")
    if not os.access(device, os.R_OK | os.W_OK):
        raise InputError("permission denied; add this user to the group video")
    capture = cv2.VideoCapture(device, cv2.CAP_V4L2)
    if not capture.isOpened():
        raise InputError("not a V4L2 camera, or another program is using it")
    code = cv2.VideoWriter.fourcc(*_V4L2_FORMATS[pixel_format]) if pixel_format != "any" else None
    if code:  # first, as the sizes and rates that are on offer depend on it
        capture.set(cv2.CAP_PROP_FOURCC, code)
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, resolution[0])
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, resolution[1])
    capture.set(cv2.CAP_PROP_FPS, rate_hz)
    if code and capture.get(cv2.CAP_PROP_FOURCC) != code:
        raise InputError(f"it does not give {pixel_format}; `v4l2-ctl --list-formats-ext` lists what it does")
    if exposure_ms is not None:
        manual = capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _V4L2_EXPOSURE_MANUAL)
        if not (
            manual and capture.set(cv2.CAP_PROP_EXPOSURE, round(1e-3 * exposure_ms / _V4L2_EXPOSURE_UNIT_S))
        ):
            raise InputError(
                "it refuses camera.exposure_ms; leave that out, and set the exposure with v4l2-ctl"
            )
    exposure_s = 0.0  # an automatic exposure is not reported
    if capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) == _V4L2_EXPOSURE_MANUAL:
        exposure_s = max(capture.get(cv2.CAP_PROP_EXPOSURE), 0.0) * _V4L2_EXPOSURE_UNIT_S
    return _frames(capture, resolution, exposure_s, host_stamps=True)


def gstreamer_samples(pipeline: str, resolution: tuple[int, int]) -> Iterator[Frame | None]:
    if not cv2.videoio_registry.hasBackend(cv2.CAP_GSTREAMER):
        raise InputError(
            "this OpenCV was built without GStreamer, as pip's builds are; "
            "feed the pipeline to a V4L2 loopback device, or build OpenCV with it (docs/tx2.md)"
        )
    capture = cv2.VideoCapture(pipeline, cv2.CAP_GSTREAMER)
    if not capture.isOpened():
        raise InputError("the pipeline did not start; it must end in appsink, and run under gst-launch-1.0")
    return _frames(capture, resolution, 0.0, host_stamps=False)


def _frames(
    capture: cv2.VideoCapture, resolution: tuple[int, int], exposure_s: float, host_stamps: bool
) -> Iterator[Frame | None]:
    """V4L2 stamps a buffer on the monotonic clock, after the exposure. A pipeline counts from its start."""
    clock = ArrivalClock()
    is_open = False
    while capture.grab():
        arrival_s = time.monotonic()
        stamp_s = capture.get(cv2.CAP_PROP_POS_MSEC) * 1e-3
        if not (host_stamps and 0 <= arrival_s - stamp_s < _MAX_AGE_S):
            clock.observe(stamp_s, arrival_s)
            stamp_s += clock.offset_s
        decoded, image = capture.retrieve()
        if not decoded:
            continue
        check_resolution(image.shape[1::-1], resolution)
        # The first frame only proves the camera: it may have waited in the driver.
        yield Frame(stamp_s - exposure_s / 2, to_grey(image), exposure_s) if is_open else None
        is_open = True
    raise InputError("the camera stopped" if is_open else "the camera gives no frames")
