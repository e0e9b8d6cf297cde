"""The geofence in metres, and the shortest way that keeps to it."""

import math
from collections.abc import Generator

import numpy as np

from spinhold.compiled import kernel
from spinhold.geodesy import Origin
from spinhold.rotations import Array

_MARGIN_M = 1.5  # kept from corners
_CIRCLE_SIDES = 16
# The columns of a shape: its rows of edges, whether to stay inside it, and a circle around it.
_FIRST, _END, _STAY_IN, _NORTH, _EAST, _RADIUS = range(6)


class Fence:
    """As in PX4, the vehicle must be inside every inclusion shape and outside every exclusion shape."""

    def __init__(self, rows: Array, origin: Origin) -> None:
        """`rows` are those of `Route.fence`."""
        shapes, edges, corners = [], [np.zeros((0, 4))], [np.zeros((0, 2))]
        count = 0
        for number in np.unique(rows[:, 0]):
            shape = rows[rows[:, 0] == number]
            points = _outline(shape, origin)
            centre = points.mean(axis=0)
            radius_m = np.hypot(*(points - centre).T).max()
            shapes.append([count, count + len(points), shape[0, 1], *centre, radius_m])
            edges.append(np.hstack([points, np.roll(points, -1, 0)]))
            corners.append(_beside_corners(points))
            count += len(points)
        self._shapes, self._edges = np.array(shapes, float).reshape(-1, 6), np.vstack(edges)
        self._corners = np.vstack(corners)

    def allows(self, point_m: Array) -> bool:
        return _allows(self._shapes, self._edges, point_m[0], point_m[1])

    def path(self, start_m: Array, goal_m: Array) -> Generator[None, None, list[Array] | None]:
        """Returns the north-east points to pass after `start_m`, or None if the fence leaves no way.

        It is an A* search, which yields after each corner that it tries.
        """
        if not self.allows(goal_m):
            return None
        if not self.allows(start_m):
            return [goal_m[:2]]
        points = np.vstack([start_m[:2], goal_m[:2], self._corners])
        flown_m, previous = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
        flown_m[0], node, tried = 0.0, 0, np.zeros(len(points), bool)
        while (node := _try_corner(self._shapes, self._edges, points, node, flown_m, previous, tried)) > 1:
            yield
        if node < 0:
            return None
        chain = [node]
        while previous[chain[0]]:
            chain.insert(0, previous[chain[0]])
        return list(points[chain])


def _outline(shape: Array, origin: Origin) -> Array:
    points = np.array([origin.to_local(latitude, longitude) for latitude, longitude in shape[:, 2:4]])
    radius_m = shape[0, 4]
    if radius_m <= 0:
        return points
    if not shape[0, 1]:
        radius_m /= math.cos(math.pi / _CIRCLE_SIDES)  # the polygon must cover a circle to keep out of
    angles = np.arange(_CIRCLE_SIDES) * (2 * math.pi / _CIRCLE_SIDES)
    return points[0] + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def _beside_corners(points: Array) -> Array:
    """The points just outside the corners' angles, where a shortest path would bend round them."""
    along = points - np.roll(points, 1, 0)
    along /= np.hypot(*along.T)[:, None] + 1e-9
    outward = along - np.roll(along, -1, 0)
    lengths = np.hypot(*outward.T)
    bent = lengths > 1e-3
    return points[bent] + _MARGIN_M * outward[bent] / lengths[bent, None]


@kernel
def _allows(shapes: Array, edges: Array, north_m: float, east_m: float) -> bool:
    for n in range(len(shapes)):
        inside = False
        for k in range(int(shapes[n, _FIRST]), int(shapes[n, _END])):
            a_north, a_east, b_north, b_east = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
            if (a_east > east_m) != (b_east > east_m):
                inside ^= north_m < a_north + (east_m - a_east) * (b_north - a_north) / (b_east - a_east)
        if inside != (shapes[n, _STAY_IN] > 0):
            return False
    return True


@kernel
def _try_corner(
    shapes: Array, edges: Array, points: Array, node: int, flown_m: Array, previous: Array, tried: Array
) -> int:
    """Go on from `node` to all that it sees, and give the next to try: 1 is the goal, and -1 is none."""
    tried[node] = True
    here, goal = complex(points[node, 0], points[node, 1]), complex(points[1, 0], points[1, 1])
    best, best_m = -1, np.inf
    for i in range(1, len(points)):
        if tried[i]:
            continue
        there = complex(points[i, 0], points[i, 1])
        via_m, left_m = flown_m[node] + abs(there - here), abs(goal - there)
        if via_m < flown_m[i] and via_m + left_m < flown_m[1] and _is_clear(shapes, edges, here, there):
            flown_m[i], previous[i] = via_m, node
        if flown_m[i] + left_m < best_m - 1e-6:
            best, best_m = i, flown_m[i] + left_m
    return best


@kernel
def _is_clear(shapes: Array, edges: Array, start: complex, end: complex) -> bool:
    """Whether the straight line crosses no edge. North is the real part."""
    length_m = abs(end - start)
    for n in range(len(shapes)):
        if (
            abs(_side(start, end, complex(shapes[n, _NORTH], shapes[n, _EAST])))
            > shapes[n, _RADIUS] * length_m
        ):
            continue
        for k in range(int(shapes[n, _FIRST]), int(shapes[n, _END])):
            a, b = complex(edges[k, 0], edges[k, 1]), complex(edges[k, 2], edges[k, 3])
            if _side(start, end, a) * _side(start, end, b) <= 0 and _side(a, b, start) * _side(a, b, end) < 0:
                return False
    return True


@kernel
def _side(a: complex, b: complex, point: complex) -> float:
    """How far `point` is to the right of the line, times the line's length."""
    return ((b - a).conjugate() * (point - a)).imag
