"""Trajectories as tables of `COLUMNS`: CSV and TUM files, and the errors of one against another."""

import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np

from companion.analysis.thinned import Thinned
from companion.results import Estimate
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.whole_files import naming

COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "qw", "qx", "qy", "qz", "p", "q", "r")
POSITION, VELOCITY, ATTITUDE, RATE = slice(1, 4), slice(4, 7), slice(7, 11), slice(11, 14)
_CSV_ROW = ",".join(["%.6f"] + ["%.5f"] * 6 + ["%.7f"] * 4 + ["%.5f"] * 3) + "\n"
_TUM_ROW = " ".join(["%.6f"] + ["%.5f"] * 3 + ["%.7f"] * 4) + "\n"
_BLANK, _MAX_VALUE = ", \t\n\x1a", 1e12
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
        self._path = path
        self._csv, self._tum = path.open("w"), path.with_suffix(".tum").open("w")
        self._csv.write(",".join(COLUMNS) + "\n")
        self._tum.write("# t x y z qx qy qz qw\n")

    def add(self, row: Array) -> None:
        values = row.tolist()
        pose = (*values[:4], *values[8:11], values[7])
        with naming(self._path):
            self._csv.write(_CSV_ROW % tuple(values))
            if math.isfinite(sum(pose)):
                self._tum.write(_TUM_ROW % pose)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with naming(self._path), self._tum:
            self._csv.close()


def write_trajectory(path: Path, rows: Iterable[Array]) -> None:
    """Write the CSV file `path`, and a TUM file beside it."""
    with TrajectoryWriter(path) as writer:
        for row in rows:
            writer.add(np.asarray(row))


def read_trajectory(path: Path, problems: list[str] | None = None, max_rows: int = sys.maxsize) -> Array:
    """Thinned to `max_rows`. Given `problems`, unreadable rows are skipped and told there, not raised."""
    rows: Thinned[Array] = Thinned(max_rows)
    first_bad = skipped = 0
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = enumerate(file, 1)
        names = next((_names(line) for _, line in lines if line.strip(_BLANK)), [])
        if not set(COLUMNS) <= set(names):
            raise InputError(f"{path}: line 1: expected the columns {','.join(COLUMNS)}, as UTF-8 text")
        places = [names.index(name) for name in COLUMNS]
        for number, line in lines:
            if (row := _row(line, places, len(names))) is not None:
                rows.add(row)
            elif line.strip(_BLANK):
                first_bad, skipped = first_bad or number, skipped + 1
    if skipped:
        text = f"{path}: line {first_bad}: expected {len(COLUMNS)} numbers"
        if problems is None:
            raise InputError(text)
        problems.append(f"{text}; skipped {skipped} such line(s)")
    table = np.array(rows.items).reshape(-1, len(COLUMNS))
    table[np.abs(table) > _MAX_VALUE] = np.nan
    return table


def _row(line: str, places: list[int], width: int) -> Array | None:
    cells = line.replace('"', "").split(",")
    try:
        values = [float(cells[place].strip() or "nan") for place in places]
    except (ValueError, IndexError):
        return None
    return np.array(values) if abs(values[0]) < _MAX_VALUE and not "".join(cells[width:]).strip() else None


def _names(line: str) -> list[str]:
    return [name.strip('" \t').lower() for name in line.rstrip(_BLANK).split(",")]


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
