"""Flights through the corners of the state machine, and through errors in the control loop."""

import itertools
import math
import threading

import numpy as np
import pytest

from companion.analysis.replay import replay
from companion.events import Kind
from companion.logs.encoded import decode
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import Phase
from mavlink_bridge.link.wire import Wire, mavlink
from mavlink_bridge.px4 import backup
from spinhold.samples import ImuSample
from tests.flights.flying import aloft, finish, flown, opened, phase, said, wait
from tests.interpreting import interpret

GPS_ONLY = "camera.kind=none gps=always"
DRILL = f"task=land failure.motor=0 companion.drill.enabled=true companion.drill.duration_s=6 {GPS_ONLY}"


def blown(wind_mps):
    """The summary, and how far it touches down from where its descent began."""
    with aloft(f"task=land altitude_m=15 wind.speed_mps={wind_mps} {GPS_ONLY}") as flight:
        flight.world.fail()
        wait(flight, 8.0, lambda: phase(flight) is Phase.LANDING)
        assert phase(flight) is Phase.LANDING
        above_m = flight.world.plant.position_m[:2].copy()
        return finish(flight), math.dist(flight.world.truth.contact.position_m[:2], above_m)


def test_in_a_gale_it_lands_where_it_is():
    summary, moved_m = blown(10)
    assert summary.outcome == "landed" and moved_m < 2.0


def test_in_a_wind_that_it_cannot_hold_it_still_comes_down_upright_and_soon():
    """It may then be too fast sideways to count as landed: see docs/architecture.md."""
    summary, _ = blown(12)
    assert summary.touchdown_tilt_deg < 30 and summary.contact_s - summary.failure_s < 25.0


def test_a_recovery_that_never_settles_ends_in_a_landing(patch_step):
    patch_step("companion.control.spinhold_law._SPUN_UP", 5.0)
    summary = flown(f"task=hover altitude_m=6 {GPS_ONLY}")
    assert summary.outcome == "landed" and "cannot settle: landing here" in said(summary)


def test_the_operators_land_outlasts_the_drills_timer(autopilot):
    orders = [{"after_s": 3, "action": "drill"}, {"after_s": 7, "action": "land"}]
    summary = flown(f"{DRILL} altitude_m=12", autopilot, operator=orders)
    assert summary.outcome == "landed" and "testing motor 1" not in said(summary)


@pytest.mark.parametrize("motor", [2, 3, pytest.param(4, marks=pytest.mark.regression)])
def test_a_real_failure_in_a_drill_gets_the_idle_motor_back(autopilot, motor):
    with aloft(f"{DRILL} altitude_m=20", autopilot) as flight:
        wait(flight, 3.0)
        flight.world.station.drill(1)
        wait(flight, 4.0)
        flight.world.plant.motor_share[motor - 1] = 0.0
        wait(flight, 3.0)
        assert flight.record.decisions[-1].failed_motor == motor and flight.world.outputs[motor - 1] == 0
        summary = finish(flight)
    assert summary.outcome == "landed" and f"motor {motor} failed: drill ended" in said(summary)


@pytest.mark.parametrize(
    ("target", "fault", "line"),
    [
        ("supervision.detector.FailureDetector.gauge", "raises", "error in detector: restarted"),
        ("estimation.navigator.Navigator.advance", "raises", "error in estimator: restarted"),
        ("estimation.navigator.Navigator.add_gps", "raises", "error in estimator: restarted"),
        ("guidance.reference.Guidance.update", "raises", "error in guidance: restarted"),
        ("control.inner_loop.InnerLoop.react", "raises", "error in controller: restarted"),
        ("control.inner_loop.InnerLoop.react", "gives NaN", "error in controller: restarted"),
        ("tick.sequence.Tick.run", "raises", "error: ZeroDivisionError"),
    ],
)
def test_an_error_in_a_tick_is_logged_with_its_sample_and_survived(monkeypatch, target, fault, line):
    with aloft(f"task=land altitude_m=8 {GPS_ONLY}") as flight:
        companion, recorded, sent = flight.world.onboard.companion, [], []
        flight.world.fail()
        wait(flight, 3.0)
        with monkeypatch.context() as patch:
            interpret(patch)
            patch.setattr(
                f"companion.{target}", lambda *_, **__: 1 / 0 if fault == "raises" else np.full(4, np.nan)
            )
            patch.setattr(companion, "record", recorded.append)
            drain = companion.board.drain
            patch.setattr(companion.board, "drain", lambda: sent.extend(packets := drain()) or packets)
            wait(flight, 0.1)
        samples = decode(b"".join(item for item in recorded if type(item) is bytes), [ImuSample])
        setpoints = Wire(1, 1, {mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET}).parse(b"".join(sent))
        assert min(len(samples), len(setpoints)) >= 23
        assert np.isfinite(
            [(it.body_roll_rate, it.body_pitch_rate, it.body_yaw_rate, it.thrust) for it in setpoints]
        ).all()
        summary = finish(flight)
    assert summary.outcome == "landed" and line in said(summary)


def test_an_error_in_the_readiness_checks_is_not_readiness(monkeypatch):
    monkeypatch.setattr("companion.runtime.readiness.geometry_problems", lambda *_: 1 / 0)
    with opened(GPS_ONLY) as flight:
        wait(flight, 8.0)
        assert flight.world.station.companion_state == mavlink.MAV_STATE_BOOT
        assert said(flight.conclude()) == ["not ready: its own checks failed"]


def test_the_backup_is_written_off_the_control_thread_and_not_retried_in_flight(monkeypatch):
    def refuse(*_):
        tries.append((threading.current_thread(), flight.world.armed))
        raise OSError(28, "No space left on device")

    tries = []
    monkeypatch.setattr(backup, "write_backup", refuse)
    with opened(f"task=hover {GPS_ONLY}") as flight:
        flight.run(flight.script.prepare())
        flight.run(flight.script.take_off())
        wait(flight, 5.0)
    threads, armed = zip(*tries, strict=True)
    assert threading.current_thread() not in threads and 1 <= sum(armed) <= 2 < len(armed)


def test_the_log_holds_the_events_and_the_model_and_replays_exactly(tmp_path):
    flown(f"task=land {GPS_ONLY}")
    (path,) = tmp_path.glob("*/flight.mcap")
    items = list(read_recording(Recording(path)))
    kinds = [item.kind for item in items if type(item).__name__ == "Event"]
    models = [item for item in items if type(item).__name__ == "ModelState"]
    assert (kinds[0], kinds[-1]) == (Kind.TAKING_OVER, Kind.LANDED)
    assert {tuple(model.health) for model in models} == {(1, 1, 1, 1), (0, 1, 1, 1)}
    summary = replay(path, tmp_path / "again")
    assert (
        not summary["flown_by_other_code"]
        and summary["decisions_reproduced"] == summary["decisions_compared"]
    )


def test_the_reference_moves_at_50_hz_in_steady_flight_and_at_every_sample_in_the_recovery_and_touchdown():
    with aloft(f"task=land altitude_m=8 {GPS_ONLY}") as flight:
        finish(flight)
        decisions = flight.record.decisions
    shares = {}
    for last, decision in itertools.pairwise(decisions):
        low = decision.estimate.height_m < 1.0
        shares.setdefault((decision.phase, low), []).append((decision.reference_m != last.reference_m).any())
    assert all(shares[Phase.RECOVERING, False]) and all(shares[Phase.LANDING, True])
    assert np.mean(shares[Phase.LANDING, False]) == pytest.approx(0.2, abs=0.02)
