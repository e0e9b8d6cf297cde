"""`spinhold check`: is this vehicle fit to be guarded?"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from companion.cli.options import ConfigOption, say
from spinhold.errors import InputError

if TYPE_CHECKING:
    from companion.config import CompanionConfig
    from companion.preflight.checks import Findings
    from companion.preflight.records import Flown


def check(
    config: ConfigOption,
    no_board: Annotated[bool, typer.Option("--no-board", help="Check the airframe alone.")] = False,
    bench: Annotated[
        bool, typer.Option("--bench", help="With the propellers off: arm, and drive each motor through PX4.")
    ] = False,
    assessment: Annotated[
        Path | None,
        typer.Option(help="What `assess` wrote; by default `assessment` beside the configuration."),
    ] = None,
) -> None:
    """Preflight check of vehicle, board, link and camera. Exits 1 if unfit."""
    from companion.config.files import load_config
    from companion.preflight.checks import Caution, check_airframe, check_board, check_camera
    from companion.preflight.motor_test import check_motors

    if bench and no_board:
        raise InputError("--bench needs the board, so it does not go with --no-board")
    loaded, problems, lines = load_config(config), 0, []
    airframe = partial(check_airframe, flown=_flown(assessment, config, loaded))
    sections: list[Callable[[CompanionConfig], Findings]] = [airframe, check_board, check_camera]
    verdict = "Fit to fly."
    if no_board:
        sections = [airframe]
        verdict = "The airframe is fit. `spinhold-sitl assess` says how well it lands."
    elif bench:
        _confirm_propellers_are_off()
        sections, verdict = [check_motors], "The motors follow the companion's commands."
    for section in sections:
        for finding in section(loaded):
            if isinstance(finding, str):
                lines.append(f"      {finding}")
            elif isinstance(finding, Caution):
                lines.append(f"WARN  {finding.problem.text}\n      Fix: {finding.problem.fix}")
            else:
                problems += 1
                lines.append(f"FAIL  {finding.text}\n      Fix: {finding.fix}")
            print(lines[-1])
    if bench:
        _keep(loaded, not problems, lines)
    print(f"Not fit: {problems} to fix." if problems else verdict)
    raise typer.Exit(1 if problems else 0)


def _flown(given: Path | None, config_path: Path, config: "CompanionConfig") -> "Flown | None":
    """One that was not asked for never stops the check."""
    from companion.preflight.records import ASSESSMENT_FILE, read_flown

    if given:
        return read_flown(given, config)
    usual = config_path.parent / "assessment" / ASSESSMENT_FILE
    try:
        return read_flown(usual, config) if usual.exists() else None
    except InputError as error:
        say([f"      not used: {error}"])
        return None


def _keep(config: "CompanionConfig", passed: bool, lines: list[str]) -> None:
    from companion.preflight.records import keep_bench_test

    try:
        say([f"      on record in {keep_bench_test(config, passed, [line.strip() for line in lines])}"])
    except OSError as error:
        say([f"warning: the result is not on record: {error}"], err=True)


def _confirm_propellers_are_off() -> None:
    print("This ARMS the vehicle, turns all four motors, and speeds up motors 1 to 4 in turn.")
    try:
        answer = input("Are all the propellers OFF? Type yes to go on: ")
    except EOFError:
        answer = ""
    if answer.strip().lower() not in ("yes", "y"):
        raise InputError("--bench: not confirmed, so nothing was armed")
