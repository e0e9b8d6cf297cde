"""A scenario's `expect`, and whether a flight met it."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sitl.summary import Summary
from spinhold.errors import InputError
from spinhold.settings import nearest

OUTCOMES = ("landed", "completed", "holding", "crashed", "diverged")
_TYPES: dict[str, Any] = {field.name: field.type for field in fields(Summary) if field.name != "misses"}


def read_expect(expect: Mapping[str, Any], source: object) -> dict[str, Any]:
    """With each value in its summary field's type. One that the field can never have is refused."""
    return {name: _expected(name, wanted, f"{source}: expect.{name}") for name, wanted in expect.items()}


def _expected(name: str, wanted: Any, place: str) -> Any:
    if name not in _TYPES:
        raise InputError(f"{place}: unknown summary field; did you mean {nearest(name, _TYPES)}?")
    if name == "outcome":
        if (outcome := str(wanted).strip().lower()) not in OUTCOMES:
            raise InputError(f"{place}: no such outcome; did you mean {nearest(outcome, OUTCOMES)}?")
        return outcome
    if name == "notices":
        if not all(isinstance(line, str) for line in _listed(wanted)):
            raise InputError(f"{place}: expected lines of text; put one that has a colon in quotes")
        return wanted
    if not isinstance(wanted, Mapping):
        return _typed(wanted, _TYPES[name], place)
    if unknown := [str(key) for key in wanted if key not in ("min", "max")]:
        raise InputError(
            f"{place}.{unknown[0]}: unknown key; did you mean {nearest(unknown[0], ('min', 'max'))}?"
        )
    if not wanted:
        raise InputError(f"{place}: expected a number for min, for max, or for both")
    bounds = {key: _typed(bound, float, f"{place}.{key}") for key, bound in wanted.items()}
    if not bounds.get("min", -math.inf) <= bounds.get("max", math.inf):
        raise InputError(f"{place}: min is above max")
    return bounds


def _typed(value: Any, kind: Any, place: str) -> Any:
    try:
        typed = TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Input ").partition(",")[0]
        raise InputError(f"{place}: {cause}, not {value!r:.40}") from None
    if isinstance(value, bool) and _is_number(typed):
        raise InputError(f"{place}: should be a number, or null for what never happened")
    return typed


def misses(summary: Summary, expect: Mapping[str, Any], task: str) -> list[str]:
    """A line for each thing that is not as expected.

    Unless `expect` says otherwise, the flight must end well, and all that its scenario plans must happen.
    """
    lines = [] if "never_happened" in expect else [f"{what} never came" for what in summary.never_happened]
    if "outcome" not in expect:
        if summary.outcome in ("crashed", "diverged"):
            lines.append(f"outcome is {summary.outcome}: {summary.cause}")
        elif summary.outcome == "holding" and task != "hover":
            lines.append(f"the {task} task ended aloft")
    for name, wanted in expect.items():
        found = getattr(summary, name)
        if name == "notices":
            said = [text for _, text in summary.notices + summary.lost_notices]
            lines += [f"it never said {text!r}" for text in _listed(wanted) if text not in said]
        elif not _meets(found, wanted):
            cause = f" ({summary.cause})" if name == "outcome" and summary.cause else ""
            lines.append(f"{name} is {_shown(found)}{cause}, expected {_shown(wanted)}")
    return lines


def _meets(found: Any, wanted: Any) -> bool:
    if isinstance(wanted, Mapping):  # a list must have items, and each must be in the range
        low, high, values = wanted.get("min", -math.inf), wanted.get("max", math.inf), _listed(found)
        return bool(values) and all(_is_number(value) and low <= value <= high for value in values)
    return math.isclose(found, wanted) if _is_number(found) and _is_number(wanted) else bool(found == wanted)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return " and ".join(
            f"{'at least' if key == 'min' else 'at most'} {bound:g}" for key, bound in value.items()
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else "none" if value is None else str(value)
