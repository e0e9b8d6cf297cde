"""`spinhold screen`."""

from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import ConfigOption, say
from spinhold.errors import InputError
from spinhold.folder_lock import locked


def screen(
    paths: Annotated[list[Path], typer.Argument(help="PX4 ULogs, Spinhold logs, or folders of them.")],
    config: ConfigOption,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    workers: Annotated[int | None, typer.Option(min=1, help="Processes; one a core by default.")] = None,
) -> None:
    """Say when it would have taken over in flights that you have already logged."""
    from companion.analysis.out_folder import claim
    from companion.analysis.screen import screen_logs
    from companion.analysis.screen_report import FILES, headline, outcome, write_screening
    from companion.config.files import load_config
    from companion.logs.finding import find_logs

    loaded, logs, results = load_config(config), find_logs(paths), []
    if (out / "summary.json").exists() or (out / "journal.jsonl").exists():
        raise InputError(f"{out}: holds a flight's or a campaign's report; choose another --out")
    with locked(out):
        claim(out, FILES)
        for result in screen_logs(logs, loaded, workers):
            results.append(result)
            say([f"{result.file}: {outcome(result)}"])
        write_screening(results, out, loaded.vehicle)
    say([headline(results), f"report: {out / FILES[1]}"])
