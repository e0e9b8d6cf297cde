"""Turns a ROS `camera_info` or an OpenCV calibration into a `CameraCalibration`.

Those describe the lens alone, so the mount is given in words.
"""

import re
from collections.abc import Mapping
from typing import Any, Literal, Self
from xml.etree import ElementTree

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from companion.config.camera import CameraCalibration
from spinhold.errors import InputError
from spinhold.settings import Settings, validate

# What each tool calls them, in lower case and with no underscores.
_NAMES = {
    "camera_matrix": ("cameramatrix", "k", "mtx"),
    "distortion_coefficients": ("distortioncoefficients", "distcoeffs", "distcoeff", "d", "dist"),
    "image_width": ("imagewidth", "width"),
    "image_height": ("imageheight", "height"),
    "distortion_model": ("distortionmodel",),
    "fisheye_model": ("fisheyemodel", "usefisheyemodel"),
}
_AHEAD = {"forward": (1, 0, 0), "right": (0, 1, 0), "back": (-1, 0, 0), "left": (0, -1, 0)}
_WAYS = _AHEAD | {"down": (0, 0, 1), "up": (0, 0, -1)}
_UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_TOP = re.compile(rf"top[ -]+({'|'.join(_AHEAD)})")
_STEP = re.compile(rf"(\d+\.?\d*|\.\d+) *({'|'.join(_UNITS_M)}) +({'|'.join(_WAYS)})")
_EXAMPLE = "#top forward, 4 cm back, 5 cm down"


class _Lens(Settings):
    camera_matrix: tuple[float, ...]
    distortion_coefficients: tuple[float, ...]
    image_width: PositiveInt
    image_height: PositiveInt
    distortion_model: Literal["plumb_bob", "rational_polynomial", "equidistant", "fisheye", ""] = ""
    fisheye_model: int | None = Field(None, ge=0, le=1)

    @property
    def is_fisheye(self) -> bool:
        return self.distortion_model in ("equidistant", "fisheye") or bool(self.fisheye_model)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        matrix, count = self.camera_matrix, len(self.distortion_coefficients)
        if len(matrix) != 9 or (matrix[3], *matrix[6:]) != (0, 0, 0, 1) or min(matrix[0], matrix[4]) <= 0:
            raise ValueError("camera_matrix: expected fx, 0, cx, 0, fy, cy, 0, 0, 1")
        if abs(matrix[1]) > 1e-3 * matrix[0]:
            raise ValueError("camera_matrix: it has a skew; calibrate with that fixed at 0")
        if count not in ((4,) if self.is_fisheye else (0, 4, 5, 8, 12, 14)):
            raise ValueError(f"distortion_coefficients: this model cannot have {count} of them")
        if count == 4 and not self.distortion_model and self.fisheye_model is None:
            raise ValueError(
                "four coefficients fit either lens; add distortion_model, plumb_bob or equidistant"
            )
        return self


def lens_keys(data: Mapping[Any, Any]) -> dict[str, Any]:
    """By ROS's names; none if the file is not of this kind. Other keys are left out."""
    plain = {str(key).lower().replace("_", ""): value for key, value in data.items()}
    found = {name: plain[each] for name, names in _NAMES.items() for each in names if each in plain}
    return found if "camera_matrix" in found else {}


def parse_opencv_xml(text: str, source: object) -> dict[str, Any]:
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: line {error.position[0]}: not valid XML") from None
    return {
        each.tag: (each.text or "").strip() if (data := each.findtext("data")) is None else data.split()
        for each in root
    }


def from_lens(keys: Mapping[str, Any], mount: str, source: object) -> CameraCalibration:
    flat = {name: _flat(value) for name, value in keys.items()}
    lens = validate(_Lens, flat, source)
    fx, _, cx, _, fy, cy, *_ = lens.camera_matrix
    distortion = (*lens.distortion_coefficients, 0.0, 0.0, 0.0, 0.0)
    numbers = {
        "resolution": (lens.image_width, lens.image_height),
        "focal_px": (fx, fy),
        "centre_px": (cx, cy),
        "model": "equidistant" if lens.is_fisheye else "radtan",
        "distortion": distortion[:4],
    }
    calibration = validate(CameraCalibration, numbers | _mounted(mount, source), source)
    if not any(distortion[4:]):
        return calibration
    from companion.config.lens_fit import refitted  # which is slow to import

    return refitted(calibration, lens.distortion_coefficients, source)


def _flat(value: Any) -> Any:
    """A matrix is under `data`, or in rows."""
    value = value.get("data", value) if isinstance(value, dict) else value
    if isinstance(value, list):
        return [number for row in value for number in (row if isinstance(row, list) else [row])]
    return int(value) if isinstance(value, bool) else value


def _mounted(words: str, source: object) -> dict[str, Any]:
    """It looks straight down. The words say where the image's top faces, and then where the camera sits."""
    first, *rest = (phrase.strip() for phrase in words.lower().split(","))
    if not (top := _TOP.fullmatch(first)):
        raise InputError(f"{source}: say how the camera is mounted after the file's name, as in `{_EXAMPLE}`")
    position_m = np.zeros(3)
    for phrase in rest:
        if not (step := _STEP.fullmatch(phrase)):
            raise InputError(f"{source}: expected a distance such as `5 cm down`, not {phrase!r:.40}")
        position_m += float(step[1]) * _UNITS_M[step[2]] * np.array(_WAYS[step[3]])
    below, axis = -np.array(_AHEAD[top[1]]), np.array(_WAYS["down"])
    rotation = np.column_stack([np.cross(below, axis), below, axis])
    return {"body_from_camera": rotation.tolist(), "position_m": position_m.tolist()}
