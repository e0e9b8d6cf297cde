"""The ray caster behind both cameras: the log brightness of one block of pixels at one instant.

A block's working set fits the first-level cache, and each loop over its pixels is simple enough for the
compiler to vectorise. That is why arithmetic and texture loads sit in separate loops, all in float32.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy import float32, int32

from sitl.optics.lens import BLOCK_PX, BLOCK_SIDE, Lens
from sitl.optics.textures import Texture
from spinhold.compiled import kernel
from spinhold.rotations import Array

GROUND_REFLECTANCE = 0.3
_SKY_LOG = -math.log(GROUND_REFLECTANCE)  # an even sky is as bright as a white ground under it
_HORIZON = 0.005  # the downward component below which a ray sees sky
_LOWEST_M = 0.01  # a camera pressed into the ground still sees it from here
_CORNERS = (0, BLOCK_SIDE - 1, BLOCK_PX - BLOCK_SIDE, BLOCK_PX - 1)
_CENTRE = (BLOCK_PX + BLOCK_SIDE) // 2

_Function = TypeVar("_Function", bound=Callable[..., Any])


def pixel_kernel(function: _Function) -> _Function:
    """A `kernel` that may reorder its arithmetic, for loops over pixels. Other threads run meanwhile."""
    return kernel(function, fastmath=True, nogil=True)


def block_kernel(function: _Function) -> _Function:
    """A `pixel_kernel` that allocates nothing. Not counting references saves a quarter of the time."""
    return kernel(function, fastmath=True, _nrt=False)


class Canvas(NamedTuple):
    """Working memory for one block."""

    log_brightness: Array  # the result, relative to the ground's mean
    pose: Array
    north: Array
    east: Array
    down: Array
    reach: Array
    row_share: Array
    column_share: Array
    texels: Array


def make_canvas() -> Canvas:
    result, north, east, down, reach, row_share, column_share = np.zeros((7, BLOCK_PX), np.float32)
    texels = np.zeros(BLOCK_PX, np.uint32)
    return Canvas(result, np.zeros((3, 4)), north, east, down, reach, row_share, column_share, texels)


@block_kernel
def fast_exp(x: Any) -> Any:
    """Within 1 % for |x| < 2.5, and unlike the library's it vectorises."""
    y = x * float32(1 / 16)
    y = float32(1.0) + y * (float32(1.0) + y * float32(0.5))
    y *= y
    y *= y
    y *= y
    return y * y


@block_kernel
def _world_ray(rays: Array, block: int, pixel: int, path: Array, knot: int) -> tuple[float, float, float]:
    x, y, z = rays[block, 0, pixel], rays[block, 1, pixel], rays[block, 2, pixel]
    return (
        path[knot, 0, 0] * x + path[knot, 0, 1] * y + path[knot, 0, 2] * z,
        path[knot, 1, 0] * x + path[knot, 1, 1] * y + path[knot, 1, 2] * z,
        path[knot, 2, 0] * x + path[knot, 2, 1] * y + path[knot, 2, 2] * z,
    )


@block_kernel
def block_motion_px(lens: Lens, block: int, path: Array) -> float:
    """How far the base plane's image travels along `path`, at the block's fastest corner."""
    rays, px_per_ray = lens.rays, lens.px_per_ray
    total = 0.0
    for knot in range(len(path) - 1):
        fastest = 0.0
        for pixel in _CORNERS:
            north, east, down = _world_ray(rays, block, pixel, path, knot)
            nearness = max(down, 0.0) / max(-path[knot, 2, 3], _LOWEST_M)
            north -= nearness * (path[knot + 1, 0, 3] - path[knot, 0, 3])
            east -= nearness * (path[knot + 1, 1, 3] - path[knot, 1, 3])
            down -= nearness * (path[knot + 1, 2, 3] - path[knot, 2, 3])
            scale = 1.0 / math.sqrt(north * north + east * east + down * down)
            dx, dy = 0.0, 0.0
            for axis in range(3):
                seen = path[knot + 1, 0, axis] * north + path[knot + 1, 1, axis] * east
                change = (seen + path[knot + 1, 2, axis] * down) * scale - rays[block, axis, pixel]
                dx += px_per_ray[block, 0, axis] * change
                dy += px_per_ray[block, 1, axis] * change
            fastest = max(fastest, dx * dx + dy * dy)
        total += math.sqrt(fastest)
    return total


@block_kernel
def block_footprint_m(lens: Lens, block: int, path: Array) -> float:
    """The side of the ground that one of the block's pixels covers, half-way along `path`."""
    knot = len(path) // 2
    down = max(_world_ray(lens.rays, block, _CENTRE, path, knot)[2], 0.03)
    return max(-path[knot, 2, 3], _LOWEST_M) * lens.pixel_rad[block] / (down * math.sqrt(down))


@block_kernel
def render_block(
    texture: Texture,
    boxes: Array,
    rays: Array,
    block: int,
    path: Array,
    share: float,
    footprint_m: float,
    canvas: Canvas,
) -> None:
    """Fill `canvas.log_brightness` as seen at `share` (0 to 1) of the way along `path`."""
    pose, out, down = canvas.pose, canvas.log_brightness, canvas.down
    place = share * (len(path) - 1)
    knot = min(int(place), len(path) - 2)
    for row in range(3):
        for column in range(4):
            before = path[knot, row, column]
            pose[row, column] = before + (place - knot) * (path[knot + 1, row, column] - before)
    _cast_rays(rays, block, canvas)
    for box in range(len(boxes)):
        _meet_box(boxes, box, canvas)
    darkest = float32(texture.darkest_log)
    for i in range(BLOCK_PX):
        out[i] = darkest
    for layer in range(len(texture.sides)):
        _add_layer(texture, layer, footprint_m, canvas)
    for i in range(BLOCK_PX):
        out[i] = out[i] if down[i] > float32(_HORIZON) else float32(_SKY_LOG)


@block_kernel
def _cast_rays(rays: Array, block: int, canvas: Canvas) -> None:
    """Each pixel's direction in the world, and its distance to the base plane."""
    pose, north, east, down, reach = canvas.pose, canvas.north, canvas.east, canvas.down, canvas.reach
    nx, ny, nz = float32(pose[0, 0]), float32(pose[0, 1]), float32(pose[0, 2])
    ex, ey, ez = float32(pose[1, 0]), float32(pose[1, 1]), float32(pose[1, 2])
    dx, dy, dz = float32(pose[2, 0]), float32(pose[2, 1]), float32(pose[2, 2])
    height_m = float32(max(-pose[2, 3], _LOWEST_M))
    for i in range(BLOCK_PX):
        x, y, z = rays[block, 0, i], rays[block, 1, i], rays[block, 2, i]
        north[i] = nx * x + ny * y + nz * z
        east[i] = ex * x + ey * y + ez * z
        down[i] = dx * x + dy * y + dz * z
    for i in range(BLOCK_PX):
        reach[i] = height_m / max(down[i], float32(_HORIZON))


@block_kernel
def _meet_box(boxes: Array, box: int, canvas: Canvas) -> None:
    """Shorten the downward rays that meet a box. Its walls show the colour of their foot."""
    pose, north, east, down, reach = canvas.pose, canvas.north, canvas.east, canvas.down, canvas.reach
    south_m, north_m = float32(boxes[box, 0] - pose[0, 3]), float32(boxes[box, 1] - pose[0, 3])
    west_m, east_m = float32(boxes[box, 2] - pose[1, 3]), float32(boxes[box, 3] - pose[1, 3])
    top_m = float32(max(-boxes[box, 4] - pose[2, 3], _LOWEST_M))
    tiny = float32(1e-9)
    for i in range(BLOCK_PX):
        per_north = float32(1.0) / (north[i] if abs(north[i]) > tiny else tiny)
        per_east = float32(1.0) / (east[i] if abs(east[i]) > tiny else tiny)
        a, b, c, d = south_m * per_north, north_m * per_north, west_m * per_east, east_m * per_east
        enter = max(max(min(a, b), min(c, d)), top_m / max(down[i], float32(_HORIZON)))
        leave = min(max(a, b), max(c, d))
        reach[i] = min(enter, reach[i]) if enter <= leave else reach[i]


@block_kernel
def _add_layer(texture: Texture, layer: int, footprint_m: float, canvas: Canvas) -> None:
    """Add a bilinear look-up in the level whose texels are nearest to the footprint in size."""
    out, north, east, reach = canvas.log_brightness, canvas.north, canvas.east, canvas.reach
    row_share, column_share, found = canvas.row_share, canvas.column_share, canvas.texels
    north_m, east_m = texture.periods_m[layer, 0], texture.periods_m[layer, 1]
    side, level = texture.sides[layer], 0
    while side > 1 and 2.0 * north_m * east_m < (footprint_m * side) ** 2:
        side, level = side >> 1, level + 1
    # The camera's place within the tile is taken in double precision: the ground has no edge.
    tiles_north, tiles_east = canvas.pose[0, 3] / north_m, canvas.pose[1, 3] / east_m
    first_row = float32((tiles_north - math.floor(tiles_north)) * side - 0.5)
    first_column = float32((tiles_east - math.floor(tiles_east)) * side - 0.5)
    rows_per_m, columns_per_m = float32(side / north_m), float32(side / east_m)
    stride, mask = int32(side), int32(side - 1)
    for i in range(BLOCK_PX):
        row = first_row + rows_per_m * reach[i] * north[i]
        column = first_column + columns_per_m * reach[i] * east[i]
        whole_row, whole_column = np.floor(row), np.floor(column)
        row_share[i], column_share[i] = row - whole_row, column - whole_column
        found[i] = int32(int32(whole_row) & mask) * stride + (int32(whole_column) & mask)
    texels, start = texture.texels, np.uint64(texture.starts[layer, level])
    for i in range(BLOCK_PX):
        found[i] = texels[start + found[i]]
    gain = float32(texture.log_per_count[layer])
    for i in range(BLOCK_PX):
        a, b = float32(int32(found[i] & 255)), float32(int32(found[i] >> 8 & 255))
        c, d = float32(int32(found[i] >> 16 & 255)), float32(int32(found[i] >> 24))
        near, far = a + column_share[i] * (b - a), c + column_share[i] * (d - c)
        out[i] += gain * (near + row_share[i] * (far - near))


def noise_pool(rng: np.random.Generator, pixels: int) -> Array:
    """Unit Gaussian noise, drawn once: a stretch from a random offset costs nothing and is as good."""
    return rng.standard_normal(max(4 * pixels, 1 << 18), np.float32)
