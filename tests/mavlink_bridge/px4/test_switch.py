from types import SimpleNamespace

import pytest

from mavlink_bridge.px4.switch import Switch


@pytest.mark.parametrize(
    ("acts", "pulses_us", "then"),
    [
        (False, [2000, 2000], True),
        (True, [1000, 1000], False),
        (True, [1500, 1500], False),
        (True, [1000, 2000, 1000, 2000], True),  # glitches
        (True, [1680] * 3, True),
        (False, [1680] * 3, False),
        (True, [0, 0, 65535, 65535], True),  # no signal
    ],
)
def test_only_a_clear_position_twice_in_a_row_moves_it(acts, pulses_us, then):
    switch = Switch(acts, 7)
    changes = [switch.handle(SimpleNamespace(chancount=8, chan7_raw=pulse_us)) for pulse_us in pulses_us]
    assert switch.acts == then and sum(changes) == (acts != then)


def test_a_channel_that_the_receiver_lacks_is_not_heard():
    switch = Switch(True, 9)
    for _ in range(3):
        switch.handle(SimpleNamespace(chancount=8, chan9_raw=1000))
    assert switch.acts and switch.warnings[0].text == "no switch on channel 9"
