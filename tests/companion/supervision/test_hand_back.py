import pytest

from companion.supervision.hand_back import HandBack
from companion.supervision.states import Trigger


@pytest.mark.parametrize(("gives", "verdict"), [(0.9, Trigger.MOTOR_WORKS), (0.4, Trigger.MOTOR_DEAD)])
def test_the_probe_finds_a_dead_motor_before_any_load_is_put_on_it(gives, verdict):
    checks, found = HandBack(10.0, 0.2), None
    while found is None:
        found = checks.probe(0.2 - (1.0 - gives) * checks.probe_n, 0.02)
    assert found is verdict
