"""Writes QGroundControl's parameter files. Reads those, and MAVProxy's, Mission Planner's and pyulog's."""

import csv
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mavlink_bridge.table_text import parse_number, parse_whole, table_rows
from spinhold.errors import InputError
from spinhold.textfile import read_text
from spinhold.whole_files import write_whole

MAX_PARAM_BYTES = 1 << 20
_AUTOPILOT_COMPONENT = 1
_INT32, _REAL32 = 6, 9  # MAV_PARAM_TYPE; PX4 has no others
_COLUMNS = "Vehicle-Id Component-Id Name Value Type"
_NAME = re.compile(r"\w{1,16}", re.ASCII)
_NO_DECIMAL_COMMAS = re.compile(r"^(timestamp,|\w+,-?\d+\.\d)", re.M)
_FIRMWARE = re.compile(r'^[ \t"]*#[ \t]*Version:[ \t]*v?(\d{1,3})\.(\d{1,3})\.(\d{1,3})', re.I | re.M)


@dataclass(frozen=True, slots=True)
class ParamFile:
    values: dict[str, int | float]  # an int is INT32, a float REAL32
    system_id: int = 1  # QGroundControl loads a file only onto the vehicle with this id
    firmware: tuple[int, int, int] | None = None


def read_params(path: Path) -> ParamFile:
    """The autopilot's parameters, without those of cameras or gimbals. Floats come rounded to 32 bits.

    In a file that gives no types, each whole number is taken for an integer.
    """
    text = read_text(path, MAX_PARAM_BYTES)
    values: dict[str, int | float] = {}
    system_id = None
    for place, (vehicle, component, written, number, kind) in _rows(text, path):
        if system_id not in (None, vehicle):
            raise InputError(f"{place}: vehicle {vehicle}, but the rows above are for vehicle {system_id}")
        system_id = vehicle
        if component != _AUTOPILOT_COMPONENT:
            continue
        if not _NAME.fullmatch(written):
            raise InputError(f"{place}: {written!r:.40} is not a parameter's name")
        name = written.upper()
        value = _value(number, kind, f"{place}: {name}")
        if name in values and repr(values[name]) != repr(value):
            raise InputError(f"{place}: {name}: given twice, as {values[name]:g} and {value:g}")
        values[name] = value
    if system_id is None or not values:
        raise InputError(f"{path}: no parameters of the autopilot (component {_AUTOPILOT_COMPONENT})")
    version = _FIRMWARE.search(text)
    firmware = (int(version[1]), int(version[2]), int(version[3])) if version else None
    return ParamFile(values, system_id, firmware)


def _rows(text: str, path: Path) -> Iterator[tuple[str, tuple[int, int, str, str, int | None]]]:
    """In QGroundControl's columns. The first row says whether the file has those, or names and values."""
    has_names_first, has_points = None, bool(_NO_DECIMAL_COMMAS.search(text))
    for place, fields in table_rows(text, path):
        if has_names_first is None:
            has_names_first = fields[0][:1].isalpha()
        if has_names_first:
            if row := _name_and_value(fields, place, has_points):
                yield place, (1, _AUTOPILOT_COMPONENT, *row, None)
        elif len(fields) == 5:
            vehicle, component, kind = (parse_whole(fields[column], place) for column in (0, 1, 4))
            yield place, (vehicle, component, fields[2], fields[3], kind)
        else:
            raise InputError(f"{place}: expected 5 columns ({_COLUMNS}), found {len(fields)}")


def _name_and_value(fields: list[str], place: str, has_points: bool) -> tuple[str, str] | None:
    """`ulog_params` adds each value that was set during the log, of which the last counts."""
    line = " ".join(fields)
    by_commas = re.match(r'\w*"? ?,', line)
    cells = next(csv.reader([line], skipinitialspace=True)) if by_commas else re.split(r"[ ;=]", line)
    name, *values = [cell.strip('" ') for cell in cells if cell.strip('" ')] or [""]
    if name in ("", "timestamp"):  # the second is from `ulog_params -t`
        return None
    if not values:
        raise InputError(f"{place}: expected a name and a value, or 5 columns ({_COLUMNS})")
    for value in values:
        parse_number(value, f"{place}: {name:.20}")
    if by_commas and not has_points and re.fullmatch(r"-?\d+,\d+", ",".join(values)):
        raise InputError(
            f"{place}: {name:.20}: is {','.join(values):.40} one value or two? Write a decimal point, "
            "or keep only the last"
        )
    return name, values[-1]


def _value(text: str, kind: int | None, place: str) -> int | float:
    if kind is None:
        number = parse_number(text, place)
        kind = _INT32 if number.is_integer() and -(2**31) <= number < 2**31 else _REAL32
    if kind == _INT32:
        if not -(2**31) <= (whole := parse_whole(text, place)) < 2**31:
            raise InputError(f"{place}: {text:.40} does not fit a 32-bit integer")
        return whole
    if kind != _REAL32:
        raise InputError(f"{place}: type {kind}; PX4 has only {_INT32} (integer) and {_REAL32} (float)")
    with np.errstate(over="ignore"):
        value = np.float32(parse_number(text, place))
    if np.isinf(value):
        raise InputError(f"{place}: {text:.40} does not fit a 32-bit float")
    return float(value)


def format_params(params: ParamFile, title: str = "", reasons: Mapping[str, str] | None = None) -> str:
    """QGroundControl takes comments only as whole lines, so each reason stands above its value."""
    lines = [f"# Onboard parameters for Vehicle {params.system_id}", "#", *_comment(title)]
    lines += ["# Stack: PX4 Pro", "# Vehicle: Multi-Rotor"]
    if params.firmware:
        lines.append("# Version: " + ".".join(map(str, params.firmware)))
    lines += ["#", f"# {_COLUMNS}"]
    for name, value in params.values.items():
        text, kind = (str(np.float32(value)), _REAL32) if isinstance(value, float) else (int(value), _INT32)
        lines += _comment((reasons or {}).get(name, ""))
        lines.append(f"{params.system_id}\t{_AUTOPILOT_COMPONENT}\t{name}\t{text}\t{kind}")
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, 108)]


def write_params(
    path: Path, params: ParamFile, title: str = "", reasons: Mapping[str, str] | None = None
) -> None:
    """Write the whole file or none of it: it may be the only backup of a board."""
    try:
        write_whole(path, format_params(params, title, reasons))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
