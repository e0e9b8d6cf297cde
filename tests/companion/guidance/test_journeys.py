"""Where each policy leads, and the way there."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from companion.config import CompanionConfig
from companion.guidance.destinations import Destinations
from companion.guidance.reference import Guidance
from companion.results import Estimate
from spinhold.geodesy import Origin
from spinhold.samples import Route

ORIGIN, STILL, LEVEL = Origin(47.0, 8.0), np.zeros(3), np.array([1.0, 0, 0, 0])


def planned(places, *arguments):
    planning = places.plan(*arguments)
    while True:
        try:
            next(planning)
        except StopIteration as end:
            return end.value


def destinations(rally_m=(), waypoints_m=(), shapes=(), ends_at_home=False):
    """Each shape is whether to stay inside it, and its corners."""
    fence = [
        [number, inside, *ORIGIN.to_global(*corner), 0.0]
        for number, (inside, corners) in enumerate(shapes)
        for corner in corners
    ]
    waypoints = [[index, *ORIGIN.to_global(*point[:2]), point[2]] for index, point in enumerate(waypoints_m)]
    rally = [ORIGIN.to_global(*point) for point in rally_m]
    rows = np.reshape(waypoints, (-1, 4)), np.reshape(rally, (-1, 2)), np.reshape(fence, (-1, 5))
    return Destinations(Route(0.0, *rows, np.array([47.0, 8.0]), ends_at_home), ORIGIN)


WALL = (0, [(10, -30), (12, -30), (12, 30), (10, 30)])
START_M = np.array([20.0, 0.0, -10.0])


def test_the_nearest_rally_point_is_the_nearest_by_the_way_there():
    journey = planned(destinations([(8, 0), (45, 0)], shapes=[WALL]), "rally", START_M, -1)
    assert np.array(journey.points_m) == pytest.approx(np.array([[45, 0, -10]]), abs=0.01)


def test_with_no_rally_point_it_goes_home_round_the_fence():
    journey = planned(destinations(shapes=[WALL]), "rally", START_M, -1)
    assert journey.name == "home" and all(abs(point[1]) > 30 for point in journey.points_m[:-1])


def test_it_stays_inside_a_concave_fence():
    corners = [(-5, -5), (25, -5), (25, 25), (15, 25), (15, 5), (-5, 5)]
    places = destinations(shapes=[(1, corners)])
    points_m = [np.array([20.0, 20, -10]), *planned(places, "home", np.array([20.0, 20, -10]), -1).points_m]
    legs = (np.linspace(points_m[n], points_m[n + 1], 50) for n in range(len(points_m) - 1))
    assert len(points_m) == 3 and all(places.fence.allows(point) for leg in legs for point in leg)


def test_a_goal_outside_the_fence_has_no_journey():
    assert (
        planned(destinations(shapes=[(1, [(10, -9), (30, -9), (30, 9), (10, 9)])]), "home", START_M, -1)
        is None
    )


def test_the_mission_goes_on_from_its_current_item():
    places = destinations(waypoints_m=[(5, 0, 8), (30, 0, 8), (30, 9, 12)], ends_at_home=True)
    expected = np.array([[30, 0, -8], [30, 9, -12], [0, 0, -12]])
    assert np.array(planned(places, "mission", START_M, 1).points_m) == pytest.approx(expected, abs=0.01)
    assert planned(places, "mission", START_M, -1) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_way_through_a_maze_is_allowed_and_the_shortest(seed):
    rng, box = np.random.default_rng(seed), np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    boxes = [(0, rng.uniform((15, -20), (65, 20)) + box * rng.uniform(2, 9, 2)) for _ in range(6)]
    places, start_m = destinations(shapes=boxes), np.array([80.0, 0, -10])

    def clear(a, b):
        return all(map(places.fence.allows, np.linspace(a, b, 400)))

    legs = list(pairwise([start_m, *planned(places, "home", start_m, -1).points_m]))
    nodes = [start_m[:2], (0, 0), *(corner for _, rows in boxes for corner in rows + box * 1.5 / 2**0.5)]
    direct_m = np.array([[math.dist(a, b) * clear(a, b) for a in nodes] for b in nodes])
    assert all(clear(*leg) for leg in legs)
    assert sum(math.dist(*leg) for leg in legs) == pytest.approx(shortest_path(direct_m)[0, 1], abs=0.01)


def fly_exactly(guidance, estimate, until):
    while not until(estimate.position_m):
        setpoint = guidance.update(estimate, 0.02, False, False, True)
        estimate.t_s, estimate.position_m = estimate.t_s + 0.02, setpoint.position_m
        assert estimate.t_s < 200
        yield setpoint.position_m


def test_after_a_hold_the_mission_goes_on_where_it_was_left(vehicle):
    places = destinations(waypoints_m=[(20, 10, 10), (30, 10, 10), (40, 10, 10)])
    estimate = Estimate(0.0, START_M, STILL, LEVEL, STILL, 10.0, True, True)
    guidance = Guidance(CompanionConfig(vehicle=vehicle), estimate, places, 0)
    guidance.follow("mission", 0.0)
    list(fly_exactly(guidance, estimate, lambda position_m: position_m[0] > 35))
    guidance.follow("hold", estimate.t_s)
    guidance.follow("mission", estimate.t_s)
    track_m = np.array(list(fly_exactly(guidance, estimate, lambda _: guidance.arrived)))
    assert track_m[:, 0].min() > 35 and math.dist(track_m[-1, :2], (40, 10)) < 0.5


def test_a_long_mission_is_planned_over_many_ticks_while_the_vehicle_holds(vehicle):
    places = destinations(waypoints_m=[(30, east_m, 10) for east_m in range(400)])
    estimate = Estimate(0.0, START_M, STILL, LEVEL, STILL, 10.0, True, True)
    guidance = Guidance(CompanionConfig(vehicle=vehicle), estimate, places, 0)
    guidance.follow("mission", 0.0)
    track_m = np.array(list(fly_exactly(guidance, estimate, lambda _: guidance.journal.events)))
    assert len(track_m) > 50 and np.abs(track_m - START_M).max() < 0.01 and not guidance.arrived
    assert [event.text for event in guidance.journal.events] == ["going to mission's end, 399 m away"]
