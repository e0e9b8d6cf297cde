"""`spinhold-sitl fly`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

_CRASHED, NOT_MET = 3, 4


class Autopilot(StrEnum):
    BUILTIN = "builtin"
    PX4 = "px4"


def fly(
    scenario: Annotated[str | None, typer.Argument(help="A shipped name or a YAML file.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE")] = None,
    autopilot: Autopilot = Autopilot.BUILTIN,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the clock; QGC can watch.")] = False,
    out: Path = Path("out/flight"),
    as_a_test: Annotated[bool, typer.Option("--test", help="Exit as `spinhold-sitl test` would.")] = False,
) -> None:
    """One simulated flight. Exits 0 if it ends well, 3 if it crashes, and 4 if it misses its `expect`."""
    from sitl.cli.console import fly_and_tell
    from sitl.scenario import load_scenario, parse_overrides

    loaded = load_scenario(scenario, parse_overrides(assignments or []))
    summary = fly_and_tell(loaded, seed, autopilot.value, out, realtime, as_a_test)
    if summary.outcome in ("crashed", "diverged") and not as_a_test:
        raise typer.Exit(_CRASHED)
    raise typer.Exit(NOT_MET if summary.misses else 0)
