from sitl.autopilots.serial_port import SerialPort


def test_a_write_stalls_the_port_300_ms_later_and_the_buffer_keeps_256_bytes():
    port = SerialPort(0.03)
    port.note_write(1.0)
    assert port.read(1.29, b"a") == b"a"
    assert port.read(1.301, b"b" * 200) == port.read(1.329, b"c" * 100) == b""
    assert port.read(1.331, b"d") == b"b" * 200 + b"c" * 56 + b"d" and port.lost_bytes == 44


def test_saves_come_at_most_every_two_seconds():
    port = SerialPort(0.03)
    for t_s in (1.0, 1.2, 1.5):
        port.note_write(t_s)
    assert not port.is_stalled(1.81) and port.is_stalled(3.31)
