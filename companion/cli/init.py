"""`spinhold init`: a vehicle's files, from a scale, a tape measure, and the board or its files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from companion.cli.options import say
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.whole_files import write_together

if TYPE_CHECKING:
    from companion.config import CompanionConfig


def init(
    out: Annotated[Path, typer.Option(help="The folder for vehicle.yaml and config.yaml.")],
    mass_kg: Annotated[float | None, typer.Option(help="At take-off, with battery and payload.")] = None,
    diagonal_m: Annotated[float | None, typer.Option(help="Between opposite motors.")] = None,
    propeller_in: Annotated[float | None, typer.Option(help="The propellers' diameter, in inches.")] = None,
    params: Annotated[Path | None, typer.Option(help="A file of the board's parameters.")] = None,
    log: Annotated[Path | None, typer.Option(help="A ULog or Spinhold log of an ordinary flight.")] = None,
    board: Annotated[
        str | None, typer.Option(metavar="URL", help="Ask the board itself, at this link.url.")
    ] = None,
) -> None:
    """Write a vehicle's file and a configuration."""
    from companion.config.files import load_config
    from companion.preflight.checks import Caution, check_airframe
    from companion.setup import board_link, flight_fit, guesses, healthy_flight, writing
    from mavlink_bridge.px4.param_file import read_params

    paths = out / "vehicle.yaml", out / "config.yaml"
    _refuse_to_replace(paths)
    sizes = (
        _given(mass_kg, "--mass-kg", "Mass at take-off, in kilograms"),
        _given(diagonal_m, "--diagonal-m", "Distance between opposite motors, in metres"),
        _given(propeller_in, "--propeller-in", "Propellers' diameter, in inches"),
    )
    flight = healthy_flight.read_healthy_flight(log) if log else None
    values: dict[str, int | float] = {}
    source = ""
    if flight:
        values = _of_log(flight.recording.parameters, flight.recording.config)
        source = flight.recording.path.name
    if params:
        values, source = values | read_params(params).values, params.name
    if board:
        values, source = values | board_link.read_board(board), "the board"
    draft = guesses.guess(*sizes, values, source)
    if flight:
        flight_fit.refine(draft, flight)
        say((f"warning: {log}: {line}" for line in flight.recording.problems.lines()), err=True)
    else:
        draft.notes.append(
            "Thrust, inertia and lag are guesses. Give --log a minute of ordinary flight to measure them."
        )
    url = board_link.url_to_fly_on(board, draft.notes)
    draft.vehicle()  # impossible numbers are refused before anything is written
    with locked(out):
        _refuse_to_replace(paths)
        write_together({paths[0]: writing.vehicle_text(draft), paths[1]: writing.CONFIG_TEXT.format(url=url)})
    say([*(f"wrote {path}" for path in paths), f"The motors are from {draft.rotors_source}.", *draft.notes])
    for finding in check_airframe(load_config(paths[1])):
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


def _of_log(parameters: dict[str, int | float], config: "CompanionConfig | None") -> dict[str, int | float]:
    """Our own log has no parameters, but the rotors that it flew with, which the board agreed with."""
    values = dict(parameters)
    for n, rotor in enumerate(config.vehicle.rotors if config else ()):
        frame = *rotor.position_m, 0.05 if rotor.turns == "ccw" else -0.05
        values |= {f"CA_ROTOR{n}_{key}": value for key, value in zip(("PX", "PY", "KM"), frame, strict=True)}
    return values
