"""A folder in the layout of the EuRoC dataset, with an optional range file of our own."""

import heapq
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
import yaml
from pydantic import BaseModel, Field, ValidationError

from companion.config.camera import CameraCalibration
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.samples import Frame, ImuSample, RangeSample
from spinhold.textfile import read_text

_FIRST_SAMPLES = 200  # of the IMU, that tell which way is up
_MAX_LINE = 1000
# For each IMU axis that may point down: the vehicle's forward, right and down, in the IMU's axes.
_BODY_FROM_IMU = {
    "z down": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "z up": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "x down": ((0, 0, 1), (0, -1, 0), (1, 0, 0)),
    "x up": ((0, 0, 1), (0, 1, 0), (-1, 0, 0)),
    "y down": ((0, 0, 1), (1, 0, 0), (0, 1, 0)),
    "y up": ((0, 0, 1), (-1, 0, 0), (0, -1, 0)),
}


class _Matrix(BaseModel):
    data: list[float] = Field(min_length=16, max_length=16)


class _Sensor(BaseModel):
    T_BS: _Matrix  # the dataset's body from the sensor


class _Camera(_Sensor):
    resolution: tuple[int, int]
    intrinsics: tuple[float, float, float, float]
    camera_model: Literal["pinhole"] = "pinhole"
    distortion_model: Literal["radial-tangential", "radtan", "equidistant"] = "radtan"
    distortion_coefficients: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)


_IMU_COLUMNS = [f"{kind}_{axis}" for kind in "wa" for axis in "xyz"]


def euroc_folder(path: Path) -> Path | None:
    """The `mav0` that this is or holds."""
    holds = (
        folder for folder in (path / "mav0", path) if (folder / "imu0").is_dir() or (folder / "cam0").is_dir()
    )
    return next(holds, None)


def read_euroc(recording: Recording, folder: Path) -> Iterator[Item]:
    recording.format = "EuRoC folder"
    body_from_imu = _find_axes(folder, recording)
    recording.calibration = _calibration(folder, body_from_imu, recording)
    samples = (
        ImuSample(t_s, *_turned(body_from_imu, values))
        for t_s, values in _numbers(folder / "imu0", 6, recording)
    )
    ranges = (
        RangeSample(t_s, range_m if 0.0 < (range_m := values.item()) < math.inf else math.nan)
        for t_s, values in _numbers(folder / "range0", 1, recording)
    )
    streams: tuple[Iterator[ImuSample | RangeSample | Frame], ...] = (
        samples,
        ranges,
        _frames(folder / "cam0", recording),
    )
    yield from heapq.merge(*streams, key=lambda item: item.t_s)


def _turned(body_from_imu: Array, values: Array) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore"):  # a sample that is not finite is reported later
        return body_from_imu @ values[:3], body_from_imu @ values[3:]


def _rows(folder: Path, width: int, recording: Recording) -> Iterator[tuple[float, list[str], str]]:
    """Each line's time, its next `width` fields, and its place."""
    if not folder.is_dir():
        return
    name, last_s = f"{folder.name}/data.csv", -math.inf
    order: list[int] = []  # of the columns, by the header
    try:
        with (folder / "data.csv").open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                cells = _cells(line[:_MAX_LINE])
                if last_s == -math.inf and (named := _column_order(cells, width)):
                    order = named
                    continue
                stamp, *fields = [cells[n] for n in order] if len(cells) == len(order) else cells
                if (
                    stamp.startswith("#")
                    or not (stamp or any(fields))
                    or (number == 1 and stamp[:1].isalpha())
                ):
                    continue
                place = f"{name}: line {number}"
                if not (stamp.isascii() and stamp.isdigit() and len(stamp) < 20 and len(fields) >= width):
                    recording.problems.add(
                        f"expected whole nanoseconds and {width} more, with commas; skipped", place
                    )
                elif order and any(cells[len(order) :]):
                    recording.problems.add("more columns than the header names; skipped", place)
                elif (t_s := int(stamp) / 10**9) > last_s + 3600.0 > -math.inf:
                    recording.problems.add("a time that is over an hour ahead; skipped", place)
                else:
                    last_s = t_s
                    yield t_s, fields[:width], place
        if last_s == -math.inf:
            recording.problems.add("no samples in it", name)
    except OSError as error:
        recording.problems.add(str(error.strerror), name)


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t" if mark in line.strip() and f",{mark}" not in line), ",")
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _column_order(cells: list[str], width: int) -> list[int]:
    """The time's column, then the IMU's by their usual names, then the rest. Empty if this is no header."""
    names = [cell.lstrip("# ").partition(" ")[0].lower().replace("_rs_s_", "_") for cell in cells]
    if "timestamp" not in names or len(names) <= width:
        return []
    wanted = ["timestamp", *(_IMU_COLUMNS if set(_IMU_COLUMNS) <= set(names) else ())]
    first = [names.index(name) for name in wanted]
    return first + [n for n in range(len(names)) if n not in first]


def _numbers(folder: Path, width: int, recording: Recording) -> Iterator[tuple[float, Array]]:
    for t_s, fields, place in _rows(folder, width, recording):
        try:
            yield t_s, np.array([float(field) for field in fields])
        except ValueError:
            recording.problems.add("not a number; skipped", place)


def _frames(folder: Path, recording: Recording) -> Iterator[Frame]:
    for t_s, (name,), place in _rows(folder, 1, recording):
        try:
            data = np.frombuffer((folder / "data" / Path(name).name).read_bytes(), np.uint8)
            image = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE)
        except (OSError, ValueError, cv2.error):
            image = None
        if image is None:
            recording.problems.add("missing or unreadable image skipped", place)
        else:
            yield Frame(t_s, image, 0.0)


def _find_axes(folder: Path, recording: Recording) -> Array:
    """The layout fixes no axes for the IMU, so gravity must tell them."""
    first = islice(_numbers(folder / "imu0", 6, Recording(folder)), _FIRST_SAMPLES)
    forces_mps2 = [values[3:] for _, values in first if np.isfinite(values).all()]
    down = -np.median(forces_mps2, axis=0) if forces_mps2 else np.zeros(3)
    name = max(_BODY_FROM_IMU, key=lambda name: float(down @ _BODY_FROM_IMU[name][2]))
    if forces_mps2:
        forward = "x" if name.startswith("z") else "z"
        recording.assume(f"The IMU has {name}, by its first readings, and its {forward} is forward.")
    return np.array(_BODY_FROM_IMU[name], float)


def _calibration(folder: Path, body_from_imu: Array, recording: Recording) -> CameraCalibration | None:
    path = folder / "cam0" / "sensor.yaml"
    if not path.is_file():
        return None
    try:
        camera = _Camera.model_validate(_yaml(path))
        imu_from_camera = np.reshape(camera.T_BS.data, (4, 4))
        if (path := folder / "imu0" / "sensor.yaml").is_file():
            imu = _Sensor.model_validate(_yaml(path))
            imu_from_camera = np.linalg.solve(np.reshape(imu.T_BS.data, (4, 4)), imu_from_camera)
        path, pose = folder / "cam0" / "sensor.yaml", body_from_imu @ imu_from_camera[:3]
        return CameraCalibration(
            resolution=camera.resolution,
            focal_px=camera.intrinsics[:2],
            centre_px=camera.intrinsics[2:],
            model="equidistant" if camera.distortion_model == "equidistant" else "radtan",
            distortion=camera.distortion_coefficients,
            body_from_camera=pose[:, :3].tolist(),
            position_m=pose[:, 3].tolist(),
        )
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join([*map(str, first["loc"][:1]), first["msg"]])
    except (InputError, yaml.YAMLError, RecursionError, np.linalg.LinAlgError):
        cause = "unreadable"
    recording.problems.add(f"{cause}; the calibration is not used", str(path.relative_to(folder)))
    return None


def _yaml(path: Path) -> object:
    return yaml.safe_load(read_text(path).removeprefix("%YAML:1.0"))
