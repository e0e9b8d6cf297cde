"""Clears a results folder for a new run, and replaces only what an earlier run has marked as its own."""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path

from companion.logs.finding import PREVIOUS
from spinhold.errors import InputError
from spinhold.whole_files import write_whole

_MARK = ".spinhold"
_FLIGHT_FILES = (
    *("truth.csv", "truth.tum", "estimate.csv", "estimate.tum", "onboard.csv", "onboard.tum"),
    *("summary.json", "flight.mcap", "sharpness.png", "px4.txt", "report.html"),
)
_LEAST_FREE_MB = 60  # the log leaves 50 to the system


def prepare_folder(out: Path, recording: Path | None = None) -> None:
    """Clear out an earlier run's files, for the replay of `recording` or else for a simulated flight.

    Those of a run that was finished are kept in `PREVIOUS`, in place of the one before it.
    """
    logs = out / "flight.mcap", out / PREVIOUS / "flight.mcap"
    if recording and (
        (out / "truth.csv").exists() or any(log.exists() and log.samefile(recording) for log in logs)
    ):
        raise InputError(
            f"{out}: holds a flight's own files, which this would overwrite; choose another --out"
        )
    if (out / "journal.jsonl").exists():
        raise InputError(f"{out}: holds a campaign or a study; choose another --out")
    claim(out, _FLIGHT_FILES, _is_an_unmarked_run(out))
    if keeps := (out / "summary.json").exists():
        (out / PREVIOUS).mkdir(exist_ok=True)
    for name in _FLIGHT_FILES:
        (out / PREVIOUS / name if keeps else out / name).unlink(missing_ok=True)
        if (out / name).exists():
            (out / name).rename(out / PREVIOUS / name)


def claim(out: Path, names: Iterable[str], all_ours: bool = False) -> None:
    """Make the folder and mark these files as ours, unless one is there already and is not."""
    mark, names = out / _MARK, list(names)
    ours = mark.read_text(errors="replace").split() if mark.is_file() else []
    for name in names:
        if (out / name).exists() and not (all_ours or name in ours or is_our_page(out / name)):
            raise InputError(f"{out / name}: not ours, and this would overwrite it; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    if (free_mb := shutil.disk_usage(out).free / 1e6) < _LEAST_FREE_MB:
        raise InputError(
            f"{out}: the disk is nearly full, with {free_mb:.0f} MB free; it needs {_LEAST_FREE_MB}"
        )
    write_whole(mark, "\n".join(dict.fromkeys(["version=1", *ours, *names])) + "\n")


def is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".html" and b"<title>Spinhold " in file.read(1000)


def _is_an_unmarked_run(out: Path) -> bool:
    """Release 0.1 left no mark, but a summary that only it writes."""
    try:
        return {"version", "takeover_s", "detected_s"} <= set(json.loads((out / "summary.json").read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return False
