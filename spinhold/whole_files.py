"""Files are replaced only with whole ones."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The system's errors, such as a full disk's, name no file unless they come from opening it."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(_draft_of(path))):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """What is written takes the place of `path` only if the block ends well, and is then on the disk."""
    if path.exists() and not path.is_file():  # such as /dev/stdout
        with naming(path), path.open("wb") as file:
            yield file
        return
    target, draft = Path(os.path.realpath(path)), _draft_of(path)
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                _sync(file)
            with suppress(OSError):  # there is none yet, or this file system has no modes
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
        with opened_folder(target.parent) as folder:
            os.fsync(folder)


def write_whole(path: Path, content: str | bytes) -> None:
    with whole_file(path) as file:
        file.write(_encoded(content))


def write_together(contents: Mapping[Path, str | bytes]) -> None:
    """If the disk has no room for all of them, none is replaced."""
    with ExitStack() as drafts:
        for path, content in contents.items():
            file = drafts.enter_context(whole_file(path))
            file.write(_encoded(content))
            _sync(file)


def _encoded(content: str | bytes) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def _draft_of(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name}.partial")


def _sync(file: BinaryIO) -> None:
    file.flush()
    if os.path.isfile(file.name):
        os.fsync(file.fileno())


@contextmanager
def opened_folder(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
