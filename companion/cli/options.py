"""What several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from companion.config import CompanionConfig

ConfigOption = Annotated[Path, typer.Option("--config", help="The companion's configuration.")]
RecordingArgument = Annotated[
    Path, typer.Argument(help="A Spinhold log, PX4 ULog, .tlog, ROS bag, EuRoC folder or AEDAT4 file.")
]
OptionalConfig = Annotated[
    Path | None, typer.Option(help="The vehicle and camera; a Spinhold log has its own.")
]
TopicOption = Annotated[str, typer.Option(help="For ROS bags; by default the first topic of its type.")]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"Spinhold {version('spinhold')}")
        raise typer.Exit


def program_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Those that come before a command's name."""


def named_topics(**topics: str) -> dict[str, str]:
    return {role: topic for role, topic in topics.items() if topic}


def load_if_given(path: Path | None) -> "CompanionConfig | None":
    from companion.config.files import load_config

    return load_config(path) if path else None


def say(lines: Iterable[str], err: bool = False) -> None:
    from companion.analysis.page import printable

    for line in lines:
        typer.echo(printable(line), err=err)
