import select
import socket
import termios
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mavlink_bridge.link.transport import Address, Transport
from mavlink_bridge.link.wire import _PLAIN_TYPES, Wire, mavlink
from mavlink_bridge.px4.decode import Decoder
from mavlink_bridge.px4.mixer import OutputMap, motor_channels
from mavlink_bridge.px4.parameters import pack_value, unpack_value
from sitl.hosts.cables import SerialCable
from spinhold.errors import InputError

floats = st.floats(-1e3, 1e3, width=32)
NARROW = {f"PWM_AUX_{end}{n}": us for n in range(1, 9) for end, us in (("MIN", 1100), ("MAX", 1900))}


def imu_packet(wire, time_us=1, values=(0.0,) * 13):
    wire.mav.highres_imu_send(time_us, *values, 0)
    return wire.drain()[0]


@given(st.lists(floats, min_size=13, max_size=13))
def test_the_quick_decoder_agrees_with_pymavlink(values):
    packet = imu_packet(Wire(3, 7), 12345, values)
    (ours,), theirs = Wire(1, 1).parse(packet), mavlink.MAVLink(None).decode(bytearray(packet))
    assert all(getattr(ours, name) == getattr(theirs, name) for name in theirs.fieldnames)
    for method in ("get_msgId", "get_type", "get_srcSystem", "get_srcComponent", "get_signed", "get_msgbuf"):
        assert getattr(ours, method)() == getattr(theirs, method)()


@pytest.mark.parametrize(
    "kind",
    [plain.kind for plain in _PLAIN_TYPES.values() if plain.kind.id in mavlink.mavlink_map],
    ids=lambda kind: kind.msgname,
)
def test_each_quickly_decoded_message_has_pymavlinks_fields(kind):
    wire = Wire(3, 7)
    wire.send_plain(kind, *range(1, 1 + sum(kind.lengths)))
    (packet,) = wire.drain()
    (ours,), theirs = wire.parse(packet), mavlink.MAVLink(None).decode(bytearray(packet))
    for name in kind.fieldnames:
        if isinstance(value := getattr(theirs, name), list):
            assert [getattr(ours, f"{name}_{index}") for index in range(len(value))] == value
        else:
            assert getattr(ours, name) == value


@given(st.lists(floats, min_size=4, max_size=4), st.integers(0, 255), st.booleans())
def test_the_quick_encoder_agrees_with_pymavlink(setpoint, mask, signed):
    ours, theirs = Wire(1, 191), Wire(1, 191)
    for wire in (ours, theirs) if signed else ():
        wire.sign(bytes(range(32)), 1.8e9)
    for _ in range(2):
        ours.send_plain(mavlink.MAVLink_set_attitude_target_message, 9, 1, 0, 0, 0, *setpoint, 1, 1, mask)
        theirs.mav.set_attitude_target_send(9, 1, 1, mask, (1, 0, 0, 0), *setpoint)
    assert ours.drain() == theirs.drain()


@given(st.lists(st.binary(max_size=40), min_size=5, max_size=5), st.integers(1, 90))
def test_no_garbage_or_cut_loses_a_packet(garbage, size):
    sender, receiver = Wire(1, 1), Wire(1, 191)
    stream = b"".join(b"\xfd" + junk + imu_packet(sender, n + 1) for n, junk in enumerate(garbage)) + bytes(
        300
    )
    messages = [item for at in range(0, len(stream), size) for item in receiver.parse(stream[at : at + size])]
    assert [message.time_usec for message in messages] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("value", [0, -1, 121212, 0x7FC00001, 0.25])
def test_a_parameter_travels_bytewise(value):
    wire = Wire(1, 1)
    wire.mav.param_value_send(b"X", *pack_value(value), 1, 0)
    assert unpack_value(wire.parse(wire.drain()[0])[0]) == value


@pytest.mark.parametrize(
    ("values", "raw"),
    [
        ({}, [1000, 1250, 1500, 2000]),
        (NARROW, [1100, 1300, 1500, 1900]),
        ({"PWM_AUX_TIM0": -3, "DSHOT_MIN": 0.1}, [199, 649, 1099, 1999]),
    ],
)
def test_motor_outputs_follow_the_boards_port_order_and_range(values, raw):
    values = values | {"PWM_AUX_FUNC5": 101, "PWM_AUX_FUNC2": 102, "PWM_AUX_FUNC1": 103, "PWM_AUX_FUNC8": 104}
    decoder, channels = Decoder(), [raw[2], raw[1], 0, 0, raw[0], 0, 0, raw[3]]
    decoder.outputs = OutputMap.of(values, *motor_channels(values))
    assert not decoder.decode(mavlink.MAVLink_servo_output_raw_message(0, 0, *channels))
    (sample,) = decoder.decode(mavlink.MAVLink_servo_output_raw_message(0, 1, *channels))
    assert sample.outputs == pytest.approx([0, 0.25, 0.5, 1])


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e6])
def test_an_absurd_imu_sample_stops_at_the_boundary(bad):
    wire = Wire(1, 1)
    assert Decoder().decode(wire.parse(imu_packet(wire))[0])
    assert not Decoder().decode(wire.parse(imu_packet(wire, 1, (bad,) + (0.0,) * 12))[0])


def test_the_32_bit_time_of_motor_outputs_is_unwrapped():
    wire, decoder = Wire(1, 1), Decoder()
    decoder.outputs = OutputMap.of({}, "PWM_MAIN", (1, 2, 3, 4))
    decoder.decode(wire.parse(imu_packet(wire, 2**32 + 1000))[0])
    (sample,) = decoder.decode(mavlink.MAVLink_servo_output_raw_message(900, 0, *[1500] * 8))
    assert sample.t_s == pytest.approx(2**32 * 1e-6, abs=0.01)


def test_a_link_is_on_loopback_unless_told_otherwise():
    assert Address.parse("udpin:14540").place == "127.0.0.1"


def test_tcp_carries_both_ways_and_reconnects():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(5.0)
        with closing(Transport(f"tcp:{server.getsockname()[1]}")) as link:
            for _ in range(2):
                while not select.select([server], [], [], 0)[0]:
                    link.read(0.05)
                with server.accept()[0] as board:
                    board.send(b"down")
                    link.write([b"u", b"p"])
                    assert (link.read(5.0), board.recv(9)) == (b"down", b"up")


def test_udp_answers_only_the_board():
    with socket.socket(type=socket.SOCK_DGRAM) as board, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        with socket.socket(type=socket.SOCK_DGRAM) as finder:
            finder.bind(("127.0.0.1", 0))
            address = finder.getsockname()
        with closing(Transport(f"udpin:{address[1]}")) as link:
            board.sendto(b"board", address)
            assert link.read(5.0) == b"board"
            link.answer_last_sender()
            stranger.sendto(b"other", address)
            assert link.read(5.0) == b"other"
            link.write([b"up"])
            board.settimeout(5.0)
            assert board.recv(9) == b"up"


def test_a_serial_port_carries_both_ways():
    with closing(SerialCable()) as cable, closing(Transport(cable.url)) as link:
        cable.write(b"\xfd\r\n\x03")
        link.write([b"\x11\n"])
        assert link.read(5.0) == b"\xfd\r\n\x03"
        assert select.select([cable], [], [], 5.0)[0] and cable.read()[1] == b"\x11\n"


def test_a_missing_port_is_one_line(tmp_path):
    with pytest.raises(InputError, match=r"link\.url: serial:.*no such port"):
        Transport(f"serial:{tmp_path}/tty:921600")


@pytest.mark.parametrize("flow_control", [False, True])
def test_a_serial_port_is_opened_for_low_latency_and_with_the_flow_control_asked_for(
    monkeypatch, flow_control
):
    asked = []
    monkeypatch.setattr("serial.Serial.set_low_latency_mode", lambda _, wanted: asked.append(wanted))
    with closing(SerialCable()) as cable, closing(Transport(cable.url, flow_control)):
        assert bool(termios.tcgetattr(cable.fileno())[2] & termios.CRTSCTS) == flow_control
    assert asked == [True]
