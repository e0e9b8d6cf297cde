"""Gazebo's server as a process that takes one order at a time, and its frames turned into ours."""

import os
import socket
import subprocess
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from sitl.gazebo.installation import gazebo_python
from sitl.gazebo.world_file import MODEL, SUBSTEP_S
from spinhold.axes import swap_frames
from spinhold.errors import InputError
from spinhold.rotations import Array, unrotate

_NED_FROM_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


class Server:
    def __init__(self, world_file: Path, seed: int, cleanup: ExitStack) -> None:
        self.asked_rad_s = np.zeros(4)  # of each motor, by PX4
        self._console, self._steps, self._speeds_rad_s = world_file.with_name("console.txt"), 0, [0.0] * 4
        self._state: list[float] = []
        # Gazebo and PX4 meet by these, and nothing else is in their namespace.
        self._environment = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": "spinhold"}
        near, far = socket.socketpair()
        host = gazebo_python(), "-I", Path(__file__).with_name("host.py")
        with far, self._console.open("wb") as console:
            self._process = subprocess.Popen(
                [
                    "unshare",
                    "--map-root-user",
                    "--net",
                    *host,
                    str(far.fileno()),
                    world_file,
                    MODEL,
                    str(seed),
                ],
                env=os.environ | self._environment | {"GZ_HOMEDIR": str(world_file.parent)},
                pass_fds=[far.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        cleanup.callback(self._process.wait)
        cleanup.callback(self._process.kill)
        descriptors = socket.recv_fds(near, 1, 2)[1]
        self._connection = cleanup.enter_context(Connection(near.detach()))
        if not descriptors:
            raise self._failure()
        self.links = [cleanup.enter_context(socket.socket(fileno=number)) for number in descriptors]
        for link in self.links:
            link.setblocking(False)

    @property
    def wrapper(self) -> list[str]:
        """The words before a command that is to run beside Gazebo.

        PX4's bridge tries to set the computer's clock to Gazebo's. In there it may not, even for root.
        """
        words = "nsenter", "--target", str(self._process.pid), "--user", "--net", "--preserve-credentials"
        return [*words, "env", *(f"{name}={value}" for name, value in self._environment.items())]

    def run_until(self, t_s: float, speeds_rad_s: Array | None = None) -> None:
        if speeds_rad_s is not None:
            self._speeds_rad_s = speeds_rad_s.tolist()
        if (steps := round(t_s / SUBSTEP_S) - self._steps) > 0:
            self._steps, self._state = self._steps + steps, self._call("run", steps, self._speeds_rad_s)

    @property
    def state(self) -> Array:
        """As a plant has it."""
        position_m, velocity_mps, rate_rad_s = np.reshape(self._state[:9], (3, 3)) @ _NED_FROM_ENU
        attitude = np.array(swap_frames(*self._state[9:]))
        return np.concatenate([position_m, velocity_mps, attitude, unrotate(attitude, rate_rad_s)])

    def hear_px4(self, timeout_s: float) -> bool:
        """True if it has sent new speeds for the motors."""
        if speeds := self._call("take_speeds", timeout_s):
            self.asked_rad_s = np.array(speeds)
        return bool(speeds)

    def image(self, due_s: float) -> tuple[float, bytes]:
        """The newest, which is no older than that: its time, and three bytes a pixel."""
        t_s, pixels = self._call("await_image", due_s)
        return t_s, pixels

    def _call(self, name: str, *arguments: object) -> Any:
        try:
            self._connection.send((name, arguments))
            return self._connection.recv()
        except (EOFError, OSError):
            raise self._failure() from None

    def _failure(self) -> InputError:
        lines = self._console.read_text(errors="replace").strip().splitlines() or ["nothing"]
        return InputError(f"Gazebo stopped; it last printed: {lines[-1]:.300}")
