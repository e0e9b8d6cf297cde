"""The options of `python -m results`."""

from typing import Annotated

import typer

from results import page, run
from results.experiment import ROOT
from results.experiments.catalogue import EXPERIMENTS
from results.store import NotMeasuredError, Store
from sitl.cli.options import Workers
from spinhold.errors import InputError
from spinhold.settings import nearest

MEASURED = ROOT / "results/measured"
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def results(
    names: Annotated[list[str] | None, typer.Argument(help="Only these experiments.")] = None,
    share: Annotated[float, typer.Option(min=0, max=1, help="Only this share of each one's flights.")] = 1.0,
    fly: Annotated[bool, typer.Option(help="Or only list what is measured, and write the page.")] = True,
    workers: Workers = None,
) -> None:
    """Fly what is missing or out of date, and write docs/results.md and the other pages' marked figures."""
    store, failed = Store(MEASURED), []
    for name in set(names or ()) - EXPERIMENTS.keys():
        raise InputError(f"no experiment {name}; did you mean {nearest(name, list(EXPERIMENTS))}?")
    for name in names or EXPERIMENTS:
        try:
            errors = (
                run.measure(EXPERIMENTS[name], store, ROOT / "out/results", share, workers) if fly else []
            )
        except NotMeasuredError as missing:
            errors = [f"it follows {missing}, which is not measured"]
        except InputError as error:
            errors = [str(error)]
        failed += [name] * bool(errors)
        trouble = f"; {len(errors)} failed, such as {errors[0]}" if errors else ""
        typer.echo(f"{name}: {run.status(EXPERIMENTS[name], store)}{trouble}")
    page.write(store, ROOT)
    if failed:
        raise InputError(f"the page is written, but not all could be run of: {', '.join(failed)}")
