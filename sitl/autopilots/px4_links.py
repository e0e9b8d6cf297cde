"""A PX4 SITL process with its two MAVLink links, whichever simulator gives it sensors and a clock."""

import socket
from contextlib import ExitStack, suppress

import numpy as np

from mavlink_bridge.link.wire import Wire, mavlink, message_id
from mavlink_bridge.px4.modes import Mode
from sitl.autopilots.px4_process import Px4Process, build_version
from sitl.autopilots.serial_port import SerialPort
from sitl.physics.plant import STEP_S
from spinhold.errors import InputError
from spinhold.rotations import Array

LOOPBACK = "127.0.0.1"
_STREAMED = (mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW)
_STEP_TIMEOUT_S, _MAX_SILENT_STEPS = 1.0, 10


class Px4Links:
    needs_time_to_answer = True

    def __init__(
        self, companion: socket.socket, ground: socket.socket, save_stall_s: float, cleanup: ExitStack
    ) -> None:
        """SITL saves parameters in no time. With `save_stall_s`, its link stalls as a real board's does."""
        self.version = build_version() or (1, 16, 0)
        self._companion, self._ground, self._process = companion, ground, Px4Process(cleanup)
        self._port, self._t_s, self._cleanup = SerialPort(save_stall_s), 0.0, ExitStack()
        self._held: list[bytes] = []
        self._to_ground, self._ground_wire = b"", Wire(0, 0, {mavlink.MAVLINK_MSG_ID_CURRENT_MODE})
        self._outputs: Array = np.zeros(4)
        self._armed = self._in_lockstep = False
        self._silent_steps = 0

    def close(self) -> None:
        self._cleanup.close()

    def console(self) -> str:
        return self._process.console()

    def exchange_with_ground(self, data: bytes) -> bytes:
        if data:
            self._note_writes(data)
            self._ground.sendto(data, self._ground_peer)
        self._listen_to_ground()
        data, self._to_ground = self._to_ground, b""
        return data

    def _read_outputs(self, timeout_s: float) -> bool:
        """Take PX4's next outputs, if they come in time."""
        raise NotImplementedError

    def _links(self, companion_port: int, ground_port: int) -> list[tuple[int, int, str]]:
        """For `Px4Process.start`. The ports are PX4's own."""
        self._companion_peer, self._ground_peer = (LOOPBACK, companion_port), (LOOPBACK, ground_port)
        return [
            (companion_port, self._companion.getsockname()[1], "-m onboard -r 90000"),
            (ground_port, self._ground.getsockname()[1], "-r 400000"),
        ]

    def _deliver(self, t_s: float, from_companion: list[bytes]) -> list[tuple[float, bytes]]:
        """Returns what PX4 answers at once."""
        self._t_s = t_s
        if not (data := self._port.read(t_s, b"".join(from_companion))):
            return []
        self._note_writes(data)
        self._companion.sendto(data, self._companion_peer)
        return self._answers(t_s)

    def _await_outputs(self) -> None:
        """PX4 needs the clock to move while it boots, and when it sleeps to retry a save of parameters."""
        answered = self._read_outputs(_STEP_TIMEOUT_S if self._in_lockstep else STEP_S / 2)
        if not answered:
            self._listen_to_ground()
        self._silent_steps = self._silent_steps + 1 if self._in_lockstep and not answered else 0
        if self._silent_steps == _MAX_SILENT_STEPS:
            raise self._failure("stopped answering")

    def _answers(self, t_s: float) -> list[tuple[float, bytes]]:
        if self._in_lockstep:
            self._process.wait_until_idle()
        packets = _waiting(self._companion)
        if self._port.is_stalled(self._t_s):  # replies wait, and a stream's samples are never sent
            self._held += [packet for packet in packets if message_id(packet) not in _STREAMED]
            return []
        packets, self._held = self._held + packets, []
        return [(t_s, packet) for packet in packets]

    def _listen_to_ground(self) -> None:
        """Once it has terminated the flight, PX4 runs no controller, and so sends no more outputs."""
        self._to_ground += (data := b"".join(_waiting(self._ground)))
        if any(message.custom_mode == Mode.TERMINATION for message in self._ground_wire.parse(data)):
            self._outputs, self._in_lockstep = np.zeros(4), False

    def _note_writes(self, data: bytes) -> None:
        if self._port.stall_s and Wire(0, 0, {mavlink.MAVLINK_MSG_ID_PARAM_SET}).parse(data):
            self._port.note_write(self._t_s)

    def _failure(self, what: str) -> InputError:
        last_line = (self.console().strip().splitlines() or ["nothing"])[-1]
        return InputError(f"PX4 SITL {what}; it last printed: {last_line}")


def _waiting(channel: socket.socket) -> list[bytes]:
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(channel.recv(65536))
    return datagrams
