"""Named records that Python and kernels share.

A kernel takes one in a fraction of the time that it needs for a tuple of arrays, and changes it in place.
Python holds an array of one record. A kernel takes `records[0]`, and reads its fields as attributes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spinhold.rotations import Array

Record = Any  # one of them, whose fields are its attributes


def layout(**fields: type | np.dtype[Any] | int | tuple[int, ...]) -> np.dtype[Any]:
    """Each field is `float`, `int`, `bool`, another layout, or the shape of an array of floats."""
    items = [
        (name, float, kind) if isinstance(kind, int | tuple) else (name, kind)
        for name, kind in fields.items()
    ]
    return np.dtype((np.record, np.dtype(items, align=True)))


def new_record(fields: np.dtype[Any], **values: Any) -> Array:
    """What is not given is zero."""
    records = np.zeros(1, fields)
    assign(records, **values)
    return records


def assign(records: Array, **values: Any) -> None:
    for name, value in values.items():
        records[name] = value


def views(records: Array, names: str) -> list[Array]:
    """The array fields with these names, which stay tied to the record."""
    return [records[name][0] for name in names.split()]


def fresh_rows(width: int) -> Iterator[Array]:
    """New arrays for kernels to fill. They are made in batches, which costs far less than one at a time."""
    while True:
        yield from list(np.empty((256, width)))
