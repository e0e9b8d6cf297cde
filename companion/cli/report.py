"""`spinhold report`."""

from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import say


def report(
    folder: Annotated[
        Path, typer.Argument(help="A Spinhold log, or a flight's or a replay's folder.", metavar="PATH")
    ],
) -> None:
    """Write a report: report.html in a folder, or NAME.html beside a log."""
    from companion.analysis.report import write_report

    say([str(write_report(folder))])
