"""`spinhold-sitl study`."""

from pathlib import Path
from typing import Annotated

import typer


def study(
    out: Annotated[Path, typer.Option(help="The results' folder. Give it again to resume.")],
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    seeds: Annotated[int, typer.Option(min=1, help="Hovers for each camera and light.")] = 5,
    duration_s: Annotated[float, typer.Option(help="Each hover's length after the failure.")] = 15.0,
    workers: Annotated[int | None, typer.Option(min=1, help="One a core by default.")] = None,
) -> None:
    """Repeat the paper's experiments, frames against events, and draw their figures."""
    from sitl.campaigns.study import run_study

    print(run_study(out, seed, seeds, duration_s, workers))
