"""Streams a recording of any supported format as samples. Each reader keeps what is readable."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

from companion.logs.mcap_writer import MAGIC
from companion.logs.readers.archives import is_archive, unpacked
from companion.logs.readers.flight import read_flight_log
from companion.logs.readers.screening import screened
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError

_FORMATS = "a Spinhold log, PX4 ULog, MAVLink .tlog, ROS bag, EuRoC folder or AEDAT4 file"


def read_recording(recording: Recording) -> Iterator[Item]:
    """Items in recorded order, all finite. The format is told from the content, not from the name."""
    count = 0
    with opened(recording):
        for item in screened(_reader(recording), recording):
            count += 1
            yield item
    if not count:
        causes = recording.problems.lines() or [f"this {recording.format} holds no IMU or camera data"]
        raise InputError(f"{recording.path}: nothing to read: {'; '.join(causes[:3])}")


def opened(recording: Recording) -> AbstractContextManager[None]:
    """Within it, an archive is unpacked."""
    start = _start_of(recording)
    return unpacked(recording, start) if is_archive(start) and not recording.unpacked else nullcontext()


def _start_of(recording: Recording) -> bytes:
    """A file's first bytes, or none for a folder."""
    try:
        if recording.file.is_dir():
            return b""
        with recording.file.open("rb") as file:
            if start := file.read(512):
                return start
    except OSError as error:
        raise InputError(f"{recording.path}: {error.strerror}") from None
    raise InputError(f"{recording.path}: the file is empty")


def _reader(recording: Recording) -> Iterator[Item]:
    """Each library is imported only for its own format."""
    path, file, start = recording.path, recording.file, _start_of(recording)
    if file.is_dir() and not recording.topics:
        from companion.logs.readers.euroc import euroc_folder, read_euroc

        if folder := euroc_folder(file):
            return read_euroc(recording, folder)
    is_mcap = start.startswith(MAGIC)
    is_bag = start.startswith((b"#ROSBAG V2.0", b"SQLite format 3")) or (is_mcap and b"ros" in start[21:24])
    if is_bag or file.is_dir() or file.name == "metadata.yaml":
        from companion.logs.readers.ros import read_bag

        return read_bag(recording)
    if recording.topics:
        raise InputError(f"{path}: only ROS bags have topics to name, and this is not one")
    if is_mcap:
        return read_flight_log(recording)
    if start.startswith(b"ULog\x01\x12\x35"):
        from companion.logs.readers.ulog import read_ulog

        return read_ulog(recording)
    if start.startswith((b"ULogEnc", b"ULogKey")) or file.suffix.lower() in (".ulge", ".ulgc"):
        raise InputError(
            f"{path}: an encrypted ULog; decrypt it with your key and PX4's Tools/log_encryption"
        )
    if is_archive(start) or start[257:262] == b"ustar":
        raise InputError(f"{path}: a tar file, or one archive inside another; unpack it first")
    if start.startswith(b"#!AER-DAT4.0"):
        from companion.logs.readers.aedat4 import read_aedat4

        return read_aedat4(recording)
    if start.startswith(b"#!AER-DAT"):
        raise InputError(f"{path}: an older AEDAT version; convert it to AEDAT4")
    if (start[0] == 0 and start[8:9] in (b"\xfd", b"\xfe")) or file.suffix.lower() == ".tlog":
        from companion.logs.readers.tlog import read_tlog

        return read_tlog(recording)
    raise InputError(f"{path}: byte 0: not {_FORMATS}")
