"""The tab-separated tables of ground stations, as editors and spreadsheets save them."""

import re
from collections.abc import Iterator

from spinhold.errors import InputError

_NUMBER = re.compile(r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?|nan)", re.IGNORECASE | re.ASCII)


def table_rows(text: str, source: object) -> Iterator[tuple[str, list[str]]]:
    """Each row's place and fields, without blank lines and `#` comments."""
    line_number, position = 1, 0
    for row in re.finditer(r'^[^\S\n]*+("?+[^\s#][^#\n]*+)', text, re.MULTILINE):
        line_number += text.count("\n", position, row.start())
        position = row.start()
        yield f"{source}: line {line_number}", [field.strip('"') for field in row[1].split()]


def parse_number(field: str, place: str) -> float:
    if not _NUMBER.fullmatch(field):
        hint = "; write a decimal point, and no thousands separator" if "," in field else ""
        raise InputError(f"{place}: expected a number, not {field!r:.40}{hint}")
    return float(field)


def parse_whole(field: str, place: str) -> int:
    if not (value := parse_number(field, place)).is_integer():
        raise InputError(f"{place}: expected a whole number, not {field:.40}")
    return int(value)
