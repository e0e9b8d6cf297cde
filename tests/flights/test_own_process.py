"""`spinhold run` as its own process: MAVLink through a pseudo-terminal, and the camera over loopback."""

import os
import signal
import time

import pytest

from sitl.bench.live import process_family
from sitl.flight import fly
from tests.flights.flying import SEED, aloft, finish, said, scenario, shown, wait

pytestmark = [pytest.mark.regression, pytest.mark.realtime]


def test_it_flies_in_real_time(autopilot, tmp_path):
    guidance = {"policy": "setpoints", "setpoints_m": [[0, 0, 0], [1, 0, 0]]}
    companion = {"guidance": guidance, "log": {"folder": str(tmp_path / "logs")}}
    flight = scenario("companion_process=true altitude_m=5", companion=companion)
    summary = shown(fly(flight, SEED, autopilot, tmp_path, realtime=True))
    assert (summary.outcome, summary.detected_motor, summary.parameters_restored) == ("landed", 1, True)
    assert summary.tracking_rmse_m < 0.3


def test_it_holds_while_the_simulator_falls_behind_the_clock():
    with aloft("task=hover duration_s=10 companion_process=true altitude_m=3", realtime=True) as flight:
        flight.world.fail()
        wait(flight, 3.0)
        for _ in range(100):
            wait(flight, 0.02)
            time.sleep(0.022)
        summary = finish(flight)
    assert summary.outcome == "holding" and summary.tracking_rmse_m < 0.3 and summary.lag_s > 0.2


def test_the_control_loop_outlives_its_sidecar():
    words = "task=land companion_process=true altitude_m=8 gps=always"
    with aloft(words, realtime=True) as flight:
        sidecar = process_family(flight.world.onboard.process.pid)[1]
        flight.world.fail()
        wait(flight, 0.5)
        os.kill(int(sidecar.name), signal.SIGKILL)
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)
    assert "vision and log stopped: restarting" in said(summary)
