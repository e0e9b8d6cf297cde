"""`spinhold check`: is this vehicle fit to be guarded?"""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", help="The companion's configuration.")]


def check(
    config: ConfigOption,
    no_board: Annotated[bool, typer.Option("--no-board", help="Check the airframe alone.")] = False,
) -> None:
    """Preflight check of vehicle, board, link and camera. Exits 1 if unfit."""
    from companion.config_file import load_config
    from companion.preflight import check_airframe, check_board, check_camera

    loaded, problems = load_config(config), 0
    for section in (check_airframe,) if no_board else (check_airframe, check_board, check_camera):
        for finding in section(loaded):
            if isinstance(finding, str):
                print(f"      {finding}")
            else:
                problems += 1
                print(f"FAIL  {finding.text}\n      Fix: {finding.fix}")
    print(
        f"Not fit: {problems} to fix." if problems else "The airframe is fit." if no_board else "Fit to fly."
    )
    raise typer.Exit(1 if problems else 0)
