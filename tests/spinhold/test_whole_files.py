import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.whole_files import whole_file, write_together, write_whole


@contextmanager
def room_for(size_bytes):
    """The system refuses to write more than this to any file, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def locked_by_another_run(folder):
    with ThreadPoolExecutor(1) as other:
        other.submit((lock := locked(folder)).__enter__).result()
        try:
            yield
        finally:
            other.submit(lock.__exit__, None, None, None).result()


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("too_long", ["a", "b"])
def test_on_a_full_disk_every_old_file_stays_and_the_error_names_the_path(tmp_path, too_long):
    write_whole(tmp_path / "a", "old")
    with pytest.raises(OSError, match="too large") as caught, room_for(100):
        write_together({tmp_path / name: "new" * (99 if name == too_long else 1) for name in "ab"})
    assert caught.value.filename == str(tmp_path / too_long) and contents(tmp_path) == {"a": "old"}


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    write_whole(tmp_path / "a", "old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "a") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "old"}


def test_a_link_a_mode_and_a_device_stay_what_they_are(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    write_together({tmp_path / "link": "new", Path("/dev/null"): "gone"})
    assert (tmp_path / "link").is_symlink() and contents(tmp_path)["a"] == "new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600 and Path("/dev/null").is_char_device()


def test_a_folder_is_refused_to_another_process_until_the_outer_block_ends(tmp_path):
    def complaint():
        code = f"from spinhold.folder_lock import *\nwith locked(Path({str(tmp_path)!r})): pass"
        return subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=False
        ).stderr

    with locked(tmp_path):
        with locked(tmp_path):
            pass
        assert f"{tmp_path}: another run is writing here" in complaint()
    assert complaint() == ""


def test_a_folder_is_refused_to_another_thread(tmp_path):
    with locked_by_another_run(tmp_path), pytest.raises(InputError, match="another run"), locked(tmp_path):
        pass
