"""`spinhold-sitl animate`."""

from pathlib import Path
from typing import Annotated

import typer

from spinhold.errors import InputError
from spinhold.folder_lock import locked


def animate(
    folder: Annotated[Path, typer.Argument(help="A simulated flight's folder.", metavar="DIR")],
) -> None:
    """Write flight.gif there: the failure, the recovery and the landing."""
    from companion.analysis.out_folder import claim
    from sitl.scoring.animation import write_animation

    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    with locked(folder):
        claim(folder, ["flight.gif"])
        write_animation(folder, folder / "flight.gif")
    typer.echo(folder / "flight.gif")
