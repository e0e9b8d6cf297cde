"""What the ground looks like: repeating tiles of reflectance, mip-mapped and packed for the renderer."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.textfile import user_path

BUILT_IN_TEXTURES = ("default", "bare", "tiles")
IMAGE_M_PER_PX = 0.01
_MAX_IMAGE_BYTES = 64 << 20
_MAX_IMAGE_PX = 8192
_MAX_TILE_PX = 2048
_TILE_PX = 1024
_DARKEST_SHARE = 0.03  # of the mean reflectance: no real surface is black


class Texture(NamedTuple):
    """Layers whose log reflectances add up, each relative to its own mean.

    A texel holds the four bytes that one bilinear look-up needs, so a look-up is a single load.
    """

    texels: Array  # uint32: every level of every layer, each a square with a power-of-two side
    starts: Array  # layers by levels: where each level begins in `texels`
    sides: Array  # of each layer's finest level
    periods_m: Array  # layers by north, east
    log_per_count: Array  # of each layer
    darkest_log: float  # where every layer's byte is 0


class _Tile(NamedTuple):
    reflectance: Array  # float32; rows run north and columns east
    period_m: tuple[float, float]


def load_texture(name_or_path: str) -> Texture:
    if name_or_path in BUILT_IN_TEXTURES:
        return _built_in(name_or_path)
    return _pack([_image_tile(user_path(name_or_path))])


@functools.cache
def _built_in(name: str) -> Texture:
    rng = np.random.default_rng(0)  # the ground is the same place in every flight
    if name == "tiles":
        return _pack([_paving(), _dead_leaves(rng, 0.0023, 50.0, 0.02)])
    contrast = 0.01 if name == "bare" else 0.3
    return _pack([_dead_leaves(rng, 0.002, 50.0, contrast), _dead_leaves(rng, 0.053, 80.0, contrast)])


def _dead_leaves(rng: np.random.Generator, texel_m: float, largest_px: float, contrast: float) -> _Tile:
    """Overlapping patches that cover as much area in each octave of size, as in natural scenes."""
    smallest_px, count = 2.0, 40_000
    radii = (smallest_px**-2 - rng.random(count) * (smallest_px**-2 - largest_px**-2)) ** -0.5
    angles = (rng.random((count, 1)) * 4 + np.arange(4) + rng.uniform(-0.3, 0.3, (count, 4))) * math.pi / 2
    outlines = 1.5 * radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=2)
    corners = (outlines + rng.uniform(0, _TILE_PX, (count, 1, 2))).astype(np.int32)
    wraps = (corners.min(axis=(1, 2)) < 0) | (corners.max(axis=(1, 2)) >= _TILE_PX)
    shifts = _TILE_PX * (np.indices((3, 3), np.int32).reshape(2, -1).T - 1)
    shades = np.exp(contrast * rng.standard_normal(count).clip(-2.5, 2.5))
    tile = np.ones((_TILE_PX, _TILE_PX), np.float32)
    for leaf, shade, wrapped in zip(corners, shades.tolist(), wraps.tolist(), strict=True):
        for copy in [leaf + shift for shift in shifts] if wrapped else [leaf]:
            cv2.fillConvexPoly(tile, copy, shade)
    return _Tile(tile, (texel_m * _TILE_PX,) * 2)


def _paving() -> _Tile:
    """One 40 cm slab with a dark 2.5 cm joint."""
    tile = np.ones((256, 256), np.float32)
    tile[:16] = tile[:, :16] = 0.35
    return _Tile(np.roll(tile, (37, 91), (0, 1)), (0.4, 0.4))


def _image_tile(path: Path) -> _Tile:
    if not path.is_file():
        names = ", ".join(BUILT_IN_TEXTURES)
        raise InputError(f"{path}: no such file, and not one of the built-in textures: {names}")
    errors_only = 2  # OpenCV 4.11 would add a warning of its own about a cut file
    getattr(cv2.utils, "logging", cv2).setLogLevel(errors_only)
    try:
        if path.stat().st_size > _MAX_IMAGE_BYTES:
            raise InputError(f"{path}: larger than the limit of {_MAX_IMAGE_BYTES >> 20} MiB")
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{path}: not a readable image; use a whole PNG or JPEG file")
    if max(image.shape) > _MAX_IMAGE_PX:
        raise InputError(f"{path}: larger than the limit of {_MAX_IMAGE_PX} pixels a side")
    image = np.tile(image, [round(max(image.shape) / size) for size in image.shape])  # nearly square
    side = min(_MAX_TILE_PX, 1 << (max(image.shape) - 1).bit_length())
    square = cv2.resize(image[::-1], (side, side), interpolation=cv2.INTER_AREA)
    linear = ((square.astype(np.float32) + 0.5) / 256) ** 2.2
    return _Tile(linear, (image.shape[0] * IMAGE_M_PER_PX, image.shape[1] * IMAGE_M_PER_PX))


def _pack(tiles: list[_Tile]) -> Texture:
    chunks: list[Array] = []
    starts = np.zeros((len(tiles), _MAX_TILE_PX.bit_length()), np.int64)
    log_per_count, darkest_log = np.empty(len(tiles)), 0.0
    for layer, tile in enumerate(tiles):
        level = np.maximum(tile.reflectance / tile.reflectance.mean(), _DARKEST_SHARE)
        low = math.log(level.min())
        log_per_count[layer] = max(math.log(level.max()) - low, 1e-3) / 255
        darkest_log += low
        for index in range(len(level).bit_length()):
            if index:
                level = cv2.resize(level, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            here = np.rint((np.log(level) - low) / float(log_per_count[layer])).clip(0, 255).astype(np.uint32)
            pair = here | np.roll(here, -1, 1) << 8
            starts[layer, index] = sum(map(len, chunks))
            chunks.append((pair | np.roll(pair, -1, 0) << 16).ravel())
    sides = np.array([len(tile.reflectance) for tile in tiles])
    periods_m = np.array([tile.period_m for tile in tiles])
    return Texture(np.concatenate(chunks), starts, sides, periods_m, log_per_count, darkest_log)
