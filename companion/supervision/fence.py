"""The geofence in metres, and the shortest way that keeps to it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import shortest_path

from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import Array

_MARGIN_M = 1.5  # kept from corners
_CIRCLE_SIDES = 16


class Fence:
    """As in PX4, the vehicle must be inside every inclusion shape and outside every exclusion shape."""

    def __init__(self, rows: Array, origin: Origin) -> None:
        """`rows` are those of `Route.fence`."""
        edges, corners = [], []
        for number in np.unique(rows[:, 0]):
            shape = rows[rows[:, 0] == number]
            points = _outline(shape, origin)
            for before, point, after in zip(
                np.roll(points, 1, 0), points, np.roll(points, -1, 0), strict=True
            ):
                edges.append([number, shape[0, 1], *point, *after])
                corners += _beside_corner(before, point, after)
        self._edges = np.array(edges).reshape(-1, 6)
        self._corners = np.array([corner for corner in corners if self.allows(corner)]).reshape(-1, 2)
        self._lengths_m, self._previous = np.zeros((0, 0)), np.zeros((0, 0), dtype=int)
        if len(self._corners):
            direct_m = np.array([_distances(self._edges, corner, self._corners) for corner in self._corners])
            self._lengths_m, self._previous = shortest_path(direct_m, return_predecessors=True)

    def allows(self, point_m: Array) -> bool:
        return _allows(self._edges, point_m[0], point_m[1])

    def path(self, start_m: Array, goal_m: Array) -> Sequence[Array] | None:
        """The north-east points to pass after `start_m`, or None if the fence leaves no way."""
        start_m, goal_m = np.array(start_m[:2]), np.array(goal_m[:2])
        if not self.allows(goal_m):
            return None
        if not self.allows(start_m) or _distances(self._edges, start_m, goal_m[None])[0] < np.inf:
            return [goal_m]
        leaving_m, arriving_m = (_distances(self._edges, end, self._corners) for end in (start_m, goal_m))
        totals_m = leaving_m[:, None] + self._lengths_m + arriving_m[None, :]
        if not np.isfinite(totals_m).any():
            return None
        first, last = np.unravel_index(totals_m.argmin(), totals_m.shape)
        chain = [last]
        while chain[0] != first:
            chain.insert(0, self._previous[first, chain[0]])
        return [*self._corners[chain], goal_m]


def _outline(shape: Array, origin: Origin) -> Array:
    points = np.array([origin.to_local(latitude, longitude) for latitude, longitude in shape[:, 2:4]])
    radius_m = shape[0, 4]
    if radius_m <= 0:
        return points
    if not shape[0, 1]:
        radius_m /= math.cos(math.pi / _CIRCLE_SIDES)  # the polygon must cover a circle to keep out of
    angles = np.linspace(0, 2 * math.pi, _CIRCLE_SIDES, endpoint=False)
    return points[0] + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def _beside_corner(before: Array, point: Array, after: Array) -> list[Array]:
    """The point just outside a corner's angle, where a shortest path would bend round it."""
    outward = sum((point - other) / (np.linalg.norm(point - other) + 1e-9) for other in (before, after))
    length = float(np.linalg.norm(outward))
    return [point + _MARGIN_M * outward / length] if length > 1e-3 else []


@kernel
def _allows(edges: Array, north_m: float, east_m: float) -> bool:
    inside = False
    for k in range(len(edges)):
        a_north, a_east, b_north, b_east = edges[k, 2], edges[k, 3], edges[k, 4], edges[k, 5]
        if (a_east > east_m) != (b_east > east_m):
            inside ^= north_m < a_north + (east_m - a_east) * (b_north - a_north) / (b_east - a_east)
        if k == len(edges) - 1 or edges[k + 1, 0] != edges[k, 0]:
            if inside != (edges[k, 1] > 0):
                return False
            inside = False
    return True


@kernel
def _side(a: Array, b: Array, point: Array) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@kernel
def _distances(edges: Array, start: Array, ends: Array) -> Array:
    """From `start` to each end in a straight line; infinite where that line crosses the fence."""
    lengths_m = np.empty(len(ends))
    for i in range(len(ends)):
        end = ends[i]
        lengths_m[i] = math.hypot(end[0] - start[0], end[1] - start[1])
        for k in range(len(edges)):
            a, b = edges[k, 2:4], edges[k, 4:6]
            if _side(start, end, a) * _side(start, end, b) <= 0 and _side(a, b, start) * _side(a, b, end) < 0:
                lengths_m[i] = np.inf
    return lengths_m
