"""`spinhold check`: is this vehicle fit to be guarded?"""

from typing import Annotated

import typer

from companion.cli.options import ConfigOption
from spinhold.errors import InputError


def check(
    config: ConfigOption,
    no_board: Annotated[bool, typer.Option("--no-board", help="Check the airframe alone.")] = False,
    bench: Annotated[
        bool, typer.Option("--bench", help="With the propellers off: arm, and drive each motor through PX4.")
    ] = False,
) -> None:
    """Preflight check of vehicle, board, link and camera. Exits 1 if unfit."""
    from companion.config.files import load_config
    from companion.preflight.checks import Caution, check_airframe, check_board, check_camera
    from companion.preflight.motor_test import check_motors

    if bench and no_board:
        raise InputError("--bench needs the board, so it does not go with --no-board")
    loaded, problems = load_config(config), 0
    sections, verdict = [check_airframe, check_board, check_camera], "Fit to fly."
    if no_board:
        sections = [check_airframe]
        verdict = "The airframe is fit. `spinhold-sitl assess` says how well it lands."
    elif bench:
        _confirm_propellers_are_off()
        sections, verdict = [check_motors], "The motors follow the companion's commands."
    for section in sections:
        for finding in section(loaded):
            if isinstance(finding, str):
                print(f"      {finding}")
            elif isinstance(finding, Caution):
                print(f"WARN  {finding.problem.text}\n      Fix: {finding.problem.fix}")
            else:
                problems += 1
                print(f"FAIL  {finding.text}\n      Fix: {finding.fix}")
    print(f"Not fit: {problems} to fix." if problems else verdict)
    raise typer.Exit(1 if problems else 0)


def _confirm_propellers_are_off() -> None:
    print("This ARMS the vehicle, turns all four motors, and speeds up motors 1 to 4 in turn.")
    try:
        answer = input("Are all the propellers OFF? Type yes to go on: ")
    except EOFError:
        answer = ""
    if answer.strip().lower() not in ("yes", "y"):
        raise InputError("--bench: not confirmed, so nothing was armed")
