"""The operator steers the spinning vehicle, and keeps hearing of it."""

import math

import pytest

from companion.runtime.reminder import PREFIX
from spinhold.geodesy import Origin
from tests.flights.flying import aloft, finish, flown, said, wait

GPS_ALONE = "task=land camera.kind=none gps=always altitude_m=12 failure.after_s=1"


def test_a_go_to_and_then_land_ends_at_that_point(autopilot):
    orders = [
        {"after_s": 4.5, "action": "goto", "north_m": 12, "east_m": 16},
        {"after_s": 19, "action": "land"},
    ]
    with aloft(GPS_ALONE, autopilot, operator=orders) as flight:
        summary = finish(flight)
        miss_m = math.dist(flight.world.plant.position_m[:2], (12, 16))
    assert summary.outcome == "landed" and miss_m < 1.0
    assert any(text.startswith("going to your point") for text in said(summary))


def test_a_go_to_outside_the_fence_is_refused_aloud(autopilot, tmp_path):
    home = Origin(47.0, 8.0)
    (tmp_path / "a.plan").write_text(
        PLAN % (*home.to_global(0, 0), *home.to_global(10, 0), *home.to_global(0, 0), *home.to_global(0, 0))
    )
    orders = [{"after_s": 5, "action": "goto", "north_m": 60}, {"after_s": 8, "action": "land"}]
    summary = flown(f"{GPS_ALONE} task=mission plan={tmp_path / 'a.plan'}", autopilot, operator=orders)
    assert "refused: that is outside the fence" in said(summary)
    assert summary.outcome == "landed" and summary.drift_m < 15


def test_sticks_move_it_north_and_east_and_pause_the_descent(autopilot):
    sticks = {"after_s": 5, "action": "sticks", "forward": 1, "right": -1, "duration_s": 5}
    with aloft(GPS_ALONE, autopilot, operator=[sticks]) as flight:
        flight.run(_until(flight, 7.5))
        before_m = flight.world.plant.position_m.copy()
        wait(flight, 2.0)
        moved_m = flight.world.plant.position_m - before_m
        summary = finish(flight)
    assert moved_m == pytest.approx([4.2, -4.2, 0.0], abs=0.8)
    assert summary.outcome == "landed" and "following the sticks" in said(summary)


def test_the_state_is_repeated_over_a_link_that_loses_a_fifth(autopilot):
    summary = flown(f"{GPS_ALONE} link.loss=0.2 companion.guidance.policy=home", autopilot)
    heard = [
        (t_s, text) for t_s, text in summary.notices if text.startswith(f"{PREFIX}motor 1 failed, to home, ")
    ]
    assert heard[0][0] - summary.failure_s < 3.0


def test_it_moves_off_an_edge_before_it_touches_down(autopilot):
    orders = [
        {"after_s": 4, "action": "goto", "north_m": 4.0, "east_m": 9.0},
        {"after_s": 10, "action": "goto", "north_m": 4.0, "east_m": 4.0},
        {"after_s": 17, "action": "land"},
    ]
    summary = flown(f"{GPS_ALONE} ground.relief=steps", autopilot, operator=orders)
    assert summary.outcome == "landed" and "uneven ground: moving aside" in said(summary)


def _until(flight, elapsed_s):
    for step in flight.script.fly():
        if flight.world.t_s > flight.script.at_altitude_s + elapsed_s:
            return
        yield step


PLAN = """{"fileType": "Plan", "mission": {"items": [
{"type": "SimpleItem", "command": 22, "frame": 3, "params": [0, 0, 0, null, %.7f, %.7f, 12]},
{"type": "SimpleItem", "command": 16, "frame": 3, "params": [30, 0, 0, null, %.7f, %.7f, 12]}],
"plannedHomePosition": [%.7f, %.7f, 400]},
"geoFence": {"circles": [{"inclusion": true, "circle": {"center": [%.7f, %.7f], "radius": 40}}]}}"""
