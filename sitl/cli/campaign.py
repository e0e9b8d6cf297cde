"""`spinhold-sitl campaign`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sitl.cli.options import Scheduler, Workers
from spinhold.errors import InputError

_FAULTS_SHOWN = 10


def campaign(
    name_or_file: Annotated[
        str,
        typer.Argument(help="A shipped name, such as failures, ordinary or everyday, or a campaign file."),
    ],
    out: Annotated[Path, typer.Option(help="The results' folder. Give it again to resume.")],
    flights: Annotated[int | None, typer.Option(min=1, help="Instead of the file's number.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The first flight's seed.")] = None,
    autopilot: Annotated[Literal["builtin", "px4"], typer.Option()] = "builtin",
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Fix a scenario key.")
    ] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Variants to fly on the same seeds: paper-law,..."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly many seeded flights, and report the rates with their confidence intervals."""
    from sitl.campaigns.bands import band_table
    from sitl.campaigns.report import REPORT
    from sitl.campaigns.run import run_campaign
    from sitl.campaigns.statistics import describe, vehicle_table
    from sitl.scenario import parse_overrides

    overrides = parse_overrides(assignments or [])
    variants = [name for names in compare or [] for name in names.replace(",", " ").split()]
    result = run_campaign(
        name_or_file, out, flights, seed, scheduler, autopilot, variants, overrides, workers
    )

    typer.echo("\n".join(result.notes))
    for variant, figures in result.statistics.items():
        typer.echo(f"\n{variant}")
        for label, text in describe(figures).items():
            typer.echo(f"  {label:21}{text}")
        for vehicle, well, others in vehicle_table(result.by_variant[variant]):
            typer.echo(f"  {vehicle:21}{well}  {others}".rstrip())
        for band, landed, _, contact, _ in band_table(result.by_variant[variant]):
            typer.echo(f"  {'margin ' + band:21}{landed} landed; median contact {contact}")
    if harm := result.harm:
        typer.echo("\nagainst the companion off")
        for label, text in harm.describe().items():
            typer.echo(f"  {label:21}{text}")
    for row, fault in result.faults[:_FAULTS_SHOWN]:
        typer.echo(f"\n{row['variant']}, seed {row['seed']}: {fault}\n  {row['command']}")
    if len(result.faults) > _FAULTS_SHOWN:
        typer.echo(f"\nThe report lists {len(result.faults) - _FAULTS_SHOWN} more.")
    typer.echo(f"\n{out / REPORT}")
    if all(row["outcome"] == "error" for row in result.rows):
        raise InputError(f"{name_or_file}: no flight could be flown: {result.rows[0]['error']}")
