"""Trajectories as tables of `COLUMNS`: CSV and TUM files, and the errors of one against another."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np

from companion.results import Estimate
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.textfile import read_text

COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "qw", "qx", "qy", "qz", "p", "q", "r")
POSITION, VELOCITY, ATTITUDE, RATE = slice(1, 4), slice(4, 7), slice(7, 11), slice(11, 14)
_CSV_ROW = ",".join(["%.6f"] + ["%.5f"] * 6 + ["%.7f"] * 4 + ["%.5f"] * 3) + "\n"
_TUM_ROW = " ".join(["%.6f"] + ["%.5f"] * 3 + ["%.7f"] * 4) + "\n"
_MAX_FILE_BYTES = 1 << 30
_MAX_STEP_S = 0.1  # nothing is interpolated across a longer gap


def estimate_row(estimate: Estimate) -> Array:
    """With NaN for what the estimate's flags call invalid."""
    row = np.empty(len(COLUMNS))
    row[0], row[POSITION], row[VELOCITY] = estimate.t_s, estimate.position_m, estimate.velocity_mps
    row[ATTITUDE], row[RATE] = estimate.world_from_body, estimate.rate_rad_s
    if not estimate.horizontal_valid:
        row[1:3] = row[4:6] = np.nan
    if not estimate.vertical_valid:
        row[3] = row[6] = np.nan
    return row


class TrajectoryWriter:
    """Writes rows as they come to a CSV file, and to a TUM file of the same name beside it.

    TUM has no mark for an unknown value, so rows with no position are left out of it.
    """

    def __init__(self, path: Path) -> None:
        self._csv, self._tum = path.open("w"), path.with_suffix(".tum").open("w")
        self._csv.write(",".join(COLUMNS) + "\n")
        self._tum.write("# t x y z qx qy qz qw\n")

    def add(self, row: Array) -> None:
        values = row.tolist()
        self._csv.write(_CSV_ROW % tuple(values))
        pose = (*values[:4], *values[8:11], values[7])
        if math.isfinite(sum(pose)):
            self._tum.write(_TUM_ROW % pose)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._csv.close()
        self._tum.close()


def write_trajectory(path: Path, rows: Iterable[Array]) -> None:
    """Write the CSV file `path`, and a TUM file beside it."""
    with TrajectoryWriter(path) as writer:
        for row in rows:
            writer.add(np.asarray(row))


def read_trajectory(path: Path, problems: list[str] | None = None) -> Array:
    """Given `problems`, unreadable rows are skipped and told there; otherwise they are an error."""
    lines = read_text(path, _MAX_FILE_BYTES).split("\n")
    header = next((n for n, line in enumerate(lines) if set(COLUMNS) <= set(_names(line))), None)
    if header is None:
        raise InputError(f"{path}: line 1: expected the columns {','.join(COLUMNS)}")
    names = _names(lines[header])
    places = [names.index(name) for name in COLUMNS]
    rows, count, bad = np.empty((len(lines), len(COLUMNS))), 0, []
    for number, line in enumerate(lines[header + 1 :], header + 2):
        cells = line.replace('"', "").split(",")
        try:
            values = [float(cells[place].strip() or "nan") for place in places]
        except (ValueError, IndexError):
            values = [math.nan]
        if math.isfinite(values[0]) and not any(cell.strip() for cell in cells[len(names) :]):
            rows[count], count = values, count + 1
        elif line.strip(", \t"):
            bad.append(number)
    if bad:
        text = f"{path}: line {bad[0]}: expected {len(COLUMNS)} numbers"
        if problems is None:
            raise InputError(text)
        problems.append(f"{text}; skipped {len(bad)} such line(s)")
    rows = rows[:count]
    rows[np.abs(rows) > 1e12] = np.nan
    return rows[np.isfinite(rows[:, 0])]


def _names(line: str) -> list[str]:
    return [name.strip('" \t').lower() for name in line.rstrip(", \t").split(",")]


def resample(rows: Array, times_s: Array) -> Array:
    """The trajectory at other times; NaN outside it and in its gaps."""
    result = np.full((len(times_s), len(COLUMNS)), np.nan)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) > 1:
        index = np.clip(np.searchsorted(rows[:, 0], times_s), 1, len(rows) - 1)
        before, after = rows[index - 1], rows[index]
        after[(before[:, ATTITUDE] * after[:, ATTITUDE]).sum(axis=1) < 0, ATTITUDE] *= -1
        step_s = after[:, 0] - before[:, 0]
        share = (times_s - before[:, 0]) / step_s
        result = before + share[:, None] * (after - before)
        result[(share < 0) | (share > 1) | ((step_s > _MAX_STEP_S) & (share % 1 != 0))] = np.nan
    result[:, 0] = times_s
    return result


def down_in_body(world_from_body: Array) -> Array:
    """The vertical in the body frame, for rows of quaternions. It does not depend on the heading."""
    w, x, y, z = world_from_body.T
    down = np.stack([2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z], axis=-1)
    with np.errstate(invalid="ignore"):
        return np.asarray(down / np.linalg.norm(down, axis=-1, keepdims=True))


def tilts_deg(rows: Array) -> Array:
    return np.degrees(np.arccos(np.clip(down_in_body(rows[:, ATTITUDE])[:, 2], -1.0, 1.0)))


def position_errors_m(estimate: Array, reference: Array) -> Array:
    """The distance from the reference at each row of the estimate, with no alignment."""
    return np.asarray(np.linalg.norm((estimate - resample(reference, estimate[:, 0]))[:, POSITION], axis=1))


def tilt_errors_deg(estimate: Array, reference: Array) -> Array:
    """The angle between the two verticals at each row of the estimate."""
    ours = down_in_body(estimate[:, ATTITUDE])
    theirs = down_in_body(resample(reference, estimate[:, 0])[:, ATTITUDE])
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(ours, theirs), axis=1), (ours * theirs).sum(axis=1)))


def rms(values: Array) -> float | None:
    """Of the finite values; None if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if len(finite) else None
