"""`spinhold-sitl attach`."""

from pathlib import Path
from typing import Annotated

import typer

_NOT_MET = 4


def attach(
    address: Annotated[str, typer.Argument(help="PX4's onboard link, as for link.url.")] = "udpin:14540",
    config: Annotated[
        Path | None, typer.Option(help="The companion's configuration; with SIH it is optional.")
    ] = None,
    motor: Annotated[int, typer.Option(min=1, max=4, help="The one to idle.")] = 1,
    out: Path = Path("out/attach"),
) -> None:
    """Fly a drill with `spinhold run` on a PX4 SITL that is running already.

    Exits 4 if it is not handed back.
    """
    from sitl.hosts.attach import fly_drill

    raise typer.Exit(0 if fly_drill(address, config, motor, out, typer.echo) else _NOT_MET)
