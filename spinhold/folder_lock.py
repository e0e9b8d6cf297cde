"""A folder has one writer at a time."""

import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spinhold.errors import InputError
from spinhold.whole_files import opened_folder

_held: set[tuple[int, int, int, int]] = set()  # the process and the thread, then the folder's identity


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder, and refuses it to other runs until the block or the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with opened_folder(folder) as descriptor, ExitStack() as release:
        status = os.fstat(descriptor)
        key = os.getpid(), threading.get_ident(), status.st_dev, status.st_ino
        if key not in _held:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another run is writing here") from None
            except OSError:  # some network file systems have no locks
                pass
            _held.add(key)
            release.callback(_held.discard, key)
        yield
