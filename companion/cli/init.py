"""`spinhold init`: a vehicle's files, from a scale, a tape measure, and the board or its files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from companion.cli.options import say
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.whole_files import write_together


def init(
    out: Annotated[Path, typer.Option(help="The folder for vehicle.yaml, config.yaml and vehicle.json.")],
    mass_kg: Annotated[float | None, typer.Option(help="At take-off, with battery and payload.")] = None,
    diagonal_m: Annotated[float | None, typer.Option(help="Between opposite motors.")] = None,
    propeller_in: Annotated[float | None, typer.Option(help="The propellers' diameter, in inches.")] = None,
    params: Annotated[Path | None, typer.Option(help="A file of the board's parameters.")] = None,
    log: Annotated[
        list[Path] | None,
        typer.Option(help="A log of an ordinary flight, or a folder of them. Repeat it for more."),
    ] = None,
    board: Annotated[
        str | None, typer.Option(metavar="URL", help="Ask the board itself, at this link.url.")
    ] = None,
) -> None:
    """Write a vehicle's file and a configuration."""
    from companion.config.files import load_config
    from companion.logs.finding import find_logs
    from companion.preflight.capacity import owners_terms
    from companion.preflight.checks import Caution, check_airframe
    from companion.setup import board_link, figures, guesses, log_survey, pooling, writing
    from mavlink_bridge.px4.param_file import read_params

    paths = out / "vehicle.yaml", out / "config.yaml", out / "vehicle.json"
    _refuse_to_replace(paths[:2])
    sizes = (
        _given(mass_kg, "--mass-kg", "Mass at take-off, in kilograms"),
        _given(diagonal_m, "--diagonal-m", "Distance between opposite motors, in metres"),
        _given(propeller_in, "--propeller-in", "Propellers' diameter, in inches"),
    )
    logs = find_logs([log] if isinstance(log, Path) else log or [])  # a program may still pass one path
    told, teller = (read_params(params).values, params.name) if params else ({}, "")
    if board:
        told, teller = told | board_link.read_board(board), "the board"

    def draft_of(values: log_survey.Values, source: str) -> guesses.Draft:
        return guesses.guess(*sizes, values | told, teller or source)

    survey = log_survey.survey_logs(logs, draft_of) if logs else log_survey.LogSurvey()
    say((f"warning: {line}" for line in survey.warnings), err=True)
    draft = draft_of(survey.values, survey.source)
    draft.notes += survey.notes
    if survey.flights:
        pooling.adopt(draft, survey.flights)
    else:
        draft.notes.append(
            "Thrust, inertia and lag are guesses. Give --log a minute of ordinary flight to measure them."
        )
    url = board_link.url_to_fly_on(board, draft.notes)
    config_text = writing.config_text(url, (survey.values | told).get("MAV_SYS_ID", 1))
    texts = writing.vehicle_text(draft), config_text, figures.figures_text(draft)  # it refuses the impossible
    with locked(out):
        _refuse_to_replace(paths[:2])
        write_together(dict(zip(paths, texts, strict=True)))
    say([*(f"wrote {path}" for path in paths), f"The motors are from {draft.rotors_source}.", *draft.notes])
    config = load_config(paths[1])
    say(f"{label}: {text}" for label, text in owners_terms(config))
    for finding in check_airframe(config):
        if not isinstance(finding, str):
            problem = finding.problem if isinstance(finding, Caution) else finding
            say([f"warning: {problem.text}. {problem.fix}"])
    say([f"Next: spinhold-sitl assess --config {paths[1]} --out {out / 'assessment'}"])


def _refuse_to_replace(paths: tuple[Path, ...]) -> None:
    if taken := [path for path in paths if path.exists() and path.stat().st_size]:
        raise InputError(f"{taken[0]}: is there already, and may hold your changes; choose another --out")


def _given(value: float | None, option: str, question: str) -> float:
    if value is None and not sys.stdin.isatty():
        raise InputError(f"{option}: missing")
    return float(typer.prompt(question, type=float)) if value is None else value
