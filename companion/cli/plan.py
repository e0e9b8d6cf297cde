"""`spinhold plan`: shows a mission file as it would be uploaded."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mavlink_bridge.plans.plan import FRAMES_ABOVE_HOME, POSITION_COMMANDS, MissionItem
from mavlink_bridge.plans.plan_file import read_plan
from mavlink_bridge.plans.plan_rules import command_name


def plan(
    file: Annotated[Path, typer.Argument(help="A QGroundControl .plan or a `QGC WPL 110` file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with null for NaN.")] = False,
) -> None:
    """Read a mission, and refuse what a PX4 quadrotor cannot fly."""
    mission = read_plan(file)
    sections = {"items": mission.items, "rally": mission.rally, "fence": mission.fence}
    if as_json:
        content = {name: [_as_json(item) for item in items] for name, items in sections.items()}
        home = mission.home and _with_nulls(mission.home)
        typer.echo(json.dumps({"version": 1, "home": home, **content}, allow_nan=False))
        return
    typer.echo(f"home: {_home(mission.home) if mission.home else 'not given'}")
    for name, items in sections.items():
        typer.echo(f"{name}: {len(items)}")
        for index, item in enumerate(items):
            typer.echo(f"{index:5}  {command_name(item.command):30} {_details(item)}")


def _as_json(item: MissionItem) -> dict[str, Any]:
    return {"command": item.command, "frame": item.frame, "params": _with_nulls(item.params)}


def _with_nulls(values: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def _home(home: Sequence[float]) -> str:
    if math.isnan(home[2]):
        return "{:.7f}, {:.7f}, with no altitude".format(*home)
    return f"{_position(home)} above sea level"


def _position(position: Sequence[float]) -> str:
    return "{:.7f}, {:.7f}, {:.1f} m".format(*position)


def _details(item: MissionItem) -> str:
    params = " ".join(f"{value:g}" for value in item.params[:4])
    if item.command not in POSITION_COMMANDS:
        return params
    datum = "home" if item.frame in FRAMES_ABOVE_HOME else "sea level"
    return f"{params:14} {_position(item.params[4:])} above {datum}"
