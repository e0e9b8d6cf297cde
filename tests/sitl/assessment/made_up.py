"""Flights and plans that are made up, so that the reasoning is tested without flying."""

from mavlink_bridge.plans.plan import MissionItem, Plan
from spinhold.geodesy import Origin

HOME = Origin(47.0, 8.0)


def row(height_m, speed_mps, lands=True, impact_mps=9.0, **more):
    outcome = {
        "outcome": "landed" if lands else "crashed",
        "touchdown_speed_mps": 0.5 if lands else impact_mps,
    }
    place = {"altitude_m": height_m, "speed_mps": speed_mps, "drift_m": 2.0 * speed_mps}
    return {**place, "altitude_loss_m": 1.0, **outcome, **more}


def rows(crashes_below_m=5.0, impact_mps=9.0):
    """Eight at each height and speed."""
    return [
        row(height_m, speed_mps, height_m >= crashes_below_m, impact_mps)
        for height_m in range(4, 30)
        for speed_mps in (1.0, 5.0, 8.0) * 8
    ]


def item(command, north_m, east_m, height_m=0.0, size=0.0, frame=3):
    return MissionItem(command, frame, (size, 0, 0, 0, *HOME.to_global(north_m, east_m), height_m))


def plan(*points, frame=3, fence_m=0.0, rally=()):
    """A point is north, east and height, or else a whole item."""
    return Plan(
        tuple(each if isinstance(each, MissionItem) else item(16, *each, frame=frame) for each in points),
        tuple(item(5100, *point) for point in rally),
        (item(5003, 0, 0, size=fence_m),) if fence_m else (),
        (47.0, 8.0, 400.0),
    )
