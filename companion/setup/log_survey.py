"""Goes through an owner's logs, and keeps those that show flight at one load."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from companion.logs.recording import Recording
from companion.setup.flight_fit import measure
from companion.setup.guesses import Draft
from companion.setup.healthy_flight import read_healthy_flight
from companion.setup.pooling import Shown, by_load
from spinhold.errors import InputError

Values = dict[str, int | float]


@dataclass
class LogSurvey:
    flights: list[Shown] = field(default_factory=list)
    values: Values = field(default_factory=dict)  # the board's parameters, in the last log that is used
    source: str = ""  # that log's name
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey_logs(paths: Sequence[Path], draft_of: Callable[[Values, str], Draft]) -> LogSurvey:
    """One log is in memory at a time. `draft_of` takes a log's parameters, and its name."""
    survey, values, errors = LogSurvey(), dict[Path, Values](), list[InputError]()
    for path in paths:
        try:
            flight = read_healthy_flight(path)
            shown = measure(draft_of(found := _values_of(flight.recording), path.name), flight)
        except InputError as error:
            errors.append(error)
            survey.notes.append(f"Set aside {path}: {str(error).partition(': ')[2] or error}")
            continue
        values[path] = found
        survey.warnings += [f"{path}: {line}" for line in flight.recording.problems.lines()]
        if isinstance(shown, str):
            survey.notes.append(f"Set aside {path}, which shows no flight: {shown}.")
        else:
            survey.flights.append(shown)
    if not values:
        raise errors[0]
    if survey.flights:
        survey.flights, *others = by_load(survey.flights)
        survey.notes += _of_other_loads(survey.flights, others)
    used = {flight.path for flight in survey.flights} or set(values)
    last = [path for path in values if path in used][-1]
    survey.values, survey.source = values[last], last.name
    return survey


def _of_other_loads(chosen: list[Shown], others: list[list[Shown]]) -> list[str]:
    def thrust_n(load: list[Shown]) -> float:
        return float(np.mean([flight.numbers["max_thrust_n"].value for flight in load]))

    def hover(load: list[Shown]) -> str:
        return f"{np.median([flight.hover for flight in load]):.0%} output"

    notes = [
        f"Set aside {flight.path}, which is at another load: it hovers at {hover([flight])}, "
        f"as if {thrust_n(chosen) / thrust_n([flight]):.1f} times as heavy."
        for load in others
        for flight in load
    ]
    if others:
        notes.append(
            f"The mass is taken for that of the logs that hover at {hover(chosen)}. If you weighed another "
            "load, give only its logs. Make a file for the heaviest load that you fly."
        )
    return notes


def _values_of(recording: Recording) -> Values:
    """Our own log has no parameters, but the rotors that it flew with, which the board agreed with."""
    values, config = dict(recording.parameters), recording.config
    for n, rotor in enumerate(config.vehicle.rotors if config else ()):
        frame = *rotor.position_m, 0.05 if rotor.turns == "ccw" else -0.05
        values |= {f"CA_ROTOR{n}_{key}": value for key, value in zip(("PX", "PY", "KM"), frame, strict=True)}
    return values | ({"MAV_SYS_ID": config.link.system_id} if config else {})
