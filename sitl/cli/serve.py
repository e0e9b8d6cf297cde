"""`spinhold-sitl serve`."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from sitl.cli.fly import Autopilot


def serve(
    scenario: Annotated[str | None, typer.Argument(help="A shipped name or a YAML file.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE")] = None,
    autopilot: Autopilot = Autopilot.BUILTIN,
    seed: Annotated[int, typer.Option(min=0, help="The first flight's.")] = 0,
    out: Annotated[Path, typer.Option(help="Each flight gets a folder here.")] = Path("out/live"),
    flights: Annotated[int | None, typer.Option(min=1, help="Stop after so many.")] = None,
    surprise: Annotated[
        int | None,
        typer.Option(min=1, max=86400, metavar="SECONDS", help="Stop a motor within so long aloft."),
    ] = None,
    station_port: Annotated[
        int, typer.Option(min=1, max=65535, help="Where a ground station listens.")
    ] = 14550,
    script_port: Annotated[int, typer.Option(min=1, max=65535, help="Where a script listens.")] = 14540,
) -> None:
    """A vehicle in real time, for QGroundControl, MAVSDK or MAVProxy to fly. Ctrl-C ends it."""
    from companion.cli.options import say
    from sitl.live import server
    from sitl.scenario import parse_overrides

    loaded, stop = server.live_scenario(scenario, parse_overrides(assignments or [])), threading.Event()

    def ask_to_stop(number: int, frame: object) -> None:
        """The flight is still scored. A second Ctrl-C does not wait for that."""
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask_to_stop)
    ports = tuple(dict.fromkeys((station_port, script_port)))
    say(["starting; the first time, this compiles for about three minutes"])
    options = server.Options(autopilot.value, seed, flights, surprise, ports)
    server.serve(loaded, out, options, lambda line: say([line]), stop.is_set)
