"""Hamilton quaternions, scalar first, and small 3-D helpers. All are callable from compiled kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinhold.compiled import kernel

Array = NDArray[Any]
GRAVITY_MPS2 = 9.80665


@kernel
def vector(x: float, y: float, z: float) -> Array:
    out = np.empty(3)
    out[0], out[1], out[2] = x, y, z
    return out


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Array, b: Array) -> Array:
    return vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@kernel
def quat_multiply(a: Array, b: Array) -> Array:
    out = np.empty(4)
    out[0] = a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]
    out[1] = a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2]
    out[2] = a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1]
    out[3] = a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0]
    return out


@kernel
def quat_inverse(q: Array) -> Array:
    out = -q
    out[0] = q[0]
    return out


@kernel
def quat_exp(rotation_rad: Array) -> Array:
    """The quaternion of a rotation vector."""
    angle = norm(rotation_rad)
    scale = 0.5 if angle < 1e-8 else math.sin(0.5 * angle) / angle
    out = np.empty(4)
    out[0] = math.cos(0.5 * angle)
    for i in range(3):
        out[i + 1] = scale * rotation_rad[i]
    return out


@kernel
def quat_log(q: Array) -> Array:
    """The shortest rotation vector of a quaternion."""
    sine = math.sqrt(q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    scale = 2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, abs(q[0])) / sine
    scale = math.copysign(scale, q[0])
    return vector(scale * q[1], scale * q[2], scale * q[3])


@kernel
def quat_advance(q: Array, body_rotation_rad: Array) -> Array:
    """`q` turned about its own axes, and normalised."""
    out = quat_multiply(q, quat_exp(body_rotation_rad))
    return out / norm(out)


@kernel
def rotate(a_from_b: Array, v: Array) -> Array:
    """A vector of frame b, in frame a."""
    w, x, y, z = a_from_b[0], a_from_b[1], a_from_b[2], a_from_b[3]
    tx, ty, tz = 2.0 * (y * v[2] - z * v[1]), 2.0 * (z * v[0] - x * v[2]), 2.0 * (x * v[1] - y * v[0])
    return vector(
        v[0] + w * tx + y * tz - z * ty, v[1] + w * ty + z * tx - x * tz, v[2] + w * tz + x * ty - y * tx
    )


@kernel
def unrotate(a_from_b: Array, v: Array) -> Array:
    """A vector of frame a, in frame b."""
    return rotate(quat_inverse(a_from_b), v)


@kernel
def quat_matrix(q: Array) -> Array:
    w, x, y, z = q[0], q[1], q[2], q[3]
    out = np.empty((3, 3))
    out[0, 0], out[0, 1], out[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
    out[1, 0], out[1, 1], out[1, 2] = 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
    out[2, 0], out[2, 1], out[2, 2] = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    return out


@kernel
def quat_between(a: Array, b: Array) -> Array:
    """The shortest rotation that turns the direction of `a` into that of `b`."""
    axis = cross(a, b)
    sine, cosine = norm(axis), dot(a, b)
    if sine < 1e-12:
        axis = cross(a, vector(1.0, 0.0, 0.0) if abs(a[0]) < 0.9 * norm(a) else vector(0.0, 1.0, 0.0))
    return quat_exp(axis * (math.atan2(sine, cosine) / max(norm(axis), 1e-300)))


@kernel
def tilt_rad(world_from_body: Array) -> float:
    """The angle between the body's z axis and the vertical."""
    return 2.0 * math.asin(min(1.0, math.hypot(world_from_body[1], world_from_body[2])))


@kernel
def turn_between(before_rad_s: Array, after_rad_s: Array, dt_s: float) -> Array:
    """The rotation vector over one step of a rate that changes linearly, coning included."""
    return 0.5 * dt_s * (before_rad_s + after_rad_s) + dt_s * dt_s / 12.0 * cross(before_rad_s, after_rad_s)
