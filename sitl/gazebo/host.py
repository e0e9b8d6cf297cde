"""Steps Gazebo's server for `server.Server`. Gazebo's own Python runs this, so it imports nothing of ours.

It is started in a network namespace of its own, since Gazebo's discovery uses multicast. conda-forge has no
binding for gz-transport 13, so the few messages pass through its C interface.
"""

import ctypes
import fcntl
import os
import socket
import struct
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

_SIOCSIFFLAGS, _UP_WITH_MULTICAST = 0x8914, 0x1049
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_void_p)
_SPEEDS = b"\x1a\x20"  # in gz.msgs.Actuators: field 3, with four doubles
_IMAGE_TIMEOUT_S = 60.0


class Host:
    def __init__(self, world_file: str, model: str, seed: int) -> None:
        from gz import common5, math7, sim8

        common5.set_verbosity(1)
        math7.Rand.seed(seed)
        self._sim, self._model, self._news = sim8, model, threading.Condition()
        self._link: Any = None
        self._state: list[float] = []
        self._speeds: tuple[float, ...] | None = None
        self._image_s, self._image = -1.0, b""
        self._fixture = sim8.TestFixture(world_file)
        self._fixture.on_pre_update(self._find_link)
        self._fixture.on_post_update(self._read_state)
        self._fixture.finalize()
        self._transport = ctypes.CDLL("libgz-transport13.so.13")
        self._transport.gzTransportNodeCreate.restype = ctypes.c_void_p
        self._node, self._callbacks = (
            ctypes.c_void_p(self._transport.gzTransportNodeCreate(None)),
            list[Any](),
        )
        self._subscribe(f"/{model}/command/motor_speed", self._on_speeds)
        self._subscribe("/camera", self._on_image)

    def run(self, steps: int, speeds: list[float]) -> list[float]:
        """With the motors headed for these speeds. Returns position, velocity, rate and attitude."""
        # The interface ends a message at a zero byte. A one in its place changes a speed by a millionth.
        message = _SPEEDS + struct.pack("<4d", *speeds).replace(b"\0", b"\1")
        self._transport.gzTransportPublish(
            self._node, f"/{self._model}/esc".encode(), message, b"gz.msgs.Actuators"
        )
        self._fixture.server().run(True, steps, False)
        return self._state

    def take_speeds(self, timeout_s: float) -> tuple[float, ...] | None:
        """What PX4 has asked of the motors since the last call."""
        with self._news:
            self._news.wait_for(lambda: self._speeds, timeout_s)
            speeds, self._speeds = self._speeds, None
        return speeds

    def await_image(self, due_s: float) -> tuple[float, bytes]:
        """Waits for the one of that time, as they are rendered in a thread."""
        with self._news:
            if not self._news.wait_for(lambda: self._image_s >= due_s, _IMAGE_TIMEOUT_S):
                raise TimeoutError(
                    "it renders no image; try camera.kind=none, range_sensor=false and gps=always"
                )
            return self._image_s, self._image

    def _subscribe(self, topic: str, take: Callable[[bytes], None]) -> None:
        def deliver(data: int, size: int, *_: object) -> None:
            with self._news:
                take(ctypes.string_at(data, size))
                self._news.notify()

        self._callbacks.append(_CALLBACK(deliver))
        self._transport.gzTransportSubscribe(self._node, topic.encode(), self._callbacks[-1], None)

    def _on_speeds(self, message: bytes) -> None:
        self._speeds = struct.unpack("<4d", _fields(message)[3])

    def _on_image(self, message: bytes) -> None:
        image = _fields(message)
        stamp = _fields(_fields(image[1]).get(1, b""))
        self._image_s = stamp.get(1, 0) + 1e-9 * stamp.get(2, 0)
        self._image = image[5]

    def _find_link(self, info: Any, entities: Any) -> None:
        if self._link is None:
            model = self._sim.Model(
                self._sim.World(self._sim.world_entity(entities)).model_by_name(entities, self._model)
            )
            self._link = self._sim.Link(model.link_by_name(entities, "base_link"))
            self._link.enable_velocity_checks(entities, True)

    def _read_state(self, info: Any, entities: Any) -> None:
        link = self._link
        pose = link.world_pose(entities)
        turn = pose.rot()
        vectors = pose.pos(), link.world_linear_velocity(entities), link.world_angular_velocity(entities)
        self._state = [value for each in vectors for value in (each.x(), each.y(), each.z())]
        self._state += turn.w(), turn.x(), turn.y(), turn.z()


def _fields(message: bytes) -> dict[int, Any]:
    """Of a protobuf message that has only whole numbers and runs of bytes, by their numbers."""
    at, fields = 0, dict[int, Any]()

    def number() -> int:
        nonlocal at
        value, shift = 0, 0
        while True:
            byte, at = message[at], at + 1
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                return value

    while at < len(message):
        key, value = number(), number()
        fields[key >> 3], at = (message[at : at + value], at + value) if key & 7 == 2 else (value, at)
    return fields


def _main(channel: socket.socket, world_file: str, model: str, seed: int) -> None:
    """The two sockets that it hands over are how the simulator reaches PX4 in here."""
    links = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
    fcntl.ioctl(links[0], _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _UP_WITH_MULTICAST))
    for link in links:
        link.bind(("127.0.0.1", 0))
    host = Host(world_file, model, seed)
    socket.send_fds(channel, [b"."], [link.fileno() for link in links])
    connection = Connection(channel.detach())
    try:
        while True:
            name, arguments = connection.recv()
            connection.send(getattr(host, name)(*arguments))
    except EOFError:
        os._exit(0)  # the renderer can hang in its destructor
    except Exception as error:
        print(error, flush=True)
        os._exit(1)


if __name__ == "__main__":
    _main(socket.socket(fileno=int(sys.argv[1])), sys.argv[2], sys.argv[3], int(sys.argv[4]))
