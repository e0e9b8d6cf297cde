"""The file that holds a board's original parameters while pass-through may replace them."""

import json
import os
from pathlib import Path
from typing import Literal

from pydantic import StrictFloat, StrictInt

from spinhold.errors import InputError
from spinhold.settings import Settings, validate
from spinhold.textfile import read_text


class Backup(Settings):
    version: Literal[1] = 1
    board_uid: str
    in_flight: bool  # written at arming and cleared after the restore: the board may have been changed
    values: dict[str, StrictInt | StrictFloat]


def read_backup(path: Path) -> Backup | None:
    if not path.exists():
        return None
    try:
        data = json.loads(read_text(path, 64 << 10))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    return validate(Backup, data, path)


def write_backup(path: Path, backup: Backup) -> None:
    """All or nothing, and on the disk itself by the time that this returns."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".partial")
    with draft.open("w", encoding="utf-8") as file:
        file.write(backup.model_dump_json(indent=2) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
