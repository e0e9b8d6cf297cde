"""Vectors and quaternions as tuples, for the kernels in which `rotations` would spend its time allocating.

Each function takes arrays too. The conventions are those of `rotations`.
"""

import math
from typing import Any

from spinhold.compiled import kernel

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
ZERO, DOWN = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0)


@kernel
def triple(values: Any, start: int) -> Triple:
    return values[start], values[start + 1], values[start + 2]


@kernel
def quaternion(values: Any, start: int) -> Quaternion:
    return values[start], values[start + 1], values[start + 2], values[start + 3]


@kernel
def store(values: Any, start: int, items: Any) -> None:
    for i in range(len(items)):
        values[start + i] = items[i]


@kernel
def add(a: Any, b: Any) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Any, b: Any) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scaled(factor: float, a: Any) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def norm(a: Any) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Any, b: Any) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def rotate(a_from_b: Any, v: Any) -> Triple:
    axis = triple(a_from_b, 1)
    twice = scaled(2.0, cross(axis, v))
    return add(add(v, scaled(a_from_b[0], twice)), cross(axis, twice))


@kernel
def inverse(q: Any) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def unrotate(a_from_b: Any, v: Any) -> Triple:
    return rotate(inverse(a_from_b), v)


@kernel
def multiply(a: Any, b: Any) -> Quaternion:
    u, v = triple(a, 1), triple(b, 1)
    x, y, z = add(add(scaled(a[0], v), scaled(b[0], u)), cross(u, v))
    return a[0] * b[0] - dot(u, v), x, y, z


@kernel
def exp(rotation_rad: Any) -> Quaternion:
    angle = norm(rotation_rad)
    x, y, z = scaled(0.5 if angle < 1e-8 else math.sin(0.5 * angle) / angle, rotation_rad)
    return math.cos(0.5 * angle), x, y, z


@kernel
def log(q: Any) -> Triple:
    axis = triple(q, 1)
    sine = norm(axis)
    size = 2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, abs(q[0])) / sine
    return scaled(math.copysign(size, q[0]), axis)


@kernel
def advance(q: Any, body_rotation_rad: Any) -> Quaternion:
    """`q` turned about its own axes, and normalised."""
    w, x, y, z = multiply(q, exp(body_rotation_rad))
    length = math.sqrt(w * w + x * x + y * y + z * z)
    return w / length, x / length, y / length, z / length


@kernel
def turn_between(a: Any, b: Any) -> Triple:
    """The shortest rotation vector that turns the direction of `a` into that of `b`."""
    axis = cross(a, b)
    sine = norm(axis)
    if sine < 1e-12:
        axis = cross(a, (1.0, 0.0, 0.0) if abs(a[0]) < 0.9 * norm(a) else (0.0, 1.0, 0.0))
    return scaled(math.atan2(sine, dot(a, b)) / max(norm(axis), 1e-300), axis)
