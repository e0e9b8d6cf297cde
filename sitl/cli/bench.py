"""`spinhold-sitl bench`."""

from typing import Annotated

import typer

from spinhold.errors import InputError


def bench(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    soak_minutes: Annotated[float, typer.Option(min=0, help="Also follow memory this long.")] = 0.0,
    simulator: Annotated[bool, typer.Option("--simulator", help="Time the simulator instead.")] = False,
) -> None:
    """Time the companion alone over recorded spinning flights, beside its baselines."""
    from sitl.bench.run import print_bench, print_simulator_bench

    if simulator and soak_minutes:
        raise InputError("--soak-minutes: it follows the companion's memory, so leave out --simulator")
    if simulator:
        print_simulator_bench(seed, as_json)
    else:
        print_bench(seed, soak_minutes, as_json)
