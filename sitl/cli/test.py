"""`spinhold-sitl test`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sitl.cli.fly import NOT_MET, Autopilot
from spinhold.errors import InputError


def test(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="Scenario files, or folders of them.")
    ],
    out: Annotated[Path, typer.Option(help="Failed flights keep their reports here.")],
    autopilot: Autopilot = Autopilot.BUILTIN,
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds each scenario flies.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    junit: Annotated[Path | None, typer.Option(help="Write the results as JUnit XML.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="One a core by default.")] = None,
) -> None:
    """Fly scenarios against their `expect`. Exits 4 if one is not met."""
    from sitl.scenario import parse_overrides
    from sitl.testing.suite import run_suite, table, write_junit, write_refusal

    try:
        overrides = parse_overrides(assignments or [])
        rows = run_suite(paths, autopilot.value, range(seed, seed + seeds), out, overrides, workers)
    except (InputError, OSError) as error:
        if junit:
            with suppress(OSError):  # the first error is the one to tell
                write_refusal(str(error), junit)
        raise
    failed = [row for row in rows if not row.passed]
    typer.echo("\n".join(table(rows)))
    for row in failed:
        typer.echo(f"\n{row.name}, seed {row.case.seed}:\n  " + row.explanation.replace("\n", "\n  "))
    typer.echo(f"\n{len(rows) - len(failed)} passed, {len(failed)} failed")
    if junit:
        write_junit(rows, junit)
    raise typer.Exit(NOT_MET if failed else 0)
