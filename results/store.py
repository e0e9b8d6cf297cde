"""What has been measured: a file for each experiment, with a line for each flight. These are committed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from spinhold.settings import Settings, validate
from spinhold.textfile import read_json
from spinhold.whole_files import write_whole

Row = Mapping[str, Any]
_DIGITS = 6


class NotMeasuredError(Exception):
    """Its argument is the experiment's name."""


@dataclass(frozen=True)
class Measured:
    code: str
    recipe: str
    planned: int  # how many rows there should be
    rows: dict[str, Row]


class _File(Settings):
    version: Literal[1] = 1
    code: str
    recipe: str
    planned: int
    columns: list[str]
    rows: dict[str, list[Any]]


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __getitem__(self, name: str) -> list[Row]:
        if (found := self.read(name)) is None or (found.planned and not found.rows):
            raise NotMeasuredError(name)
        return list(found.rows.values())

    def read(self, name: str) -> Measured | None:
        if not (path := self._folder / f"{name}.json").exists():
            return None
        file = validate(_File, read_json(path), path)
        rows: dict[str, Row] = {
            key: dict(zip(file.columns, row, strict=True)) for key, row in file.rows.items()
        }
        return Measured(file.code, file.recipe, file.planned, rows)

    def write(self, name: str, measured: Measured) -> None:
        columns = list(dict.fromkeys(column for row in measured.rows.values() for column in row))
        head = _File(
            code=measured.code, recipe=measured.recipe, planned=measured.planned, columns=columns, rows={}
        )
        cells = {key: [_rounded(row.get(each)) for each in columns] for key, row in measured.rows.items()}
        lines = (json.dumps({key: row}, separators=(",", ":"))[1:-1] for key, row in cells.items())
        text = head.model_dump_json().removesuffix("}}") + "\n" + ",\n".join(lines) + "\n}}\n"
        write_whole(self._folder / f"{name}.json", text)


def _rounded(value: Any) -> Any:
    """A list is left whole: it may hold a place on the globe."""
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
