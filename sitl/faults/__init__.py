"""What can go wrong in a flight. Each kind is a small class, which a scenario's `faults` names.

Another package adds a kind through the entry point group `spinhold.faults`: see docs/faults.md.
"""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from sitl.faults import equipment, loads, programs, rotors, surroundings, wear
from sitl.faults.fault import Fault, PassingFault
from sitl.faults.rotors import RotorFault
from spinhold.errors import InputError
from spinhold.settings import nearest, validate

__all__ = ["KINDS", "Fault", "PassingFault", "RotorFault", "read_fault"]

_GROUP = "spinhold.faults"


def _kind_of(item: object) -> str | None:
    """None for all but a fault that has a name."""
    name = item.model_fields["kind"].default if isinstance(item, type) and issubclass(item, Fault) else None
    return name if isinstance(name, str) else None


KINDS: dict[str, type[Fault]] = {
    name: item
    for module in (rotors, wear, loads, surroundings, equipment, programs)
    for item in vars(module).values()
    if (name := _kind_of(item))
}


def read_fault(data: Mapping[str, Any], source: object, prefix: str) -> Fault:
    name = str(data.get("kind") or "").strip().lower()
    kind = KINDS.get(name) or _added_kind(name, f"{source}: {prefix}kind")
    return validate(kind, {**data, "kind": name}, source, prefix)


def _added_kind(name: str, place: str) -> type[Fault]:
    """Only the package that offers this name is imported, so a broken one spoils no other scenario."""
    offered = {point.name.lower(): point for point in entry_points(group=_GROUP)}
    if name not in offered:
        names = [*KINDS, *offered]
        cause = f"unknown fault {name!r:.40}; did you mean {nearest(name, names)}?" if name else "missing"
        raise InputError(f"{place}: {cause}")
    point = offered[name]
    try:
        kind: type[Fault] = point.load()
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{place}: {point.value} does not load: {cause:.200}") from None
    if _kind_of(kind) != name:
        raise InputError(f"{place}: {point.value} should be a `sitl.faults.Fault` whose kind is {name}")
    return kind
