"""What the owner has on record from the real vehicle: screened logs, bench tests and drills."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import NonNegativeFloat

from companion.analysis.screen_report import FILES
from companion.config import CompanionConfig
from companion.events import Event, Kind
from companion.logs.finding import PREVIOUS
from companion.logs.readers.flight import read_flight_log
from companion.logs.recording import Recording
from companion.preflight.records import (
    BENCH_FILE,
    LARGEST_BYTES,
    BenchTest,
    Stored,
    bench_path,
    vehicle_digest,
)
from spinhold.errors import InputError
from spinhold.settings import validate
from spinhold.textfile import read_json

_SCREENING_FILE = FILES[0]
_DRILL_ENDS = {
    Kind.HANDED_BACK: "handed back",
    Kind.LANDED: "landed on three rotors",
    Kind.FAILED_IN_DRILL: "ended by a real failure",
}
KINDS = "screened logs", "bench test", "drill"


@dataclass(frozen=True)
class Record:
    kind: str
    source: str
    result: str
    same_vehicle: bool | None  # it was made with this vehicle's file; None if it does not say
    clean_h: float = 0.0


class _Log(Stored):
    judged_s: NonNegativeFloat
    takeovers: list[Any]
    skipped: str | None


class _Screening(Stored):
    version: Literal[1]
    logs: list[_Log]
    vehicle: str | None = None


def read_records(
    paths: Sequence[Path], config: CompanionConfig, config_path: Path, warn: Callable[[str], None] = print
) -> list[Record]:
    """From these files and folders. With none, from beside the configuration, and the last bench test."""
    files, digest = [file for path in paths for file in _files_in(path)], vehicle_digest(config.vehicle)
    if not paths:
        patterns = (level + name for level in ("", "*/") for name in (_SCREENING_FILE, BENCH_FILE))
        near = [file for pattern in patterns for file in sorted(config_path.parent.glob(pattern))]
        files = [file for file in (*near, bench_path(config)) if file.is_file()]
    records: list[Record] = []
    for file in {file.resolve(): file for file in files}.values():
        try:
            records += _read(file, digest)
        except InputError as error:
            if paths:
                raise
            warn(f"not used: {error}")  # nobody asked for it, and it may be another program's
    return records


def _files_in(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"{path}: no such file or folder")
    files = [file for name in (_SCREENING_FILE, BENCH_FILE, "*.mcap") for file in sorted(path.rglob(name))]
    if not (files := [file for file in files if PREVIOUS not in file.parts and _is_of_a_real_flight(file)]):
        raise InputError(f"{path}: holds no {_SCREENING_FILE}, {BENCH_FILE} or log of a real flight")
    return files


def _is_of_a_real_flight(file: Path) -> bool:
    """The simulator and a replay each leave a mark beside their logs."""
    return file.suffix != ".mcap" or not any(
        file.with_name(mark).exists() for mark in ("truth.csv", "summary.json")
    )


def _read(file: Path, digest: str) -> Iterator[Record]:
    if file.suffix == ".mcap":
        yield from _drills(file, digest)
    elif isinstance(data := read_json(file, LARGEST_BYTES), dict) and "logs" in data:
        found = validate(_Screening, data, file)
        judged = [log for log in found.logs if not log.skipped]
        clean = [log for log in judged if not log.takeovers]
        hours, others = sum(log.judged_s for log in clean) / 3600.0, len(judged) - len(clean)
        result = (
            f"{hours:.2g} hours are clean, in {len(clean)} of {len(found.logs)} logs. "
            f"It would have taken over in {others}, and {len(found.logs) - len(judged)} could not be judged."
        )
        yield Record(KINDS[0], str(file), result, found.vehicle == digest if found.vehicle else None, hours)
    elif isinstance(data, dict) and "passed" in data:
        test = validate(BenchTest, data, file)
        result = f"{'Passed' if test.passed else 'FAILED'} on {test.date}, over {test.link}."
        yield Record(KINDS[1], str(file), result, test.vehicle == digest)
    else:
        raise InputError(f"{file}: neither a {_SCREENING_FILE} nor a {BENCH_FILE}")


def _drills(file: Path, digest: str) -> Iterator[Record]:
    if not _is_of_a_real_flight(file):
        raise InputError(f"{file}: is from the simulator or a replay, so it is no record of a drill")
    recording = Recording(file)
    events = [item for item in read_flight_log(recording, {Event}) if isinstance(item, Event)]
    if recording.config is None:
        raise InputError(f"{file}: not a Spinhold log")
    for number, drill in enumerate(events):
        if drill.kind is Kind.DRILL:
            end = next(
                (each for each in events[number + 1 :] if each.kind in (*_DRILL_ENDS, Kind.DRILL)), drill
            )
            how = (
                f"{_DRILL_ENDS[end.kind]} after {end.t_s - drill.t_s:.0f} s"
                if end.kind in _DRILL_ENDS
                else "NO END is logged"
            )
            yield Record(
                KINDS[2],
                str(file),
                f"Motor {drill.motor} was idled: {how}.",
                vehicle_digest(recording.config.vehicle) == digest,
            )
