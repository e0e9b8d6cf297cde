"""Objects that Python and kernels share: named fields in one block of memory, which is allocated once.

A kernel reads and writes a `Struct`'s fields in place, and calls its `@shared` and `@kernel` methods. numba's
own two kinds of class will not do: a jitclass cannot be cached, and Python cannot read a StructRef.
"""

import ctypes
import struct
import typing
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from operator import attrgetter
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numba.extending import typeof_impl

from spinhold.struct_types import ArraySpec, Field, Reference, StructType

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SCALARS: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}
_CODES = {float: "d", int: "q", bool: "?"}


def array(shape: int | tuple[int, ...], kind: Any = float) -> Any:
    """Declares an array field. Its items are numbers, or rows of a `records.layout`."""
    return ArraySpec((shape,) if isinstance(shape, int) else shape, np.dtype(kind))


def shared(method: _Function) -> _Function:
    """A method that runs as Python when Python calls it, and is compiled into any kernel that calls it."""
    vars(method)["is_shared"] = True
    return method


def delegated(part: str, name: str) -> Any:
    """An attribute of a Python object that is kept in one of its parts, where a kernel can reach it."""
    return property(
        attrgetter(f"{part}.{name}"), lambda self, value: setattr(getattr(self, part), name, value)
    )


@dataclass(frozen=True)
class _Slot:
    """One field as Python sees it. A scalar needs no `access`, as ctypes reads it directly."""

    kind: Any
    c_type: Any
    access: Callable[[str, int], property] | None = None


def _slot(annotation: Any, default: Any) -> _Slot:
    if isinstance(default, ArraySpec):
        return _Slot(default, ctypes.c_double * -(-default.nbytes // 8), _array_access)
    if annotation in _SCALARS:
        return _Slot(annotation, _SCALARS[annotation])
    if isinstance(annotation, UnionType):
        (kind,) = (each for each in typing.get_args(annotation) if each is not NoneType)
        return _Slot(Reference(kind, True), ctypes.c_void_p, lambda name, _: _reference_access(name, kind))
    if issubclass(annotation, Enum):
        return _Slot(annotation, ctypes.c_int64, lambda name, _: _enum_access(name, annotation))
    if issubclass(annotation, tuple):
        packer = struct.Struct("".join(_CODES[each] for each in annotation.__annotations__.values()))
        c_type = ctypes.c_double * -(-packer.size // 8)
        return _Slot(annotation, c_type, lambda _, offset: _tuple_access(annotation, packer, offset))
    reference = Reference(annotation, False)
    return _Slot(reference, ctypes.c_void_p, lambda name, _: _reference_access(name, annotation))


def _array_access(name: str, offset: int) -> property:
    view = attrgetter(f"held {name}")

    def fill(self: Any, values: Any) -> None:
        view(self)[...] = values

    return property(view, fill)


def _reference_access(name: str, kind: Any) -> property:
    """The holder keeps the object alive for as long as a kernel can reach it."""

    def point(self: Any, other: Any) -> None:
        if not (other is None or isinstance(other, kind)):
            raise TypeError(f"{name} must be a {kind.__name__}, not a {type(other).__name__}")
        setattr(self, f"raw {name}", None if other is None else ctypes.addressof(other))
        setattr(self, f"held {name}", other)

    return property(attrgetter(f"held {name}"), point)


def _enum_access(name: str, kind: type[Enum]) -> property:
    members, raw = {member.value: member for member in kind}, f"raw {name}"
    return property(
        lambda self: members[getattr(self, raw)], lambda self, member: setattr(self, raw, member.value)
    )


def _tuple_access(kind: type, packer: struct.Struct, offset: int) -> property:
    return property(
        lambda self: kind(*packer.unpack_from(self, offset)),
        lambda self, values: packer.pack_into(self, offset, *values),
    )


class _Layout(type(ctypes.Structure)):  # type: ignore[misc]
    """Lays a class out by its annotations."""

    def __new__(cls, title: str, bases: tuple[type, ...], names: dict[str, Any]) -> Any:
        annotations = names.get("__annotations__", {})
        slots = {name: _slot(kind, names.pop(name, None)) for name, kind in annotations.items()}
        stored = {name: f"raw {name}" if slot.access else name for name, slot in slots.items()}
        names["_fields_"] = [(stored[name], slot.c_type) for name, slot in slots.items()]
        made = super().__new__(cls, title, bases, names)
        fields = [Field(name, slot.kind, getattr(made, stored[name]).offset) for name, slot in slots.items()]
        for field in fields:
            if access := slots[field.name].access:
                setattr(made, field.name, access(field.name, field.offset))
        made._layout = getattr(made, "_layout", {}) | {field.name: field for field in fields}
        made._numba_type_ = StructType.of(made)
        return made


if TYPE_CHECKING:
    _Base = object
else:
    _Base = _Layout("_Base", (ctypes.Structure,), {})


class Struct(_Base):
    """Each annotation in a subclass is a field. Any other attribute is Python's alone.

    A field is a float, an int, a bool, an enum of ints, a named tuple of the first three, an `array`, or a
    reference to another `Struct`, which only Python can set. All start at zero. To assign to an array copies
    into it, so a view of one always shows the present values.
    """

    def __new__(cls, *_: Any, **__: Any) -> Any:
        kind: Any = cls
        block = np.zeros(ctypes.sizeof(kind) // 8 + 1)
        self = kind.from_buffer(block)
        for name, spec, offset in kind._layout.values():
            if isinstance(spec, ArraySpec):
                setattr(self, f"held {name}", np.ndarray(spec.shape, spec.dtype, block, offset))
            elif isinstance(spec, Reference):
                setattr(self, f"held {name}", None)
        return self

    __hash__ = object.__hash__  # ctypes has none

    def __reduce__(self) -> tuple[Any, ...]:
        """By its fields, as a copy of its bytes would point into the original."""
        kind: Any = type(self)
        state = {name: value for name, value in vars(self).items() if not name.startswith("held ")}
        return kind.__new__, (kind,), {name: getattr(self, name) for name in kind._layout} | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


@typeof_impl.register(Struct)
def _type_in_a_kernel(value: Any, _: object) -> StructType:
    return StructType(type(value))
