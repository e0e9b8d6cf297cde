"""Puts what several flights show into a draft, with deviations that cover their spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from companion.setup.guesses import Draft, Number

# Errors of the method, which every log of a vehicle shares, so that more logs do not lessen them.
# The law of the damping is derived, and untested on real logs.
_SHARED_SIGMAS = {
    "max_thrust_n": 0.1,
    "inertia_x": 0.1,
    "inertia_y": 0.1,
    "rotor_lag_s": 0.3,
    "yaw_damping_nms": 1.0,
}
_INERTIAS = ("inertia_x", "inertia_y")
_MOST_SURPRISE, _ALIKE_SIGMA = 4.0, 0.2  # in the guess's deviations; between a frame's roll and pitch inertia
_SURE_INERTIA, _OTHER_LOAD = 0.2, 0.2  # the second is a gap in the thrust needed, which a battery cannot make


@dataclass(frozen=True)
class Shown:
    """One log's numbers, by the draft's keys. Their deviations leave out what all logs share."""

    path: Path
    hover: float  # the motors' output
    thrust_curve: float
    is_quick: bool  # its outputs are logged fast enough to show how the body answers
    numbers: dict[str, Number]


def by_load(flights: Sequence[Shown]) -> list[list[Shown]]:
    """The load with the most logs comes first; of two with as many, the heavier."""
    loads: list[list[Shown]] = []
    for flight in sorted(flights, key=_log_thrust):
        if loads and _log_thrust(flight) - np.mean([_log_thrust(each) for each in loads[-1]]) < _OTHER_LOAD:
            loads[-1].append(flight)
        else:
            loads.append([flight])
    return sorted(loads, key=len, reverse=True)


def adopt(draft: Draft, flights: Sequence[Shown]) -> None:
    """The flights are at the draft's mass. What they do not show stays a guess, with a note."""
    source = "from the log" if len(flights) == 1 else f"from {len(flights)} logs"
    found = {
        key: _pooled(numbers, shared, source)
        for key, shared in _SHARED_SIGMAS.items()
        if (numbers := [each.numbers[key] for each in flights if _is_credible(each, key, draft)])
    }
    hover = float(np.median([flight.hover for flight in flights]))
    draft.thrust_curve = float(np.mean([flight.thrust_curve for flight in flights]))
    draft.curve_source = source
    draft.numbers["max_thrust_n"] = replace(
        found.pop("max_thrust_n"), source=f"{source}, hovering at {hover:.0%} output"
    )
    for key, other in (_INERTIAS, _INERTIAS[::-1]):
        if other in found and (key not in found or found[key].sigma > 2.0 * found[other].sigma):
            alike = replace(found[other], sigma=math.hypot(found[other].sigma, _ALIKE_SIGMA))
            found[key] = replace(found[key].refined(alike), source=source) if key in found else alike
    for key, number in found.items():
        draft.numbers[key] = draft.numbers[key].refined(number)
    x, y = (draft.numbers[key] for key in _INERTIAS)
    if not 0.4 < x.value / y.value < 2.5:
        draft.numbers |= dict.fromkeys(_INERTIAS, Number(math.sqrt(x.value * y.value), 0.4, source))
    draft.notes += _advice(draft, found, any(flight.is_quick for flight in flights))


def _log_thrust(flight: Shown) -> float:
    """Each is measured as if at the same mass, so a heavier load shows as less."""
    return math.log(flight.numbers["max_thrust_n"].value)


def _is_credible(flight: Shown, key: str, draft: Draft) -> bool:
    if key not in flight.numbers:
        return False
    guessed = draft.numbers[key]
    surprise = abs(math.log(flight.numbers[key].value / guessed.value)) / guessed.sigma
    return key == "max_thrust_n" or surprise < _MOST_SURPRISE


def _pooled(numbers: list[Number], shared_sigma: float, source: str) -> Number:
    """A spread that the logs' own deviations do not explain is added to each, and to the result."""
    logs, variances = np.log([each.value for each in numbers]), np.square([each.sigma for each in numbers])
    weights, excess = 1.0 / variances, 0.0
    if len(numbers) > 1:  # DerSimonian and Laird's estimate
        scatter = weights @ (logs - np.average(logs, weights=weights)) ** 2
        excess = max(scatter - len(numbers) + 1, 0.0) / (weights.sum() - weights @ weights / weights.sum())
    weights = 1.0 / (variances + excess)
    # A poor log is biased, and its like with it, so the best log's own error does not average away.
    variance = max(1.0 / weights.sum(), 0.5 * variances.min()) + excess + shared_sigma**2
    return Number(math.exp(np.average(logs, weights=weights)), math.sqrt(variance), source)


def _advice(draft: Draft, found: dict[str, Number], any_quick: bool) -> list[str]:
    notes, sigma = [], max(draft.numbers[key].sigma for key in _INERTIAS)
    if not any_quick:
        notes.append("The outputs are too slow to show inertia or lag. Add High rate to SDLOG_PROFILE.")
    elif sigma > _SURE_INERTIA or "rotor_lag_s" not in found:
        notes.append(
            f"The inertia is known to {sigma:.0%}, and the lag to {draft.numbers['rotor_lag_s'].sigma:.0%}. "
            "To narrow them, add High rate to SDLOG_PROFILE, and fly 30 s of brisk stick inputs to all sides "
            "in calm air."
        )
    if "yaw_damping_nms" not in found:
        notes.append(
            "The log does not show the drag, which damps the spin. With GPS, fly back and forth at 5 m/s."
        )
    return [
        *notes,
        f"Full thrust is known to {draft.numbers['max_thrust_n'].sigma:.0%}. To narrow it, weigh one motor's "
        "pull at full throttle on a thrust stand.",
        "No four-rotor flight shows the rotors' torque and momentum. They are learned in the spin.",
    ]
