"""What happened in a flight, in order, for its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from companion.analysis.flight_folder import MAX_LINES, FlightFolder, as_number
from companion.analysis.report_figures import time_origin_s
from companion.runtime.reminder import PREFIX

_Event = tuple[float, str]


def timeline_rows(flight: FlightFolder) -> list[tuple[str, str, str]]:
    """The time, the time from the failure, and what happened."""
    events = [*_simulated(flight), *flight.events]
    said = {text for _, text in events}
    for entry in flight.entries("notices"):
        match entry:
            case [t_s, str(text)] if (
                as_number(t_s) is not None and text not in said and not text.startswith(PREFIX)
            ):
                events.append((t_s, text))
    for entry in flight.entries("gyro_saturated_s"):
        match entry:
            case [from_s, to_s] if as_number(from_s) is not None and as_number(to_s) is not None:
                events.append((from_s, f"gyro saturated for {to_s - from_s:.2f} s"))
    origin_s, failure_s = time_origin_s(flight), flight.failure_s
    return [
        (f"{t_s - origin_s:.2f}\xa0s", f"{t_s - failure_s:+.3f}\xa0s" if failure_s else "", text)
        for t_s, text in sorted(events, key=lambda event: event[0])[:MAX_LINES]
    ]


def describe_fault(entry: Mapping[str, Any]) -> str:
    """One of a summary's `faults`, with its keys as a scenario names them."""
    keys = (
        f"{key} {_short(value)}" for key, value in entry.items() if key not in ("kind", "at_s", "ended_s")
    )
    return ": ".join(filter(None, [f"fault {entry.get('kind')}", ", ".join(keys)]))[:200]


def _simulated(flight: FlightFolder) -> Iterator[_Event]:
    faults = [entry for entry in flight.entries("faults") if isinstance(entry, dict)]
    names = {"failure_s": "the motor fails", "detected_s": "detection complete", "takeover_s": "takeover"}
    for entry in faults:
        for key, text in (("at_s", describe_fault(entry)), ("ended_s", f"fault {entry.get('kind')} ends")):
            if (t_s := as_number(entry.get(key))) is not None:
                yield t_s, text
    names |= {"terminated_s": "PX4 terminates the flight", "contact_s": "touchdown"}
    if flight.summary.get("outcome") == "crashed":
        names["contact_s"] = f"crash: {flight.summary.get('cause')}"
    if faults:  # they say which motor, and how
        del names["failure_s"]
    yield from ((t_s, text) for key, text in names.items() if (t_s := flight.number(key)) is not None)


def _short(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
