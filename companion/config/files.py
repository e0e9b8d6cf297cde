"""Reads a configuration, and the vehicle and camera files that it names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from companion.config import CompanionConfig
from companion.config.camera import CameraCalibration
from companion.config.kalibr import from_kalibr, kalibr_cameras
from companion.model.vehicle import Vehicle
from spinhold.errors import InputError
from spinhold.settings import MAX_YAML_BYTES, find_file, parse_yaml, read_yaml, validate, with_value
from spinhold.textfile import read_text, user_path

_PATH_KEYS = ("backup_file", "log.folder", "link.signing_key_file")


def load_vehicle(name_or_path: str, beside: Path = Path()) -> Vehicle:
    path = find_file("vehicles", name_or_path, beside)
    return validate(Vehicle, read_yaml(path), path)


def load_camera(name_or_path: str, vehicle: Vehicle, beside: Path = Path()) -> CameraCalibration:
    """A shipped camera, a file in their format, or a Kalibr file as `camchain.yaml#cam1,flu`."""
    name, choice = split_choice(name_or_path)
    path = find_file("cameras", name, beside)
    data = read_any_yaml(path)
    if cameras := kalibr_cameras(data):
        return from_kalibr(cameras, choice, vehicle, path)
    if choice:
        raise InputError(f"{path}: #{choice} is for Kalibr files, and this one has no cam0")
    return validate(CameraCalibration, data, path)


def split_choice(name_or_path: str) -> tuple[str, str]:
    """A camera's file, and the words after its `#`, if any."""
    with_choice = re.fullmatch(r"(.+)#([\w, ]*)", name_or_path)
    return (with_choice[1], with_choice[2]) if with_choice else (name_or_path, "")


def read_any_yaml(path: Path) -> dict[str, Any]:
    """Also one that begins with OpenCV's `%YAML:1.0` line, which is not YAML."""
    data = parse_yaml(re.sub(r"(?im)^[ \t]*%YAML:.*", "", read_text(path, MAX_YAML_BYTES)), path)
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
    return validate(CompanionConfig, data, source, prefix)


def _lookup(data: Any, dotted_key: str) -> Any:
    for part in dotted_key.split("."):
        data = data.get(part) if isinstance(data, Mapping) else None
    return data
