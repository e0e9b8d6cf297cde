"""The file that holds a board's original parameters while the companion may replace them."""

import math
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Literal

from pydantic import StrictFloat, StrictInt

from spinhold.errors import InputError
from spinhold.settings import Settings, validate
from spinhold.textfile import read_json
from spinhold.whole_files import write_whole


class Backup(Settings):
    version: Literal[1] = 1
    board_uid: str
    in_flight: bool  # written at arming and cleared after the restore: the board may have been changed
    values: dict[str, StrictInt | StrictFloat]


def read_backup(path: Path) -> Backup | None:
    return validate(Backup, read_json(path, 64 << 10), path) if path.exists() else None


def write_backup(path: Path, backup: Backup) -> None:
    write_whole(path, backup.model_dump_json(indent=2) + "\n")


class BackupKeeper:
    """Keeps the file up to date from a thread, so that a slow disk never holds up the control loop."""

    def __init__(self, path: Path) -> None:
        self.error = ""  # why the last write failed
        self._path, self._thread = path, ThreadPoolExecutor(1, "backup")
        self._writing: tuple[Backup, Future[None]] | None = None
        self._tried_s, self._tried_armed = -math.inf, False
        try:
            self.on_disk = read_backup(path)
        except InputError:
            self.on_disk = None  # a healthy board's values replace it; otherwise it stays, to be looked at

    def holds(self, board_uid: str, values: Mapping[str, int | float]) -> bool:
        self._collect()
        saved = self.on_disk
        return saved is not None and saved.board_uid == board_uid and saved.values == values

    def keep(self, board_uid: str, values: Mapping[str, int | float], armed: bool, now_s: float) -> None:
        """A failed write is tried again each second on the ground, and once at arming."""
        if self.holds(board_uid, values) and self.on_disk and self.on_disk.in_flight == armed:
            self.error = ""
            return
        resting = self.error and armed == self._tried_armed and (armed or now_s - self._tried_s < 1.0)
        if not (self._writing or resting):
            self._tried_s, self._tried_armed = now_s, armed
            backup = Backup(board_uid=board_uid, in_flight=armed, values=dict(values))
            self._writing = backup, self._thread.submit(write_backup, self._path, backup)

    def wait(self) -> None:
        """Until the disk has answered. A simulator calls this, so that its flights repeat exactly."""
        if self._writing:
            wait([self._writing[1]])

    def _collect(self) -> None:
        if self._writing and self._writing[1].done():
            (backup, future), self._writing = self._writing, None
            if error := future.exception():
                self.error = getattr(error, "strerror", None) or type(error).__name__
            else:
                self.on_disk, self.error = backup, ""
