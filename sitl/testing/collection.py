"""Tells a test's scenario file from any other YAML file, by its text alone, as that may not parse."""

import re
from dataclasses import fields
from difflib import SequenceMatcher
from pathlib import Path

from sitl.summary import Summary
from spinhold.errors import InputError
from spinhold.textfile import read_text

_LIKENESS = 0.65  # `expectations` and `excpet` pass
# Words that other programs' files seldom have as keys.
_OUR_KEYS = {"failure", "faults", "vehicle", "realism", "px4_params", "companion", "outcome", "notices"} | {
    field.name for field in fields(Summary) if "_" in field.name
}
_OUR_TASK = re.compile(r"(?im)^task:\s*(square|hover|land|mission|tour)\b")


def is_like_expect(key: str) -> bool:
    return SequenceMatcher(None, key.lower(), "expect").ratio() >= _LIKENESS


def is_a_test(path: Path) -> bool:
    """It has an `expect`. One that is misspelt or misplaced counts too, in a file that is plainly ours."""
    try:
        text = read_text(path)
    except InputError:  # if it is a scenario, its test fails with the cause
        text = path.read_text("utf-8-sig", "replace")
    if re.search(r"""^["']?expect["'\s.:]""", text, re.MULTILINE):
        return True
    keys = set(re.findall(r"""\b(\w+)["']?[ \t]*(?::|\.(?=[a-z]))""", re.sub("#.*", "", text)))
    return bool(keys & _OUR_KEYS or _OUR_TASK.search(text)) and any(map(is_like_expect, keys))
