"""Carries events from where their pixels pointed when they fired to a view at the frame's time."""

import numpy as np

from spinhold.compiled import kernel, long_kernel
from spinhold.rotations import Array, norm, quat_advance, quat_matrix

MAX_AGE_S = 0.4
_MAX_TURN_RAD = 0.5


@kernel
def reach_s(gyro: Array, t_s: float) -> float:
    """How far back the window may go: the gyro's error and the camera's circling grow with the turn."""
    turn_rad, age_s = 0.0, 0.0
    for row in range(len(gyro)):
        step_s = t_s - gyro[row, 0] - age_s
        if step_s > 0.0:
            speed_rad_s = norm(gyro[row, 1:])
            if turn_rad + speed_rad_s * step_s > _MAX_TURN_RAD:
                return min(age_s + (_MAX_TURN_RAD - turn_rad) / speed_rad_s, MAX_AGE_S)
            turn_rad, age_s = turn_rad + speed_rad_s * step_s, age_s + step_s
    return min(age_s, MAX_AGE_S)


@long_kernel
def turns_since(gyro: Array, t_s: float, ages_s: Array, turn_share: float) -> Array:
    """The rotations from the body at each of the falling `ages_s` to the body at `t_s`."""
    turns, step_rad = np.empty((len(ages_s), 3, 3)), np.empty(3)
    now_from_then = np.array([1.0, 0.0, 0.0, 0.0])
    age_s, row = 0.0, 0
    for run in range(len(ages_s) - 1, -1, -1):
        while age_s < ages_s[run]:
            while row < len(gyro) and t_s - gyro[row, 0] <= age_s:
                row += 1
            newer, older = max(row - 1, 0), min(row, len(gyro) - 1)
            next_age_s = min(ages_s[run], t_s - gyro[row, 0]) if row < len(gyro) else ages_s[run]
            share = 0.0
            if older > newer:
                share = (t_s - 0.5 * (age_s + next_age_s) - gyro[older, 0]) / (
                    gyro[newer, 0] - gyro[older, 0]
                )
            for axis in range(3):
                rate_rad_s = gyro[older, axis + 1] + share * (gyro[newer, axis + 1] - gyro[older, axis + 1])
                step_rad[axis] = turn_share * rate_rad_s * (age_s - next_age_s)
            now_from_then, age_s = quat_advance(now_from_then, step_rad), next_age_s
        matrix = quat_matrix(now_from_then)
        for i in range(9):
            turns[run, i // 3, i % 3] = matrix[i // 3, i % 3]
    return turns


@kernel
def run_warps(
    view_matrix: Array,
    view_from_body: Array,
    turns: Array,
    body_from_ray: Array,
    ages_s: Array,
    drift_per_s: Array,
) -> Array:
    """For each run: from a ray then to a view pixel now, with the camera's drift taken out."""
    warps, (a, b) = np.empty((len(turns), 3, 3), np.float32), np.empty((2, 3, 3))
    for run in range(len(turns)):
        _multiply(turns[run], body_from_ray, a)
        _multiply(view_from_body, a, b)
        for i in range(3):
            for j in range(3):
                a[i, j] = b[i, j] - ages_s[run] * drift_per_s[i] * b[2, j]
        _multiply(view_matrix, a, warps[run])
    return warps


@kernel
def _multiply(a: Array, b: Array, product: Array) -> None:
    for i in range(3):
        for j in range(3):
            product[i, j] = a[i, 0] * b[0, j] + a[i, 1] * b[1, j] + a[i, 2] * b[2, j]


@long_kernel
def splat(rays: Array, pixels: Array, warps: Array, dither_px: Array, counts: Array, width: int) -> None:
    """Count each event in a view pixel beside where its ray lands. The middle loop vectorises."""
    xs, ys = np.empty((2, dither_px.shape[1]), np.float32)
    places = np.empty(dither_px.shape[1], np.int32)
    columns, rows, zero = np.float32(width), np.float32(len(counts) // width), np.float32(0.0)
    for run in range(len(warps)):
        events = pixels[run * len(pixels) // len(warps) : (run + 1) * len(pixels) // len(warps)]
        for n in range(len(events)):
            xs[n], ys[n] = rays[events[n], 0], rays[events[n], 1]
        a, b, c = warps[run, 0, 0], warps[run, 0, 1], warps[run, 0, 2]
        d, e, f = warps[run, 1, 0], warps[run, 1, 1], warps[run, 1, 2]
        g, h, i = warps[run, 2, 0], warps[run, 2, 1], warps[run, 2, 2]
        for n in range(len(events)):
            scale = np.float32(1.0) / (g * xs[n] + h * ys[n] + i)
            x = (a * xs[n] + b * ys[n] + c) * scale + dither_px[0, n]
            y = (d * xs[n] + e * ys[n] + f) * scale + dither_px[1, n]
            inside = (scale > zero) & (x >= zero) & (x < columns) & (y >= zero) & (y < rows)
            places[n] = np.int32(np.floor(y) * columns + np.floor(x) if inside else zero)
        for n in range(len(events)):
            counts[np.uint32(places[n])] += np.float32(1.0)
    counts[0] = 0.0  # where the events outside the view went
