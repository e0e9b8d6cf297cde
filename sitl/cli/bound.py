"""`spinhold-sitl bound`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sitl.cli.options import Workers


def bound(
    folder: Annotated[
        Path, typer.Argument(help="A simulated flight's folder, or a campaign's.", metavar="DIR")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    from_takeover: Annotated[
        bool, typer.Option("--from-takeover", help="Start where the companion did, and not at the failure.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Find the least height loss and touchdown speed that any commands could have reached."""
    from sitl.bound.folders import bound_campaign, bound_flight, gaps, is_campaign

    if is_campaign(folder):
        flights = bound_campaign(folder, workers, from_takeover)
        result = (found := gaps(flights)) | {"by_flight": flights}
        lines = [
            f"{found['flights']} flights, of which the optimiser could not solve {found['unsolved']}",
            f"{found['could_stop']} could stop in time, and {found['landed_of_those']} of them landed",
            f"  height lost beyond the least: median {_text(found['median_extra_loss_m'], 'm')}, "
            f"95th percentile {_text(found['p95_extra_loss_m'], 'm')}",
            f"the others' touchdown speed: median {_text(found['median_speed_ratio'], 'times the least')}",
        ]
    else:
        result = bound_flight(folder, from_takeover)
        lines = [f"{'':17}{'flown':12}least possible"] + [
            f"{name:17}{_text(result[key], unit):12}{_text(result[f'least_{key}'], unit)}"
            for name, key, unit in (
                ("height lost", "altitude_loss_m", "m"),
                ("touchdown speed", "touchdown_speed_mps", "m/s"),
            )
        ]
    typer.echo(json.dumps({"version": 1} | result, indent=2) if as_json else "\n".join(lines))


def _text(value: float | None, unit: str) -> str:
    return "unknown" if value is None else f"{value:.2f} {unit}"
