"""Options that several commands share."""

from typing import Annotated

import typer

Workers = Annotated[int | None, typer.Option(min=1, help="Local processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")]
