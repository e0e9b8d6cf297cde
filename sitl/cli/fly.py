"""`spinhold-sitl fly`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

_CRASHED = 3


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
) -> None:
    """One simulated flight. Exits 0 if it ends well, and 3 if it crashes."""
    from sitl.cli.console import fly_and_tell
    from sitl.scenario import load_scenario, parse_overrides

    loaded = load_scenario(scenario, parse_overrides(assignments or []))
    summary = fly_and_tell(loaded, seed, autopilot.value, out, realtime)
    raise typer.Exit(_CRASHED if summary.outcome in ("crashed", "diverged") else 0)
