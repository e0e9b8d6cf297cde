"""`spinhold-sitl bench`."""

from typing import Annotated

import typer

from spinhold.errors import InputError


def bench(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    soak_minutes: Annotated[float, typer.Option(min=0, help="Also follow memory this long.")] = 0.0,
    simulator: Annotated[bool, typer.Option("--simulator", help="Time the simulator instead.")] = False,
    slow_computer: Annotated[
        bool, typer.Option("--slow-computer", help="Fly ten times, eight times slower, instead.")
    ] = False,
) -> None:
    """Time the companion alone over recorded spinning flights, beside its baselines."""
    from sitl.bench.run import print_bench, print_simulator_bench, print_slowed_bench

    other = "--simulator" if simulator else "--slow-computer" if slow_computer else ""
    if other and soak_minutes:
        raise InputError(f"--soak-minutes: it follows the companion's memory, so leave out {other}")
    if simulator and slow_computer:
        raise InputError("--slow-computer: it is another benchmark than --simulator, so give only one")
    if slow_computer:
        print_slowed_bench(seed, as_json)
    elif simulator:
        print_simulator_bench(seed, as_json)
    else:
        print_bench(seed, soak_minutes, as_json)
