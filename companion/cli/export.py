"""`spinhold export`."""

from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import say


def export(
    source: Annotated[Path, typer.Argument(help="A Spinhold log, or a flight's folder.", metavar="PATH")],
    out: Annotated[Path, typer.Option(help="The file to write: .csv, .parquet, or .mcap for Foxglove.")],
) -> None:
    """Write a flight as one table on one clock."""
    from companion.analysis.export import files

    table = files.export(source, out)
    say((f"warning: {line}" for line in table.problems), err=True)
    say([f"{out}: {table.rows} rows"])
