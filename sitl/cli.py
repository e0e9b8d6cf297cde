"""The `spinhold-sitl` command. Each subcommand imports what it needs when it runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sitl.campaign_command import campaign
from spinhold.console import run_command
from spinhold.threads import limit_library_threads

app = typer.Typer(
    help="Flies Spinhold in simulation, on the built-in board or on PX4 SITL.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_CRASHED = 3


class Autopilot(StrEnum):
    BUILTIN = "builtin"
    PX4 = "px4"


@app.command()
def fly(
    scenario: Annotated[str | None, typer.Argument(help="A shipped name or a YAML file.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE")] = None,
    autopilot: Autopilot = Autopilot.BUILTIN,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the clock; QGC can watch.")] = False,
    out: Path = Path("out/flight"),
) -> None:
    """One simulated flight. Exits 0 if it ends well, and 3 if it crashes."""
    from sitl.fly_console import fly_and_tell
    from sitl.scenario import load_scenario, parse_overrides

    loaded = load_scenario(scenario, parse_overrides(assignments or []))
    summary = fly_and_tell(loaded, seed, autopilot.value, out, realtime)
    raise typer.Exit(_CRASHED if summary.outcome == "crashed" else 0)


app.command()(campaign)


@app.command()
def study(
    out: Annotated[Path, typer.Option(help="The results' folder. Give it again to resume.")],
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    seeds: Annotated[int, typer.Option(min=1, help="Hovers for each camera and light.")] = 5,
    duration_s: Annotated[float, typer.Option(help="Each hover's length after the failure.")] = 15.0,
    workers: Annotated[int | None, typer.Option(min=1, help="One a core by default.")] = None,
) -> None:
    """Repeat the paper's experiments, frames against events, and draw their figures."""
    from sitl.study import run_study

    print(run_study(out, seed, seeds, duration_s, workers))


@app.command()
def bench(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    soak_minutes: Annotated[float, typer.Option(min=0, help="Also follow memory this long.")] = 0.0,
) -> None:
    """Time the companion alone over recorded spinning flights, beside its baselines."""
    from sitl.bench.run import print_bench

    print_bench(seed, soak_minutes, as_json)


def main() -> None:
    limit_library_threads()
    run_command(app)


if __name__ == "__main__":
    main()
