"""`spinhold-sitl bench`."""

from typing import Annotated

import typer


def bench(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    soak_minutes: Annotated[float, typer.Option(min=0, help="Also follow memory this long.")] = 0.0,
) -> None:
    """Time the companion alone over recorded spinning flights, beside its baselines."""
    from sitl.bench.run import print_bench

    print_bench(seed, soak_minutes, as_json)
