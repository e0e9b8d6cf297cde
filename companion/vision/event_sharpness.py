"""What taking out the gyro's rotation does to a recording's event frames. It needs no range and no pose."""

from dataclasses import dataclass

import cv2
import numpy as np

from companion.config.camera import CameraCalibration
from companion.vision.events import EventFramer
from spinhold.rotations import Array
from spinhold.samples import EventBatch, ImuSample


@dataclass(slots=True)
class SharpnessPair:
    """One window of events, summed in the undistorted camera's view with and without compensation."""

    t_s: float
    plain: float
    compensated: float
    plain_image: Array  # uint8; both images are on one scale
    compensated_image: Array


def sharpness(counts: Array) -> float:
    """The variance of an image of event counts over its squared mean: it grows as events line up."""
    mean, deviation = cv2.meanStdDev(counts)
    return float((deviation.item() / mean.item()) ** 2) if mean.item() > 0 else 0.0


class SharpnessMeter:
    """Give it a recording's gyro and batches in time order."""

    def __init__(self, calibration: CameraCalibration) -> None:
        self._framer = EventFramer(calibration, calibration.matrix, calibration.resolution)
        self._camera_from_body = np.array(calibration.body_from_camera).T
        self._time_shift_s = calibration.time_shift_s

    def add_imu(self, sample: ImuSample) -> None:
        self._framer.add_gyro(sample.t_s, sample.gyro_rad_s)

    def add_events(self, batch: EventBatch) -> SharpnessPair | None:
        """The window that ends with `batch`; None while there are too few events, or no gyro."""
        self._framer.add_events(batch)
        t_s = batch.t_s + self._time_shift_s
        plain, compensated = (self._framer.counts(t_s, self._camera_from_body, on) for on in (False, True))
        if plain is None or compensated is None:
            return None
        scale = 255.0 / max(float(np.percentile(compensated[::2, ::2], 99.8)), 1e-3)
        plain_image, image = (cv2.convertScaleAbs(counts, alpha=scale) for counts in (plain, compensated))
        return SharpnessPair(t_s, sharpness(plain), sharpness(compensated), plain_image, image)
