"""A flight's log and its truth as one table, with a row for each IMU sample. docs/logs.md has the columns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from companion.analysis.trajectory import ATTITUDE, COLUMNS, estimate_row, read_trajectory, resample
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import Decision, Evidence, Phase
from spinhold.errors import InputError
from spinhold.geodesy import Origin
from spinhold.rotations import Array
from spinhold.samples import GpsSample, ImuSample, MotorOutputs, RangeSample, Route
from spinhold.thrust_curve import thrust_of_output

VERSION = 1
_PLACE = "north_m", "east_m", "down_m"
_MOTION = (
    *_PLACE,
    "north_mps",
    "east_mps",
    "down_mps",
    "qw",
    "qx",
    "qy",
    "qz",
    "p_rad_s",
    "q_rad_s",
    "r_rad_s",
)
_GROUPS = {
    "t_s": ["t_s"],
    "phase": ["phase", "failed_motor"],
    "truth": [f"truth_{name}" for name in _MOTION],
    "estimate": [f"estimate_{name}" for name in (*_MOTION, "height_m")],
    "reference": [f"reference_{name}" for name in _PLACE],
    "command": [f"commanded_thrust_{motor}_n" for motor in range(1, 5)],
    "output": [f"output_thrust_{motor}_n" for motor in range(1, 5)],
    "evidence": ["evidence_motor", "evidence_loss"],
    "imu": [f"gyro_{axis}_rad_s" for axis in "xyz"] + [f"accel_{axis}_mps2" for axis in "xyz"],
    "range": ["range_m"],
    "gps": ["gps_latitude_deg", "gps_longitude_deg", "gps_accuracy_m"],
}
NAMES = [name for names in _GROUPS.values() for name in names]
_AT = {group: slice(NAMES.index(names[0]), NAMES.index(names[-1]) + 1) for group, names in _GROUPS.items()}
_HELD_S = {"output": 0.2, "range": 0.2, "gps": 1.5}  # a slower sample fills the rows after it for so long
_PART_ROWS = 10_000
Part = dict[str, Array]


@dataclass
class FlightTable:
    """Read in parts, so that a long flight needs little memory. NaN is what is not known."""

    recording: Recording | None
    truth: Array = field(default_factory=lambda: np.empty((0, len(COLUMNS))))
    problems: list[str] = field(default_factory=list)
    home: Origin | None = None  # the take-off point, once the log has told it
    rows: int = 0

    @classmethod
    def of(cls, source: Path) -> "FlightTable":
        if not source.is_dir():
            return cls(Recording(source))
        log, truth = source / "flight.mcap", source / "truth.csv"
        if not (log.is_file() or truth.is_file()):
            raise InputError(f"{source}: neither flight.mcap nor truth.csv is here")
        table = cls(Recording(log) if log.is_file() else None)
        if truth.is_file() and truth.stat().st_size:  # that of a flight which was cut short is empty
            table.truth = read_trajectory(truth, table.problems)
        return table

    def parts(self) -> Iterator[Part]:
        for rows in self._logged(self.recording) if self.recording else self._true_times():
            if len(self.truth):
                true = resample(self.truth, rows[:, 0])
                true[:, ATTITUDE] /= np.linalg.norm(true[:, ATTITUDE], axis=1, keepdims=True)
                rows[:, _AT["truth"]] = true[:, 1:]
            self.rows += len(rows)
            part = dict(zip(NAMES, rows.T, strict=True))
            yield part | {"phase": np.array([Phase(n).name.lower() for n in part["phase"].astype(int)])}
        if not self.rows:
            raise InputError(f"{self.recording.path if self.recording else 'truth.csv'}: it holds no flight")

    def _true_times(self) -> Iterator[Array]:
        """The autopilot flew alone."""
        for first in range(0, len(self.truth), _PART_ROWS):
            times_s = self.truth[first : first + _PART_ROWS, 0]
            rows = np.full((len(times_s), len(NAMES)), math.nan)
            rows[:, 0], rows[:, _AT["phase"]] = times_s, 0
            yield rows

    def _logged(self, recording: Recording) -> Iterator[Array]:
        rows, heard, offset_s = list[Array](), dict[str, tuple[float, Any]](), 0.0
        for item in read_recording(recording):
            if recording.config is None:
                raise InputError(f"{recording.path}: not a Spinhold log; `spinhold replay` reads it")
            match item:
                case Decision():
                    if rows and item.estimate.t_s + offset_s < rows[-1][0]:  # the board has restarted
                        offset_s = rows[-1][0] - item.estimate.t_s
                        continue
                    if rows and item.estimate.t_s + offset_s == rows[-1][0]:
                        continue
                    if len(rows) == _PART_ROWS:
                        yield np.array(rows)
                        rows = []
                    rows.append(_row(item, heard, offset_s))
                case Evidence() if rows:
                    rows[-1][_AT["evidence"]] = item.motor, item.loss
                case ImuSample():
                    heard["imu"] = item.t_s, (*item.gyro_rad_s, *item.accel_mps2)
                case MotorOutputs():
                    vehicle = recording.config.vehicle
                    heard["output"] = (
                        item.t_s,
                        vehicle.max_thrust_n * thrust_of_output(item.outputs, vehicle.thrust_curve),
                    )
                case RangeSample():
                    heard["range"] = item.t_s, item.range_m
                case GpsSample():
                    heard["gps"] = item.t_s, (item.latitude_deg, item.longitude_deg, item.accuracy_m)
                case Route() if self.home is None and np.isfinite(item.home).all():
                    self.home = Origin(*item.home.tolist())
        self.problems += [f"{recording.path}: {line}" for line in recording.problems.lines()]
        if rows:
            yield np.array(rows)


def _row(decision: Decision, heard: dict[str, tuple[float, Any]], offset_s: float) -> Array:
    row, estimate = np.full(len(NAMES), math.nan), decision.estimate
    row[0], row[_AT["phase"]] = estimate.t_s + offset_s, (decision.phase, decision.failed_motor)
    row[_AT["estimate"]] = (
        *estimate_row(estimate)[1:],
        estimate.height_m if estimate.vertical_valid else math.nan,
    )
    row[_AT["reference"]], row[_AT["command"]] = decision.reference_m, decision.thrusts_n
    row[_AT["evidence"]] = 0.0
    for group, (t_s, values) in heard.items():
        if abs(estimate.t_s - t_s) <= _HELD_S.get(group, 0.0):
            row[_AT[group]] = values
    return row
