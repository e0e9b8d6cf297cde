"""Reads a configuration, and the vehicle and camera files that it names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.config.kalibr import from_kalibr, kalibr_cameras
from companion.config.lens_files import from_lens, lens_keys, parse_opencv_xml
from companion.config.plugin_classes import plugin_classes
from companion.model.vehicle import Vehicle
from spinhold.errors import InputError
from spinhold.settings import find_file, parse_yaml, read_yaml, validate, with_value
from spinhold.textfile import read_text, user_path

_MAX_CALIBRATION_BYTES = 512 << 10  # OpenCV's may hold every corner that it saw
_PATH_KEYS = ("backup_file", "log.folder", "link.signing_key_file")


def load_vehicle(name_or_path: str, beside: Path = Path()) -> Vehicle:
    path = find_file("vehicles", name_or_path, beside)
    return validate(Vehicle, read_yaml(path), path)


def load_camera(name_or_path: str, vehicle: Vehicle, beside: Path = Path()) -> CameraCalibration:
    """A shipped camera, a file in their format, or another tool's file with what that leaves open.

    That is `camchain.yaml#cam1,flu` for Kalibr's, and `ost.yaml#top forward` for ROS's or OpenCV's.
    """
    name, choice = split_choice(name_or_path)
    path = find_file("cameras", name, beside)
    data = read_any_yaml(path)
    if cameras := kalibr_cameras(data):
        return from_kalibr(cameras, choice, vehicle, path)
    if keys := lens_keys(data):
        return from_lens(keys, choice, path)
    if choice:
        cause = "Kalibr files, and this one has no cam0"
        if choice.strip().lower().startswith("top"):
            cause = "ROS and OpenCV files, and this one has no camera_matrix"
        raise InputError(f"{path}: #{choice} is for {cause}")
    return validate(CameraCalibration, data, path)


def split_choice(name_or_path: str) -> tuple[str, str]:
    """A camera's file, and the words after its `#`, if any."""
    with_choice = re.fullmatch(r"(?i)(.+)#([\w, ]*| *top[ -][\w,. -]*)", name_or_path)
    return (with_choice[1], with_choice[2]) if with_choice else (name_or_path, "")


def read_any_yaml(path: Path) -> dict[str, Any]:
    """Also what OpenCV writes, as XML or with marks that are not YAML, and what ROS echoes of a topic."""
    text = read_text(path, _MAX_CALIBRATION_BYTES)
    if text.lstrip().startswith("<"):
        return parse_opencv_xml(text, path)
    data = parse_yaml(re.sub(r"(?im)^[ \t]*%YAML:.*|!!opencv-[\w-]+|^---\s*\Z", "", text), path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected `key: value` lines")
    return data


def load_config(path: Path) -> CompanionConfig:
    return build_config(read_yaml(path), path, path.parent)


def build_config(data: Mapping[str, Any], source: object, beside: Path, prefix: str = "") -> CompanionConfig:
    """Validate `data`, reading the files that it names relative to the folder `beside`."""
    vehicle = data.get("vehicle")
    if isinstance(vehicle, Mapping):
        vehicle = validate(Vehicle, vehicle, source, prefix + "vehicle.")
    key = "vehicle"
    try:
        if isinstance(vehicle, str):
            vehicle = load_vehicle(vehicle, beside)
            data = {**data, "vehicle": vehicle}
        key = "camera.calibration"
        if isinstance(name := _lookup(data, key), str) and isinstance(vehicle, Vehicle):
            data = with_value(data, key, load_camera(name, vehicle, beside))
    except InputError as error:
        raise InputError(f"{source}: {prefix}{key}: {error}") from None
    for key in _PATH_KEYS:
        if isinstance(value := _lookup(data, key), str):
            data = with_value(data, key, str(beside / user_path(value)))
    config = validate(CompanionConfig, data, source, prefix)
    plugin_classes(config.plugins, f"{source}: {prefix}plugins.")
    return config


def _lookup(data: Any, dotted_key: str) -> Any:
    for part in dotted_key.split("."):
        data = data.get(part) if isinstance(data, Mapping) else None
    return data
