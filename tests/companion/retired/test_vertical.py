"""The filter of release 0.2, which no longer flies."""

import numpy as np
import pytest

from companion.retired.vertical import VerticalFilter, predict


@pytest.mark.parametrize("step_m", [0.17, 0.5])
def test_a_beam_that_circles_over_an_edge_still_holds_the_height(step_m):
    """With no barometer, and an accelerometer whose bias changes as the edge comes."""
    vertical, rng, z_m = VerticalFilter(0.1), np.random.default_rng(0), []
    for tick in range(5000):
        t_s = 0.004 * tick
        predict(vertical.memory, 0.05 * (t_s > 5), 0.004, 0.01, 0.0, 0.0)
        if tick % 5 == 0:
            over = t_s > 5 and np.sin(21 * t_s) > 0
            vertical.fuse_range(3.0 - step_m * over + rng.normal(0, 0.02), 0.5, 0.0)
        z_m.append(vertical.z_m)
    assert np.ptp(z_m[1000:]) < 0.15
