"""Finds the logs among the files and folders that a user names."""

from collections.abc import Sequence
from pathlib import Path

from spinhold.errors import InputError

PREVIOUS = ".previous"  # in an output folder: what the last run left
_SUFFIXES = (".ulg", ".mcap", ".tlog")
_ENDINGS = (*_SUFFIXES, *(suffix + ".gz" for suffix in _SUFFIXES), ".zip", ".ulge")


def find_logs(paths: Sequence[Path]) -> list[Path]:
    """Each file once. A folder gives all the logs below it."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        inside = sorted(
            file
            for file in path.rglob("*")
            if file.name.lower().endswith(_ENDINGS)
            and not file.is_dir()
            and PREVIOUS not in file.relative_to(path).parts
        )
        if path.is_dir() and not inside:
            raise InputError(f"{path}: no {', '.join(_SUFFIXES)} file is in this folder")
        for file in inside or [path]:
            found.setdefault(file.resolve(), file)
    return list(found.values())
