"""dv-processing's types as our samples, on its versions 1.7 and 2.

dv stamps in Unix microseconds. Each function takes `origin_us`, the stamp that becomes `t_s` = 0.
"""

from typing import Any

import cv2
import numpy as np

from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.samples import EventBatch, Frame, ImuSample


def to_grey(image: Array) -> Array:
    """A new 8-bit grey image from a grey, BGR or BGRA one of 8 or 16 bits."""
    if image.dtype == np.uint16:
        image = (image >> (_depth_bits(image) - 8)).astype(np.uint8)
    if image.ndim == 3 and image.shape[2] >= 3:
        return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY if image.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)
    return np.array(image if image.ndim == 2 else image[:, :, 0], dtype=np.uint8, order="C")


def _depth_bits(image: Array) -> int:
    """A sensor of 10, 12 or 14 bits may fill the low bits of 16, or the high ones."""
    used = int(np.bitwise_or.reduce(image, axis=None))
    return max(10, used.bit_length() + used.bit_length() % 2) if used & 0xF or used < 1024 else 16


def to_frame(frame: Any, origin_us: int = 0) -> Frame:
    """dv stamps the start of the exposure, and we its middle."""
    exposure_s = max(frame.exposure.total_seconds(), 0.0)
    return Frame((frame.timestamp - origin_us) * 1e-6 + exposure_s / 2, to_grey(frame.image), exposure_s)


def to_event_batch(events: Array, origin_us: int = 0, end_us: int | None = None) -> EventBatch:
    """From `EventStore.numpy()` or a slice of it. The batch ends at `end_us`, or else at its last event."""
    if end_us is None:
        end_us = int(events["timestamp"][-1])
    return EventBatch(
        (end_us - origin_us) * 1e-6,
        np.minimum(np.maximum(events["timestamp"] - end_us, -(2**31)), 0).astype(np.int32),
        events["x"].astype(np.int16),
        events["y"].astype(np.int16),
        events["polarity"].astype(np.int8),
    )


def to_imu_sample(imu: Any, origin_us: int = 0) -> ImuSample:
    """From dv's degrees a second and g. The axes stay those of the camera's own IMU."""
    return ImuSample(
        (imu.timestamp - origin_us) * 1e-6,
        np.radians([imu.gyroscopeX, imu.gyroscopeY, imu.gyroscopeZ]),
        GRAVITY_MPS2 * np.array([imu.accelerometerX, imu.accelerometerY, imu.accelerometerZ]),
    )
