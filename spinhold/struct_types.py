"""Teaches numba a `Struct`: to a kernel it is an address, and each field is at a fixed offset from that."""

import functools
import math
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import impl_ret_new_ref
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from spinhold.compiled import callee

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


@dataclass(frozen=True)
class ArraySpec:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class Reference:
    kind: Any
    is_optional: bool


class Field(NamedTuple):
    name: str
    kind: Any  # an `ArraySpec`, a `Reference`, or a class
    offset: int


class StructType(types.Type):
    def __init__(self, kind: type) -> None:
        self.kind: Any = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")

    @classmethod
    def of(cls, kind: type) -> "StructType":
        for name, member in vars(kind).items():
            if _is_compilable(member):
                _register_method(name)
        return cls(kind)

    def member(self, name: str) -> Any:
        return getattr(self.kind, name, None)


def _is_compilable(member: Any) -> bool:
    return isinstance(member, Dispatcher) or hasattr(member, "is_shared")


def _compiled(method: Any) -> Any:
    return (method if isinstance(method, Dispatcher) else callee(method))._numba_type_


def _type_of(kind: Any) -> Any:
    if isinstance(kind, ArraySpec):
        return types.Array(numba.from_dtype(kind.dtype), len(kind.shape), "C")
    if isinstance(kind, Reference):
        return types.Optional(kind.kind._numba_type_) if kind.is_optional else kind.kind._numba_type_
    if issubclass(kind, Enum):
        return numba.typeof(next(iter(kind)))
    if issubclass(kind, tuple):
        return types.BaseTuple.from_types([_SCALARS[each] for each in kind.__annotations__.values()], kind)
    return _SCALARS[kind]


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _unbox(struct_type: StructType, value: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.alloca_buffer()
    failed = cgutils.is_not_null(c.builder, c.pyapi.get_buffer(value, buffer))
    address = c.builder.load(c.builder.bitcast(buffer, cgutils.voidptr_t.as_pointer()))  # its first member
    return NativeValue(address, is_error=failed, cleanup=lambda: c.pyapi.release_buffer(buffer))


@infer_getattr
class _Members(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Any:  # type: ignore[override]
        if field := struct_type.kind._layout.get(name):
            return _type_of(field.kind)
        member = struct_type.member(name)
        if isinstance(member, property) and _is_compilable(member.fget):
            return _compiled(member.fget).get_call_type(self.context, (struct_type,), {}).return_type
        if not _is_compilable(member):
            return None

        class Method(AbstractTemplate):
            key = StructType, name

            def generic(self, arguments: Any, keywords: Any) -> Any:
                call = _compiled(member).get_call_type(self.context, (struct_type, *arguments), keywords)
                return call.as_method()

        return types.BoundFunction(Method, struct_type)


def _call(context: Any, builder: Any, method: Any, signature: Any, arguments: Any) -> Any:
    call = context.get_function(_compiled(method), signature)
    result = call(builder, arguments)
    context.add_linking_libs(getattr(call, "libs", ()))
    return impl_ret_new_ref(context, builder, signature.return_type, result)


@functools.cache
def _register_method(name: str) -> None:
    @lower_builtin((StructType, name), StructType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(context, builder, signature.args[0].member(name), signature, arguments)


def _place(context: Any, builder: Any, address: Any, field: Field, item_type: Any) -> Any:
    place = builder.gep(address, [context.get_constant(types.intp, field.offset)], inbounds=True)
    return builder.bitcast(place, context.get_data_type(item_type).as_pointer())


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct_type: StructType, address: Any, name: str) -> Any:
    if (field := struct_type.kind._layout.get(name)) is None:
        getter = struct_type.member(name).fget
        signature = _compiled(getter).get_call_type(context.typing_context, (struct_type,), {})
        return _call(context, builder, getter, signature, [address])
    field_type = _type_of(field.kind)
    if isinstance(field.kind, ArraySpec):
        return _view(context, builder, address, field)
    if isinstance(field.kind, Reference):
        return _follow(context, builder, address, field)
    return context.unpack_value(builder, field_type, _place(context, builder, address, field, field_type))


def _view(context: Any, builder: Any, address: Any, field: Field) -> Any:
    """It owns nothing, so a kernel must never return it to Python."""
    array_type, (shape, size) = _type_of(field.kind), (field.kind.shape, field.kind.dtype.itemsize)
    view = context.make_array(array_type)(context, builder)
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    populate_array(
        view,
        data=_place(context, builder, address, field, array_type.dtype),
        shape=[context.get_constant(types.intp, length) for length in shape],
        strides=[context.get_constant(types.intp, stride) for stride in strides],
        itemsize=size,
        meminfo=None,
    )
    return view._getvalue()


def _follow(context: Any, builder: Any, address: Any, field: Field) -> Any:
    other_type = field.kind.kind._numba_type_
    other = builder.load(_place(context, builder, address, field, other_type))
    if field.kind.is_optional:
        some = context.make_optional_value(builder, other_type, other)
        return builder.select(
            cgutils.is_null(builder, other), context.make_optional_none(builder, other_type), some
        )
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, other)):
        context.call_conv.return_user_exc(builder, AttributeError, (f"{field.name} is not set",))
    return other


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (struct_type, value_type), (address, value) = signature.args, arguments
    field = struct_type.kind._layout.get(name)
    if field is None or isinstance(field.kind, Reference):
        raise TypeError(f"a kernel cannot set {struct_type}.{name}")
    field_type = _type_of(field.kind)
    value = context.cast(builder, value, value_type, field_type)
    if not isinstance(field.kind, ArraySpec):
        context.pack_value(builder, field_type, value, _place(context, builder, address, field, field_type))
        return
    given = context.make_array(field_type)(context, builder, value)
    count = context.get_constant(types.intp, math.prod(field.kind.shape))
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", given.nitems, count)):
        context.call_conv.return_user_exc(builder, ValueError, (f"{name} has another size",))
    place = _place(context, builder, address, field, field_type.dtype)
    cgutils.raw_memmove(builder, place, given.data, count, field.kind.dtype.itemsize)
