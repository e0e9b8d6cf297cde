"""An error in one part that never clears still ends in a descent under control."""

import math

import pytest

from tests.flights.flying import aloft, finish, said, wait

PARTS = {
    "supervision.flight.ThreeRotorFlight.steer": "supervision",
    "supervision.cues.Cues.can_wait": "supervision",
    "supervision.course.Course.review": "supervision",
    "guidance.reference.Guidance.update": "guidance",
    "guidance.pursuit.Pursuit.advance": "guidance",
    "supervision.touchdown.TouchdownDetector.update": "touchdown",
    "supervision.detector.FailureDetector.gauge": "detector",
    "control.inner_loop.InnerLoop.react": "controller",
    "control.spinhold_law.SpinholdLaw.aim": "controller",
    "estimation.navigator.Navigator.add_baro": "estimator",
}
WORDS = "task=land altitude_m=8 camera.kind=none gps=always"


def broken(*_, **__):
    raise RuntimeError("it lasts")


@pytest.mark.parametrize(
    "target",
    [
        each if each.startswith("supervision") else pytest.param(each, marks=pytest.mark.regression)
        for each in PARTS
    ],
)
def test_from_the_steady_spin_on(patch_step, autopilot, target):
    with aloft(WORDS, autopilot) as flight:
        flight.world.fail()
        wait(flight, 3.0)
        patch_step(f"companion.{target}", broken)
        summary = finish(flight)
    assert summary.outcome == "landed" and f"error in {PARTS[target]}: restarted" in said(summary)
    if PARTS[target] == "touchdown":  # the height that stands in must not cut the motors early
        assert summary.touchdown_speed_mps < 1.1


@pytest.mark.parametrize(
    "target", ["supervision.flight.ThreeRotorFlight.__init__", "guidance.reference.Guidance.__init__"]
)
def test_from_the_takeover_on(monkeypatch, autopilot, target):
    with aloft(WORDS, autopilot) as flight:
        monkeypatch.setattr(f"companion.{target}", broken)
        summary = finish(flight)
    assert summary.outcome == "landed" and "error in supervision: restarted" in said(summary)


def test_with_no_estimator_it_comes_down_upright_and_slowly_wherever_it_has_drifted(patch_step, autopilot):
    with aloft(WORDS, autopilot) as flight:
        flight.world.fail()
        wait(flight, 3.0)
        patch_step("companion.estimation.navigator.Navigator.advance", broken)
        flight.run(flight.script.fly())
        truth = flight.world.truth
        assert truth.contact.tilt_rad < math.radians(30) and truth.states[-1][5] < 2.0
