"""Unpacks a recording that was sent as a .gz or a .zip, into a temporary folder."""

import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import cast

from companion.logs.recording import Recording
from spinhold.errors import InputError
from spinhold.whole_files import naming

_GZIP, _ZIP = b"\x1f\x8b\x08", b"PK\x03\x04"
_LOG_SUFFIXES = (".ulg", ".ulge", ".mcap", ".tlog", ".bag", ".db3", ".aedat4")
_FOLDER_MARKS = ("metadata.yaml", "mav0", "imu0")  # of a ROS 2 bag, and of the EuRoC layout
_BLOCK_BYTES, _SPARE_BYTES = 1 << 20, 200 << 20
_DAMAGE = (EOFError, zlib.error, LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


def is_archive(start: bytes) -> bool:
    return start.startswith((_GZIP, _ZIP))


@contextmanager
def unpacked(recording: Recording, start: bytes) -> Iterator[None]:
    """Meanwhile the recording's `file` is what the archive holds. `start` is the archive's first bytes."""
    with tempfile.TemporaryDirectory(prefix="spinhold-") as name:
        folder = Path(name)
        if start.startswith(_GZIP):
            with gzip.open(recording.path) as source:
                _copy(source, file := folder / (recording.path.stem.strip(".") or "log"), recording)
        else:
            file = _unzip(recording, folder)
        recording.unpacked = file
        try:
            yield
        finally:
            recording.unpacked = None


def _unzip(recording: Recording, folder: Path) -> Path:
    try:
        with zipfile.ZipFile(recording.path) as archive:
            members = {PurePosixPath(each.filename): each for each in archive.infolist() if not each.is_dir()}
            names = [name for name in members if _is_ordinary(name)]
            chosen = _choose(names, recording)
            for name in (name for name in names if name.is_relative_to(chosen)):
                with archive.open(members[name]) as source:
                    _copy(cast(BufferedIOBase, source), folder / name, recording)
    except (zipfile.BadZipFile, UnicodeDecodeError):
        raise InputError(f"{recording.path}: a .zip that is cut off or damaged") from None
    except RuntimeError:
        cause = "it needs a password, or is compressed in a rare way; unpack it first"
        raise InputError(f"{recording.path}: {cause}") from None
    return folder / chosen


def _is_ordinary(name: PurePosixPath) -> bool:
    """Neither a file that macOS adds, nor one that would land outside the folder."""
    return not (name.is_absolute() or any(part.startswith((".", "__MACOSX")) for part in name.parts))


def _choose(names: list[PurePosixPath], recording: Recording) -> PurePosixPath:
    """The one recording, which is a file or a folder."""
    folders = {each.parent for name in names for each in (name, *name.parents) if each.name in _FOLDER_MARKS}
    found = [each for each in folders if not folders.intersection(each.parents)]
    found += [
        name for name in names if name.suffix.lower() in _LOG_SUFFIXES and folders.isdisjoint(name.parents)
    ]
    if len(found) > 1:
        raise InputError(f"{recording.path}: holds {len(found)} recordings; unpack it first")
    if not found and len(names) != 1:
        raise InputError(f"{recording.path}: holds no recording")
    return (found or names)[0]


def _copy(source: BufferedIOBase, path: Path, recording: Recording) -> None:
    """All that can be read of it."""
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        room_bytes = shutil.disk_usage(path.parent).free - _SPARE_BYTES
        with path.open("wb") as file:
            try:
                while block := source.read1(_BLOCK_BYTES):
                    if file.tell() + len(block) > room_bytes:
                        raise InputError(f"{recording.path}: too large to unpack in {tempfile.gettempdir()}")
                    file.write(block)
            except _DAMAGE:
                if not file.tell():
                    raise InputError(f"{recording.path}: the archive is cut off or damaged") from None
                recording.problems.add("the archive is cut off or damaged; what could be unpacked is kept")
