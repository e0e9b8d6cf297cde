"""The compiled step on a link of its own."""

import select
import socket
import time
from contextlib import closing

import numpy as np
import pytest

from mavlink_bridge.link.transport import Transport
from sitl.hosts.cables import SerialCable, TimedCable
from tests.companion.runtime.test_step import Pymavlink, greeted
from tests.interpreting import interpret


def listening(vehicle, link):
    companion, samples = greeted(vehicle, board := Pymavlink())
    companion.use(link.port)
    return companion, samples, board


def receive(companion):
    """Until its chores are due."""
    companion.step.chores.done_s = time.monotonic()
    companion.receive(b"", companion.step.chores.done_s)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("kind", [TimedCable, SerialCable])
def test_it_reads_the_link_by_itself_on_the_hosts_clock(vehicle, kind, compiled, monkeypatch):
    with closing(kind()) as cable, closing(Transport(cable.url)) as link:
        companion, samples, board = listening(vehicle, link)
        link.port.send(np.frombuffer(b"hello", np.uint8))
        assert select.select([cable], [], [], 5.0)[0] and cable.read()[1] == b"hello"
        if not compiled:
            interpret(monkeypatch)
        for n in range(1, 6):
            board.imu(0.004 * n, (n, 0, 0))
            cable.write(board.take()[0])
        started_s = time.monotonic()
        while len(samples) < 5 and time.monotonic() < started_s + 30.0:
            receive(companion)
    assert [sample.gyro_rad_s[0] for sample in samples] == [1, 2, 3, 4, 5]
    assert started_s < companion.board.heard_s <= companion.step.now_s < time.monotonic()


def test_a_link_that_breaks_is_left_to_the_transport_and_taken_up_again(vehicle):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(5.0)
        with closing(Transport(f"tcp:{server.getsockname()[1]}")) as link:
            companion, samples, board = listening(vehicle, link)
            server.accept()[0].close()
            assert select.select([link], [], [], 5.0)[0]
            receive(companion)
            assert link.port.has_trouble
            while link.port.has_trouble:
                link.read(0.05)
            with server.accept()[0] as far:
                board.imu(0.004)
                far.send(board.take()[0])
                assert select.select([link], [], [], 5.0)[0]
                receive(companion)
    assert len(samples) == 1 and not companion.said


def test_on_udpin_it_sends_only_to_the_sender_that_was_named():
    with socket.socket(type=socket.SOCK_DGRAM) as board, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        with socket.socket(type=socket.SOCK_DGRAM) as finder:
            finder.bind(("127.0.0.1", 0))
            address = finder.getsockname()
        with closing(Transport(f"udpin:{address[1]}")) as link:
            board.sendto(b"board", address)
            assert link.port.receive(5000).tobytes() == b"board"
            link.port.send(np.frombuffer(b"too soon", np.uint8))
            link.answer_last_sender()
            stranger.sendto(b"other", address)
            assert link.port.receive(5000).tobytes() == b"other"
            link.port.send(np.frombuffer(b"fast", np.uint8))
            link.write([b"slow"])
            board.settimeout(5.0)
            assert (board.recv(9), board.recv(9)) == (b"fast", b"slow")
