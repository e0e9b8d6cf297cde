"""The `spinhold` command. Each subcommand imports what it needs when it runs."""

import typer

from companion.commands.check import ConfigOption, check
from companion.commands.params import params
from companion.commands.plan import plan
from companion.logs.commands import calibrate, replay, report
from spinhold.console import run_command
from spinhold.threads import limit_library_threads

app = typer.Typer(
    help="Keeps a PX4 quadrotor flying after it loses a rotor, and lands it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(config: ConfigOption) -> None:
    """Guard the vehicle: watch for a failed rotor, take over, and land."""
    from companion import launcher
    from companion.config_file import load_config

    launcher.run(load_config(config))


for command in (check, params, plan, replay, calibrate, report):
    app.command()(command)


def main() -> None:
    limit_library_threads()
    run_command(app)


if __name__ == "__main__":
    main()
