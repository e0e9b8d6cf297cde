"""The `spinhold-sitl` command. Each subcommand imports what it needs when it runs."""

import typer

from companion.cli.options import program_options
from sitl.cli import animate, assess, attach, bench, bound, campaign, fly, serve, study, test
from spinhold.console import run_command
from spinhold.threads import limit_library_threads

app = typer.Typer(
    help="Flies Spinhold in simulation, on the built-in board or on PX4 SITL.",
    callback=program_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    fly.fly,
    serve.serve,
    assess.assess,
    test.test,
    attach.attach,
    campaign.campaign,
    bound.bound,
    study.study,
    bench.bench,
    animate.animate,
):
    app.command()(command)


def main() -> None:
    limit_library_threads()
    run_command(app)
