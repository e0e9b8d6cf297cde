"""Serves a simulated camera as an AEDAT4 stream on loopback, for a companion in its own process."""

import queue
import socket
import threading
from contextlib import suppress

from companion.config import CameraKind
from companion.config.camera import CameraCalibration
from sitl.hosts.aedat4_wire import packet, stream_header
from spinhold.samples import CameraSample

_QUEUED_PACKETS = 10
# A kernel without preemption finishes a send before it runs anything else on that processor, the companion's
# control loop included. A flood's 4 MB in one send would hold it up for a millisecond.
_SEND_BYTES = 1 << 16
_Stamped = tuple[CameraSample, float]


class CameraServer:
    """Listens on a free port. `source` is the companion's `camera.source` for it."""

    def __init__(self, calibration: CameraCalibration, kind: CameraKind) -> None:
        self._header = stream_header(kind, calibration.resolution)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._clients: dict[socket.socket, queue.Queue[_Stamped | None]] = {}
        self.source = f"aedat4:127.0.0.1:{self._listener.getsockname()[1]}"
        self._acceptor = threading.Thread(target=self._accept, name="camera server", daemon=True)
        self._acceptor.start()

    def send(self, sample: CameraSample, unix_time_s: float) -> None:
        """`unix_time_s` stands for `sample.t_s`. Never blocks: a slow client loses samples."""
        self._offer((sample, unix_time_s))

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self._offer(None)

    def _offer(self, item: _Stamped | None) -> None:
        for outbox in list(self._clients.values()):
            with suppress(queue.Full):
                outbox.put_nowait(item)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._clients[client] = queue.Queue(_QUEUED_PACKETS)
                threading.Thread(
                    target=self._serve, args=(client,), name="camera client", daemon=True
                ).start()

    def _serve(self, client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(self._header)
            while item := self._clients[client].get():  # packed here, as a flood of events takes milliseconds
                for part in packet(*item):
                    for at in range(0, len(part), _SEND_BYTES):
                        client.sendall(part[at : at + _SEND_BYTES])
        del self._clients[client]
