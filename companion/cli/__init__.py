"""The `spinhold` command. Each subcommand imports what it needs when it runs."""

import typer

from companion.cli import calibrate, check, export, init, params, plan, replay, report, run, screen
from companion.cli.compile import compile_kernels
from companion.cli.options import program_options
from spinhold.console import run_command
from spinhold.threads import limit_library_threads

app = typer.Typer(
    help="Keeps a PX4 quadrotor flying after it loses a rotor, and lands it.",
    callback=program_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for command in (
    init.init,
    run.run,
    check.check,
    params.params,
    plan.plan,
    screen.screen,
    replay.replay,
    calibrate.calibrate,
    report.report,
    export.export,
):
    app.command()(command)
app.command("compile")(compile_kernels)


def main() -> None:
    limit_library_threads()
    run_command(app)
