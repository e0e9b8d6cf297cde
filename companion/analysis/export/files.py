"""Writes a flight's table in the format that a file's suffix names."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from companion.analysis.export.foxglove import write_mcap
from companion.analysis.export.table import NAMES, VERSION, FlightTable
from companion.analysis.trajectory import COLUMNS
from companion.logs.mcap_writer import MAGIC
from companion.logs.messages import FORMAT_NAME
from spinhold.errors import InputError
from spinhold.whole_files import whole_file


def export(source: Path, out: Path) -> FlightTable:
    """`source` is a Spinhold log or a flight's folder."""
    if (write := _WRITERS.get(out.suffix.lower())) is None:
        raise InputError(f"--out {out}: its name should end in one of {', '.join(_WRITERS)}")
    table = FlightTable.of(source)
    if out.is_file() and (out.samefile(source) or _is_a_flights_own(out)):
        raise InputError(f"--out {out}: a flight's own file, which this would overwrite; choose another name")
    with whole_file(out) as file:
        write(table, file)
    return table


def _is_a_flights_own(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(100)
    is_a_log = start.startswith(MAGIC) and b"\0" + FORMAT_NAME.encode() + b"\x0c" in start
    return is_a_log or start.startswith(",".join(COLUMNS).encode())


def _write_csv(table: FlightTable, file: BinaryIO) -> None:
    file.write(",".join(NAMES).encode() + b"\n")
    for part in table.parts():
        text, rows = io.StringIO(), zip(*(column.tolist() for column in part.values()), strict=True)
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        file.write(text.getvalue().encode())


def _cell(value: float | str) -> str:
    return value if isinstance(value, str) else "" if value != value else f"{value:.10g}"


def _write_parquet(table: FlightTable, file: BinaryIO) -> None:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    kinds = dict.fromkeys(NAMES, "float64") | {
        "phase": "string",
        "failed_motor": "int8",
        "evidence_motor": "int8",
    }
    schema = pyarrow.schema(kinds, {"spinhold_export_version": str(VERSION)})
    with ParquetWriter(file, schema) as writer:
        for part in table.parts():
            columns = [pyarrow.array(column, from_pandas=True) for column in part.values()]  # NaN is null
            writer.write_table(pyarrow.table(columns, names=NAMES).cast(schema))


_WRITERS: dict[str, Callable[[FlightTable, BinaryIO], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".mcap": write_mcap,
}
