"""The ground that the cameras, the range sensor and the legs all meet."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sitl.optics.textures import load_texture
from spinhold.compiled import kernel
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.settings import Settings

# Blocks that stand on the base plane: south, north, west and east edges, and height, in metres.
RELIEFS: dict[str, list[tuple[float, float, float, float, float]]] = {
    "flat": [],
    "steps": [(0.8, 6.0, -4.0, 4.0, 0.17), (1.4, 6.0, -4.0, 4.0, 0.34), (2.0, 6.0, -4.0, 4.0, 0.51)],
    "boxes": [
        (0.7, 1.4, -0.4, 0.4, 0.3),
        (1.6, 2.5, 1.3, 2.3, 0.5),
        (-0.4, 0.5, 0.8, 1.4, 0.4),
        (-1.9, -0.9, -1.3, -0.3, 0.5),
        (0.2, 1.3, -2.2, -1.4, 0.2),
        (-2.6, -1.6, 1.2, 2.4, 0.35),
    ],
}


class Roof(Settings):
    """A square building with a flat roof, placed by its middle."""

    north_m: float = Field(ge=-10_000, le=10_000)
    east_m: float = Field(ge=-10_000, le=10_000)
    height_m: float = Field(gt=0, le=100)
    side_m: float = Field(16.0, gt=0, le=1000)

    @model_validator(mode="after")
    def _leaves_room_to_take_off(self) -> Self:
        if max(abs(self.north_m), abs(self.east_m)) < self.side_m / 2 + 1.0:
            raise ValueError("the building must stand at least 1 m from the take-off point")
        return self

    @property
    def box(self) -> tuple[float, float, float, float, float]:
        north_m, east_m, half_m = self.north_m, self.east_m, self.side_m / 2
        return north_m - half_m, north_m + half_m, east_m - half_m, east_m + half_m, self.height_m


class GroundKeys(Settings):
    texture: str = "default"
    relief: Literal["flat", "steps", "boxes"] = "flat"
    roof: Roof | None = None


class Ground:
    """An unbounded textured plane at z = 0 in NED, with raised blocks near the origin."""

    def __init__(self, texture: str = "default", relief: str = "flat", roof: Roof | None = None) -> None:
        if relief not in RELIEFS:
            raise InputError(f"ground.relief: should be one of {', '.join(RELIEFS)}, not {relief!r:.40}")
        self.texture = load_texture(texture)
        self._rows = RELIEFS[relief] + ([roof.box] if roof else [])
        self.is_flat = not self._rows
        self.boxes = np.array(self._rows, np.float64).reshape(-1, 5)

    def surface_z_m(self, x_m: float, y_m: float) -> float:
        z_m = 0.0
        for south, north, west, east, height_m in self._rows:
            if south <= x_m <= north and west <= y_m <= east:
                z_m = min(z_m, -height_m)
        return z_m

    def range_m(self, origin_m: Array, direction: Array) -> float:
        """The distance along a unit vector to the first surface: 0 from inside one, inf if there is none."""
        return first_hit_m(self.boxes, origin_m, direction)


@kernel
def first_hit_m(boxes: Array, origin_m: Any, direction: Any) -> float:
    if origin_m[2] > 0.0:
        return 0.0
    nearest = -origin_m[2] / direction[2] if direction[2] > 0.0 else math.inf
    for box in boxes:
        enter, leave = 0.0, nearest
        for axis in range(3):
            low, high = (-box[4], 0.0) if axis == 2 else (box[2 * axis], box[2 * axis + 1])
            step = direction[axis] if direction[axis] != 0.0 else 1e-300
            a, b = (low - origin_m[axis]) / step, (high - origin_m[axis]) / step
            enter, leave = max(enter, min(a, b)), min(leave, max(a, b))
        if enter <= leave and enter < 1e100:
            nearest = enter
    return nearest
