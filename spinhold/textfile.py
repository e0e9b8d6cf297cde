"""The one place where users' text files are decoded."""

import codecs
import json
import os
from pathlib import Path
from typing import Any

from spinhold.errors import InputError
from spinhold.whole_files import write_whole

MAX_TEXT_BYTES = 16 << 20
# What text picks up in a web page or a word processor.
_PASTED = dict.fromkeys((0xA0, 0x202F, 0x3000, *range(0x2000, 0x200B)), " ") | dict.fromkeys(
    (0x200B, 0x2060, 0xFEFF), ""
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(text: str) -> Path:
    """With `~` expanded. The home of an unknown user is left as written."""
    return Path(os.path.expanduser(text))


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text with `\\n` line ends, from UTF-8 or from the encoding that its first bytes mark."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 10} KiB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line}: not UTF-8 text; save the file as UTF-8") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").translate(_PASTED)
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def read_json(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> Any:
    try:
        return json.loads(read_text(path, max_bytes))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Every format read here starts with an ASCII character, so one zero in the first pair means UTF-16.
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def write_durably(path: Path, text: str) -> None:
    """All or nothing, and on the disk itself by the time that this returns."""
    write_whole(path, text)
