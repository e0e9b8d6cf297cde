"""`spinhold-sitl animate`."""

from pathlib import Path
from typing import Annotated

import typer


def animate(
    folder: Annotated[Path, typer.Argument(help="A simulated flight's folder.", metavar="DIR")],
) -> None:
    """Write flight.gif there: the failure, the recovery and the landing."""
    from companion.analysis.out_folder import claim
    from sitl.scoring.animation import write_animation

    if folder.is_dir():
        claim(folder, ["flight.gif"])
    write_animation(folder, folder / "flight.gif")
    typer.echo(folder / "flight.gif")
