"""What a flight's or a replay's folder holds, thinned for drawing. Any of its files may be absent or bad."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from companion.analysis.account import KINDS, Account
from companion.analysis.audit import KINDS as AUDITED
from companion.analysis.audit import EstimatorAudit
from companion.analysis.out_folder import prepare_folder
from companion.analysis.thinned import Thinned
from companion.analysis.trajectory import COLUMNS, estimate_row, read_trajectory
from companion.logs.mcap_writer import MAGIC
from companion.logs.readers import opened
from companion.logs.readers.flight import read_flight_log
from companion.logs.recording import Recording
from companion.results import Decision, Phase, TrackedImage
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.samples import MotorOutputs
from spinhold.textfile import read_json
from spinhold.thrust_curve import thrust_of_output

__all__ = ["MAX_LINES", "FlightFolder", "as_number", "prepare_folder", "read_folder"]

MAX_LINES = 200  # of any list that is shown or stored
_MAX_ROWS, _MAX_IMAGES = 8000, 12
_Item = TypeVar("_Item")
_TRAJECTORIES = ("truth", "estimate", "onboard")
_FILES = ("summary.json", "truth.csv", "estimate.csv", "flight.mcap")
_PHASE_TEXTS = {
    Phase.STANDBY: "the companion stands by",
    Phase.RECOVERING: "the companion is recovering",
    Phase.FLYING: "the companion is flying on three rotors",
    Phase.LANDING: "the companion is landing",
    Phase.HANDING_BACK: "the companion is handing back",
    Phase.LANDED: "landed, motors cut",
}


def _no_rows(width: int = len(COLUMNS)) -> Array:
    return np.empty((0, width))


@dataclass
class FlightFolder:
    summary: dict[str, Any] = field(default_factory=dict)
    truth: Array = field(default_factory=_no_rows)
    estimate: Array = field(default_factory=_no_rows)
    onboard: Array = field(default_factory=_no_rows)  # the autopilot's attitude
    commands: Array = field(default_factory=lambda: _no_rows(8))  # t, four thrusts, the reference
    outputs: Array = field(default_factory=lambda: _no_rows(5))  # t, four thrusts
    events: list[tuple[float, str]] = field(default_factory=list)
    images: list[TrackedImage] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)
    audit: EstimatorAudit = field(default_factory=EstimatorAudit)

    def number(self, key: str) -> float | None:
        return as_number(self.summary.get(key))

    @property
    def failure_s(self) -> float | None:
        """A real flight knows only when it was detected."""
        logged = self.account.failure
        return (
            self.number("failure_s") or self.number("detected_s") or (logged.estimate.t_s if logged else None)
        )

    def entries(self, key: str) -> list[Any]:
        value = self.summary.get(key)
        return value[:MAX_LINES] if isinstance(value, list) else []


def as_number(value: object) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and abs(value) < 1e12 else None  # type: ignore[arg-type]


def read_folder(folder: Path) -> FlightFolder:
    """Or a log by itself."""
    if folder.is_file():
        recording = Recording(folder)
        with opened(recording):
            if not (recording.file.is_file() and _is_mcap(recording.file)):
                raise InputError(
                    f"{folder}: not a folder or a Spinhold log; `spinhold replay FILE --out DIR` "
                    "reports on it"
                )
            _read_log(recording, alone := FlightFolder())
        alone.account.date_from(folder)
        return alone
    if not any((folder / name).is_file() for name in _FILES):
        cause = f"none of {', '.join(_FILES)} is here" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}")
    flight = FlightFolder()
    for name in ("summary.json", *(f"{name}.csv" for name in _TRAJECTORIES), "flight.mcap"):
        if not (path := folder / name).is_file():
            continue
        try:
            if path.suffix == ".json":
                flight.summary = read_summary(path)
            elif path.suffix == ".csv":
                setattr(flight, path.stem, read_trajectory(path, flight.problems, _MAX_ROWS))
            else:
                _read_log(Recording(path), flight)
        except InputError as error:
            flight.problems.append(str(error))
    if not (flight.summary or len(flight.truth) or len(flight.estimate)):
        raise InputError(flight.problems[0] if flight.problems else f"{folder}: its files hold no flight")
    flight.problems = [line.removeprefix(f"{folder}/") for line in flight.problems]
    return flight


def read_summary(path: Path) -> dict[str, Any]:
    summary = read_json(path)
    if not isinstance(summary, dict):
        raise InputError(f"{path}: expected a JSON object")
    return summary


def _is_mcap(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _read_log(recording: Recording, flight: FlightFolder) -> None:
    decisions: Thinned[Decision] = Thinned(_MAX_ROWS)
    outputs: Thinned[MotorOutputs] = Thinned(_MAX_ROWS)
    # Those from after a failure are kept apart, so that a long healthy flight does not crowd them out.
    images: tuple[Thinned[TrackedImage], ...] = Thinned(2), Thinned(_MAX_IMAGES)
    phase, account = Phase.STANDBY, flight.account
    for item in read_flight_log(recording, (*KINDS, *AUDITED, TrackedImage)):
        flight.audit.add(item)
        account.add(item)
        if isinstance(item, Decision):
            decisions.add(item)
            texts = [*item.notices, _PHASE_TEXTS[item.phase]] if item.phase is not phase else item.notices
            phase = item.phase
            if texts and len(flight.events) < MAX_LINES:
                flight.events += [(item.estimate.t_s, text) for text in texts]
        elif isinstance(item, MotorOutputs):
            outputs.add(item)
        elif isinstance(item, TrackedImage):
            images[account.failure is not None].add(item)
    flight.problems += [f"{recording.path}: {line}" for line in recording.problems.lines()]
    flight.images = images[0].items[-1 if images[1].items else 0 :] + images[1].items
    flight.events += account.orders
    shown = _with_detail(decisions.items, account.close_decisions, lambda d: d.estimate.t_s)
    flight.commands = _table(([d.estimate.t_s, *d.thrusts_n, *d.reference_m] for d in shown), 8)
    if not len(flight.estimate):
        flight.estimate = _table((estimate_row(d.estimate) for d in shown), len(COLUMNS))
    if recording.config:
        vehicle = recording.config.vehicle
        kept = _with_detail(outputs.items, account.close_outputs, lambda o: o.t_s)
        flight.outputs = _table(([item.t_s, *item.outputs] for item in kept), 5)
        shares = thrust_of_output(flight.outputs[:, 1:], vehicle.thrust_curve)
        flight.outputs[:, 1:] = vehicle.max_thrust_n * shares


def _with_detail(
    thinned: list[_Item], close: Iterable[_Item], time_of: Callable[[_Item], float]
) -> list[_Item]:
    """Every sample around the failure, and the thinned ones elsewhere."""
    return sorted({time_of(item): item for item in (*thinned, *close)}.values(), key=time_of)


def _table(rows: Iterable[Any], width: int) -> Array:
    return np.array([row for row in rows if math.isfinite(row[0])], float).reshape(-1, width)
