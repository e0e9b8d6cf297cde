"""What can go wrong in a flight. Each kind is a small class, which a scenario's `faults` names.

Another package adds a kind through the entry point group `spinhold.faults`: see docs/faults.md.
"""

from collections.abc import Mapping
from typing import Any

from sitl.faults import equipment, loads, programs, rotors, surroundings, wear
from sitl.faults.fault import Fault, PassingFault
from sitl.faults.rotors import RotorFault
from spinhold.entry_points import load_offered
from spinhold.errors import InputError
from spinhold.settings import validate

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
    if not name:
        raise InputError(f"{place}: missing")
    kind: type[Fault] = load_offered(_GROUP, name, place, "fault", KINDS)
    if _kind_of(kind) != name:
        raise InputError(f"{place}: {kind!r:.80} should be a `sitl.faults.Fault` whose kind is {name}")
    return kind
