"""When the core takes over, given what its detector finds."""

import numpy as np
import pytest

from companion.config import CompanionConfig
from companion.core import Core
from companion.results import Phase
from companion.supervision.detector import NO_FINDING, FailureDetector, Finding
from companion.supervision.residuals import Reading
from spinhold.samples import BoardStatus, ImuSample, MotorOutputs, RangeSample


class Hover:
    def __init__(self, vehicle, patch_step):
        self.core, self.t_s, self.notices, self._finding = (
            Core(CompanionConfig(vehicle=vehicle)),
            0.0,
            [],
            None,
        )
        self._range_m = 3.0
        judge = FailureDetector.judge

        def find(detector, imu, flying, spinning):
            judge(detector, imu, False, spinning)
            return self._finding if flying else NO_FINDING

        patch_step(FailureDetector, "judge", find)
        patch_step(FailureDetector, "gauge", lambda *_: Reading(0.0, 0.0, 0.0))  # these samples show no loss
        self.run(3.0)

    def run(self, seconds, finding=NO_FINDING, ready=True, spin_rad_s=0.0, height_m=3.0, killed=False):
        self._finding = finding
        self.core.accept(BoardStatus(self.t_s, True, True, killed, ready, False, 1.0, -1, 0.012))
        for _ in range(round(seconds / 0.004)):
            self.t_s += 0.004
            self.core.accept(MotorOutputs(self.t_s, np.full(4, 0.6)))
            self._range_m += np.clip(height_m - self._range_m, -0.02, 0.02)  # a jump would pass for an echo
            self.core.accept(RangeSample(self.t_s, self._range_m))
            last = self.core.step(ImuSample(self.t_s, np.array([0, 0, spin_rad_s]), np.array([0, 0, -9.81])))
            self.notices += last.notices
        return last.phase, last.failed_motor


@pytest.fixture
def hover(vehicle, patch_step):
    return Hover(vehicle, patch_step)


def test_an_upset_is_blamed_on_the_motor_that_was_last_found_weak(hover):
    hover.run(0.1, Finding(1, 0.2, False))
    hover.run(1.0, Finding(3, 0.45, False))
    assert hover.run(0.02, spin_rad_s=8.0) == (Phase.RECOVERING, 3)
    assert hover.notices[:2] == ["motor 1 is weak: land soon", "motor 3 is weak: land soon"]


def test_a_kill_on_three_rotors_is_final_once_the_vehicle_is_down(hover):
    hover.run(0.02, Finding(2, 1.0, True))
    assert hover.run(0.2, killed=True)[0] is Phase.RECOVERING
    hover.run(1.0, killed=True, height_m=0.25)
    assert hover.run(0.2)[0] is Phase.LANDED and "killed: disarming" in hover.notices


def test_an_upset_long_after_a_warning_is_no_failure(hover):
    hover.run(0.1, Finding(1, 0.2, False))
    hover.run(6.0)
    assert hover.run(0.02, spin_rad_s=8.0) == (Phase.STANDBY, 0)


@pytest.mark.parametrize(
    ("spin_rad_s", "height_m", "phase"),
    [(8.0, 3.0, Phase.RECOVERING), (0.0, 3.0, Phase.STANDBY), (8.0, 0.25, Phase.STANDBY)],
    ids=["still upset", "a false alarm", "on the ground"],
)
def test_a_failure_found_while_not_ready_is_taken_over_later_only_in_a_fall(
    hover, spin_rad_s, height_m, phase
):
    hover.run(0.004, Finding(2, 1.0, True), ready=False)
    hover.run(3.0, ready=False, spin_rad_s=spin_rad_s, height_m=height_m)
    assert hover.notices == ["motor 2 failed: NOT READY"]
    assert hover.run(0.02, spin_rad_s=spin_rad_s, height_m=height_m)[0] is phase


def test_a_loss_that_may_be_a_blow_is_neither_named_nor_taken_over(hover):
    assert hover.run(0.1, Finding(2, 1.0, True, brief=True)) == (Phase.STANDBY, 0) and not hover.notices


@pytest.mark.parametrize(("loss", "phase"), [(0.6, Phase.STANDBY), (0.95, Phase.RECOVERING)])
def test_a_weak_rotor_that_the_autopilot_flies_with_must_get_much_worse(hover, loss, phase):
    hover.run(1.0, Finding(2, 0.45, False))
    assert hover.run(0.02, Finding(2, loss, True))[0] is phase
