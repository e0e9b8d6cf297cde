"""The built-in board's compiled frames, against pymavlink's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire
from sitl.autopilots.builtin.frames import SLOT_BYTES, START, SetpointReader, pack_imu, pack_outputs

FLOATS = st.floats(-1000, 1000, width=32)
SEQUENCES, TIMES_US = st.integers(0, 255), st.integers(0, 2**40)


def theirs(name, sequence, *fields, component=AUTOPILOT):
    wire = Wire(1, component)
    wire.mav.seq = sequence
    getattr(wire.mav, f"{name}_send")(*fields)
    return wire.drain()[0]


def ours(pack, *arguments):
    slot = np.full(SLOT_BYTES, 0xAA, np.uint8)
    return slot[START : pack(slot, *arguments)].tobytes()


@given(SEQUENCES, TIMES_US, st.lists(FLOATS, min_size=7, max_size=7), st.sampled_from([63, 2111]))
def test_an_imu_frame(sequence, time_us, values, fields):
    expected = theirs("highres_imu", sequence, time_us, *values[:6], *[0] * 5, values[6], 20, fields)
    assert ours(pack_imu, sequence, time_us, np.array(values[:6]), values[6], fields) == expected


@given(SEQUENCES, TIMES_US, st.lists(st.integers(1000, 2000), min_size=4, max_size=4), st.booleans())
def test_a_frame_of_outputs(sequence, time_us, pulses, armed):
    expected = theirs(
        "servo_output_raw", sequence, time_us % 2**32, 0, *(pulses if armed else [900] * 4), 0, 0, 0, 0
    )
    assert ours(pack_outputs, sequence, time_us, np.array(pulses) / 1000 - 1, armed) == expected


def read(data):
    setpoint = np.zeros(4)
    return SetpointReader().read(data, setpoint), setpoint.tolist()


def setpoint_frame(values, target=(1, AUTOPILOT)):
    return theirs("set_attitude_target", 7, 99, *target, 128, (1, 0, 0, 0), *values, component=COMPANION)


@given(st.lists(FLOATS, min_size=4, max_size=4), st.binary(max_size=200))
def test_a_setpoint_is_read_whatever_follows_it(values, more):
    frame = setpoint_frame(values)
    assert read(frame + more) == (True, values)


@pytest.mark.parametrize("target", [(2, AUTOPILOT), (1, COMPANION)])
def test_a_setpoint_that_is_damaged_or_not_ours_is_left_to_the_parser(target):
    frame = setpoint_frame([1, 2, 3, 0.5])
    damaged = [frame[:n] + bytes([frame[n] ^ 4]) + frame[n + 1 :] for n in range(len(frame))]
    for data in (*damaged, frame[:-1], frame[:2], setpoint_frame([1, 2, 3, 0.5], target)):
        assert read(data) == (False, [0, 0, 0, 0])
