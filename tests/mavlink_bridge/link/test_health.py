import math

import pytest

from mavlink_bridge.link.health import LinkHealth


def heard(held_for_s):
    """250 samples a second, delivered once in each `held_for_s`."""
    health = LinkHealth()
    for n in range(1200):
        now_s = math.ceil(n * 0.004 / held_for_s) * held_for_s
        health.note_imu(n * 0.004, now_s)
        health.poll(now_s)
    return health


@pytest.mark.parametrize(
    ("held_for_s", "warnings", "problems"),
    [
        (0.001, [], []),
        (0.016, ["IMU samples come in clumps"], []),
        (0.1, [], ["long gaps between IMU samples"]),
    ],
)
def test_samples_that_are_held_back_are_told_from_an_even_stream(held_for_s, warnings, problems):
    health = heard(held_for_s)
    assert [item.text for item in health.warnings] == warnings and health.loss == 0
    assert [item.text for item in health.problems] == problems
    assert health.longest_gap_s == pytest.approx(max(held_for_s, 0.004), abs=0.0011)
