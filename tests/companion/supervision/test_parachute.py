"""When a flight on three rotors is given up to its parachute, which needs 15 m."""

import numpy as np
import pytest

from companion.config import CompanionConfig
from companion.results import Estimate
from companion.supervision.parachute import ParachuteWatch


@pytest.mark.parametrize(
    ("from_m", "sinks_mps", "margin", "fired_between_m"),
    [
        (19.0, [0, 3.6, 1, 2, 2, 2], 1.5, None),  # a recovery, just above the least height
        (30.0, [0, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2], 1.05, None),
        (17.0, [0, 0, 0, 0], 0.95, None),  # the model is wrong, since it does hover
        (14.0, [0, 6, 9], 0.8, None),
        (24.0, [0, 2, 2, 2, 2, 2], 0.9, (16, 18)),
        (25.0, [0, 7, 9], 1.1, (17, 21)),  # it could not stop
        (27.0, [0, 3.5, 4, 4.5, 5], 1.8, (16, 19)),  # it should stop, and does not
        (100.0, [0, 4, 5, 6, 7, 8], 1.3, (80, 90)),
    ],
)
def test_it_fires_only_for_a_fall_that_would_not_end_well(
    vehicle, from_m, sinks_mps, margin, fired_between_m
):
    """The sinking speeds are a second apart."""
    watch, height_m, fired_m = ParachuteWatch(CompanionConfig(vehicle=vehicle), 15.0), from_m, None
    for t_s in np.arange(1.0, len(sinks_mps), 0.004):
        velocity_mps = np.array([0, 0, np.interp(t_s - 1.0, range(len(sinks_mps)), sinks_mps)])
        height_m -= 0.004 * velocity_mps[2]
        estimate = Estimate(t_s, np.zeros(3), velocity_mps, np.eye(4)[0], np.zeros(3), height_m, True, True)
        fired_m = fired_m or (height_m if watch.is_due(estimate, margin) else None)
    assert fired_m is None if fired_between_m is None else fired_between_m[0] < fired_m < fired_between_m[1]
