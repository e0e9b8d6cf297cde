"""`spinhold report`."""

from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import say


def report(
    folder: Annotated[Path, typer.Argument(help="A flight's or a replay's folder.", metavar="DIR")],
) -> None:
    """Write report.html, from whatever the folder holds."""
    from companion.analysis.report import write_report
    from spinhold.errors import InputError

    if folder.is_file():
        raise InputError(f"{folder}: not a folder; `spinhold replay FILE --out DIR` reports on a recording")
    say([str(write_report(folder))])
