import numpy as np
import pytest

from sitl.scoring.route import fence_breach_m, waypoints_reached
from spinhold.geodesy import Origin
from spinhold.samples import Route

HOME = Origin(47.0, 8.0)
NORTHWARD = np.column_stack([np.linspace(0, 100, 1001), np.zeros(1001), np.full(1001, -20.0)])


def route(waypoints=(), fence=()):
    points = [(n, *HOME.to_global(north, east), height) for n, (north, east, height) in enumerate(waypoints)]
    rows = [
        (shape, stay_in, *HOME.to_global(north, east), radius)
        for shape, stay_in, north, east, radius in fence
    ]
    tables = np.array(points).reshape(-1, 4), np.zeros((0, 2)), np.array(rows).reshape(-1, 5)
    return Route(0.0, *tables, np.array([47.0, 8.0]), False)


def box(stay_in, south, north):
    return [(1, stay_in, *corner, 0) for corner in ((south, -10), (north, -10), (north, 10), (south, 10))]


@pytest.mark.parametrize(
    ("waypoints", "count"),
    [
        ([(30, 0, 20), (60, 3, 20), (100, 0, np.nan)], 3),
        ([(30, 0, 20), (60, 9, 20), (90, 0, 20)], 2),
        ([(30, 0, 40)], 0),
        ([(90, 0, 20), (30, 0, 20)], 1),
    ],
)
def test_a_waypoint_counts_if_the_path_passes_near_it_in_its_turn(waypoints, count):
    assert waypoints_reached(NORTHWARD, route(waypoints)) == count


@pytest.mark.parametrize(
    ("fence", "params", "breach_m"),
    [
        (box(True, -10, 110), {}, 0.0),
        (box(True, -10, 93), {}, 7.0),
        (box(False, 40, 48), {}, 4.0),
        ([(1, True, 0, 0, 80)], {}, 20.0),
        ([(1, False, 50, 3, 5)], {}, 2.0),
        ([], {"GF_MAX_HOR_DIST": 95.0}, 5.0),
        ([], {"GF_MAX_VER_DIST": 17.0}, 3.0),
        ([], {"GF_MAX_VER_DIST": 0.0}, None),
    ],
)
def test_a_breach_is_the_farthest_beyond_any_limit(fence, params, breach_m):
    assert fence_breach_m(NORTHWARD, route(fence=fence), params) == pytest.approx(breach_m, abs=0.01)
