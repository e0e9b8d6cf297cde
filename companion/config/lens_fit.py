"""Fits one of our two lens models, of four coefficients each, to an OpenCV model that has more."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.optimize import least_squares

from companion.config.camera import CameraCalibration
from spinhold.errors import InputError
from spinhold.rotations import Array

_MOST_ERROR = 0.002  # RMS, in focal lengths, which is about radians
_MOST_TANGENT = 3.7  # vision looks no further from the optical axis
_NO_TURN = np.zeros(3)


def refitted(
    calibration: CameraCalibration, coefficients: Sequence[float], source: object
) -> CameraCalibration:
    """`calibration` has the pinhole that those coefficients belong to."""
    rays, pixels = _samples(calibration, np.array(coefficients))
    if len(rays) < 100:
        raise InputError(f"{source}: distortion_coefficients: they fold the image over; calibrate again")
    start = np.array([*calibration.focal_px, *calibration.centre_px, 0.0, 0.0, 0.0, 0.0])
    fits = {
        model: least_squares(_misses_px, start, x_scale="jac", args=(model, rays, pixels))
        for model in ("radtan", "equidistant")
    }
    model, best = min(fits.items(), key=lambda item: item[1].cost)
    if (error_px := np.sqrt(2.0 * best.cost / len(rays))) > _MOST_ERROR * calibration.focal_px[0]:
        raise InputError(
            f"{source}: distortion_coefficients: four follow this lens only to {error_px:.1f} pixels; "
            "calibrate it with k3 fixed at 0, or as a fisheye"
        )
    fx, fy, cx, cy, *distortion = best.x.tolist()
    numbers = {"model": model, "focal_px": (fx, fy), "centre_px": (cx, cy), "distortion": tuple(distortion)}
    return calibration.model_copy(update=numbers)


def _samples(calibration: CameraCalibration, coefficients: Array) -> tuple[Array, Array]:
    """Rays and their pixels, outward in each direction until the image ends or the polynomial folds back."""
    tangents = np.tan(np.linspace(0.02, np.arctan(_MOST_TANGENT), 80))
    around = np.linspace(0.0, 2.0 * np.pi, 32, endpoint=False)[:, None]
    rays = np.stack([tangents * np.cos(around), tangents * np.sin(around), np.ones((32, 80))], axis=-1)
    pixels = cv2.projectPoints(rays.reshape(-1, 3), _NO_TURN, _NO_TURN, calibration.matrix, coefficients)[0]
    pixels = pixels.reshape(32, 80, 2)
    outward = np.diff(np.linalg.norm(pixels - calibration.centre_px, axis=-1), prepend=0.0) > 0.0
    inside = ((pixels >= 0.0) & (pixels < calibration.resolution)).all(axis=-1)
    kept = np.logical_and.accumulate(outward & inside, axis=1)
    return rays[kept], pixels[kept]


def _misses_px(numbers: Array, model: str, rays: Array, pixels: Array) -> Array:
    fx, fy, cx, cy = numbers[:4]
    matrix = np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])
    project = cv2.projectPoints if model == "radtan" else cv2.fisheye.projectPoints
    found = project(rays.reshape(-1, 1, 3), _NO_TURN, _NO_TURN, matrix, numbers[4:].copy())[0]
    return (found.reshape(-1, 2) - pixels).ravel()
