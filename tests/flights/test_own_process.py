"""`spinhold run` as its own process: MAVLink through a pseudo-terminal, and the camera over loopback."""

import pytest

from sitl.flight import fly
from tests.flights.flying import SEED, scenario

pytestmark = [pytest.mark.regression, pytest.mark.realtime]


def test_it_flies_in_real_time(autopilot, tmp_path):
    guidance = {"policy": "setpoints", "setpoints_m": [[0, 0, 0], [1, 0, 0]]}
    flight = scenario("companion_process=true altitude_m=5", companion={"guidance": guidance})
    summary = fly(flight, SEED, autopilot, tmp_path, realtime=True)
    assert (summary.outcome, summary.detected_motor, summary.parameters_restored) == ("landed", 1, True)
    assert summary.tracking_rmse_m < 0.3
