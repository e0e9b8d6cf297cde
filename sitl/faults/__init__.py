"""What can go wrong in a flight. Each kind is a small class, which a scenario's `faults` names."""

from collections.abc import Mapping
from typing import Any

from sitl.faults.equipment import (
    CameraStop,
    GpsLoss,
    ImuSwitch,
    LinkStall,
    ParameterWrite,
    RangeEcho,
    Vibration,
)
from sitl.faults.fault import Fault
from sitl.faults.rotors import Desync, Motor, Partial, Propeller, RotorFault
from spinhold.errors import InputError
from spinhold.settings import nearest, validate

__all__ = ["KINDS", "Fault", "RotorFault", "read_fault"]

_CLASSES = (
    Motor,
    Propeller,
    Partial,
    Desync,
    RangeEcho,
    Vibration,
    LinkStall,
    ImuSwitch,
    GpsLoss,
    CameraStop,
    ParameterWrite,
)
KINDS: dict[str, type[Fault]] = {kind.model_fields["kind"].default: kind for kind in _CLASSES}


def read_fault(data: Mapping[str, Any], source: object, prefix: str) -> Fault:
    name = str(data.get("kind") or "").strip().lower()
    if name not in KINDS:
        cause = f"unknown fault {name!r:.40}; did you mean {nearest(name, KINDS)}?" if name else "missing"
        raise InputError(f"{source}: {prefix}kind: {cause}")
    return validate(KINDS[name], data, source, prefix)
