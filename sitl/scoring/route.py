"""How a flight's true path kept to its mission and its fence. It shares no geometry with the companion."""

from collections.abc import Mapping

import numpy as np

from spinhold.geodesy import Origin
from spinhold.rotations import Array
from spinhold.samples import Route

_NEAR_M = 5.0  # PX4 turns 2 m short of a waypoint, and GPS wanders by as much
_EVERY = 10  # of the rows, which at any speed leaves them under a metre apart


def waypoints_reached(path_m: Array, route: Route) -> int:
    """Those that it came near in their order. The path's rows are north, east and down from home."""
    origin, reached, path_m = Origin(*route.home), 0, path_m[::_EVERY]
    for _, latitude_deg, longitude_deg, height_m in route.waypoints:
        gaps_m = np.nan_to_num(path_m - (*origin.to_local(latitude_deg, longitude_deg), -height_m))
        if len(near := np.flatnonzero(np.linalg.norm(gaps_m, axis=1) < _NEAR_M)):
            path_m, reached = path_m[near[0] :], reached + 1
    return reached


def fence_breach_m(path_m: Array, route: Route, px4_params: Mapping[str, float]) -> float | None:
    """The farthest that it went beyond any limit: 0 if it kept to all, and None if there is none."""
    origin, places_m, beyond_m = Origin(*route.home), path_m[:, :2], []
    for number in np.unique(route.fence[:, 0]):
        shape = route.fence[route.fence[:, 0] == number]
        corners_m = np.array([origin.to_local(*corner) for corner in shape[:, 2:4]])
        if radius_m := shape[0, 4]:
            outside_m = np.linalg.norm(places_m - corners_m[0], axis=1) - radius_m
        else:
            outside_m = _outside_polygon_m(places_m, corners_m)
        beyond_m.append(outside_m if shape[0, 1] else -outside_m)
    if (radius_m := px4_params.get("GF_MAX_HOR_DIST", 0.0)) > 0.0:
        beyond_m.append(np.linalg.norm(places_m, axis=1) - radius_m)
    if (ceiling_m := px4_params.get("GF_MAX_VER_DIST", 0.0)) > 0.0:
        beyond_m.append(-path_m[:, 2] - ceiling_m)
    return max(float(np.max(beyond_m)), 0.0) if beyond_m else None


def _outside_polygon_m(places_m: Array, corners_m: Array) -> Array:
    """Each place's distance from the outline, which is negative inside it."""
    nearest_m, inside = np.full(len(places_m), np.inf), np.zeros(len(places_m), bool)
    for start_m, edge_m in zip(corners_m, np.roll(corners_m, -1, 0) - corners_m, strict=True):
        offsets_m = places_m - start_m
        along = (offsets_m @ edge_m / max(edge_m @ edge_m, 1e-12)).clip(0.0, 1.0)
        nearest_m = np.minimum(nearest_m, np.linalg.norm(offsets_m - along[:, None] * edge_m, axis=1))
        if edge_m[1]:  # a ray to the north crosses an odd number of edges from inside
            spans = (offsets_m[:, 1] < 0.0) != (offsets_m[:, 1] < edge_m[1])
            inside ^= spans & (offsets_m[:, 0] < offsets_m[:, 1] * edge_m[0] / edge_m[1])
    return np.where(inside, -nearest_m, nearest_m)
