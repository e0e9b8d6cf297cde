"""One sensor lies or stops while the vehicle spins."""

import math

import pytest

from companion.analysis.report import write_report
from sitl.flight import fly
from tests.flights.flying import SEED, flown, said, scenario

HOLD = "task=hover duration_s=60 altitude_m=8 failure.after_s=1"
regression = pytest.mark.regression


def land_at(after_s):
    return [{"after_s": after_s, "action": "land"}]


@pytest.mark.parametrize(
    ("camera", "told"),
    [
        ("none", "GPS jumped by 15 m"),
        pytest.param("frames", "GPS position disagrees: set aside", marks=regression),
    ],
)
def test_a_gps_jump_is_told_and_does_not_move_the_vehicle(autopilot, camera, told):
    jump = {"kind": "gps_jump", "after_s": 7, "north_m": 9, "east_m": 12}
    summary = flown(f"{HOLD} gps=always camera.kind={camera}", autopilot, faults=[jump], operator=land_at(12))
    assert summary.outcome == "landed" and summary.moved_after_fault_m < 1.0 and summary.drift_m < 2.0
    assert any(text[:-4] == told[:-4] for text in said(summary))  # noise may make it 14 or 16 m


def test_a_barometer_that_drifts_neither_stops_the_detection_nor_spoils_the_landing(autopilot):
    drift = {"kind": "baro_drift", "after_s": 0, "metres": -10, "duration_s": 10}
    summary = flown(
        "task=land gps=always camera.kind=none altitude_m=6 failure.after_s=4", autopilot, faults=[drift]
    )
    assert summary.outcome == "landed" and summary.detection_delay_s < 0.1
    assert "barometer disagrees: set aside" in said(summary) and "range disagrees: set aside" not in said(
        summary
    )


@regression
def test_it_holds_again_after_the_camera_has_stopped_for_three_seconds(autopilot):
    stop = {"kind": "camera_stop", "after_s": 6, "duration_s": 3}
    summary = flown(f"{HOLD} altitude_m=15", autopilot, faults=[stop], operator=land_at(14))
    assert summary.outcome == "landed" and summary.drift_m < 2.0
    assert "navigating by vision" in said(summary) and "position lost" not in said(summary)


@regression
def test_it_lands_on_stamps_in_steps_of_4_ms(autopilot):
    summary = flown("task=land realism=field altitude_m=10 camera.stamp_step_ms=4", autopilot)
    assert summary.outcome == "landed" and not any(
        "vision" in text and "aside" in text for text in said(summary)
    )


@pytest.mark.parametrize("altitude_m", [30, pytest.param(120, marks=regression)])
def test_blind_in_calm_air_it_drifts_slowly_and_lands(autopilot, altitude_m):
    summary = flown(
        f"task=land realism=field vehicle=x500 camera.kind=none altitude_m={altitude_m}", autopilot
    )
    assert summary.outcome == "landed" and summary.drift_m / (summary.contact_s - summary.failure_s) < 1.0


def test_a_hover_that_stays_blind_gives_up_its_position():
    summary = flown("task=hover camera.kind=none altitude_m=12", "builtin")
    assert summary.outcome == "landed" and "position lost" in said(summary)


def test_a_flight_is_scored_for_consistency_and_its_report_shows_the_sources(tmp_path):
    summary = fly(
        scenario("task=land realism=field gps=always camera.kind=none altitude_m=6"), SEED, out=tmp_path
    )
    nees = summary.tilt_nees, summary.velocity_nees, summary.height_nees
    assert all(abs(math.log10(each)) < 1.0 for each in nees) and summary.estimator_resets == 2
    page = write_report(tmp_path).read_text()
    assert "innovations of height" in page and all(
        f">{name}<" in page for name in ("range", "GPS velocity", "drag")
    )
