"""`spinhold params`: the PX4 parameters for a vehicle."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import ConfigOption
from spinhold.errors import InputError


class Action(StrEnum):
    WRITE = "write"
    COMPARE = "compare"
    APPLY = "apply"
    RESTORE = "restore"


def params(
    config: ConfigOption,
    action: Annotated[Action, typer.Argument(case_sensitive=False)] = Action.WRITE,
    out: Annotated[Path, typer.Option(help="The folder that `write` fills.")] = Path("px4_params"),
    file: Annotated[
        Path | None,
        typer.Option(help="For `compare`, parameters in place of the board's; for `restore`, the backup."),
    ] = None,
) -> None:
    """Write QGC-loadable files, compare with the board, apply with a backup, or restore."""
    from companion.config.files import load_config
    from companion.preflight import board_setup

    if file and action in (Action.WRITE, Action.APPLY):
        raise InputError(f"--file: `{action}` takes none; it is for `compare` and `restore`")
    loaded = load_config(config)
    if action is Action.COMPARE:
        differences = board_setup.compare(loaded, file)
        print("\n".join(differences) or "All parameters are as they should be.")
        raise typer.Exit(1 if differences else 0)
    if action is Action.WRITE:
        lines = board_setup.write(loaded, out)
    else:
        lines = board_setup.apply(loaded) if action is Action.APPLY else board_setup.restore(loaded, file)
    print("\n".join(lines))
