"""Starts an existing PX4 SITL build in a scratch folder, and always ends it."""

import ctypes
import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from mavlink_bridge.px4.mixer import Values
from spinhold.errors import InputError

_AIRFRAME = "10016"  # none_iris: a quadrotor with no simulator of its own
_FIRST_INSTANCE = 20  # clear of any that the user runs by hand
_PR_SET_PDEATHSIG = 1
# Each may wake those after it.
_FREE_THREADS = ("sim_rcv", "wq:INS0", "mavlink_rcv_if0", "commander", "mavlink_if0")
_IDLE_TIMEOUT_S = 1.0


def build_folder() -> Path:
    folder = Path(os.environ.get("PX4_BUILD_DIR") or Path.home() / "PX4-Autopilot/build/px4_sitl_default")
    if not (folder / "bin/px4").is_file():
        raise InputError(f"{folder}: no PX4 SITL build here; build px4_sitl_default, or set PX4_BUILD_DIR")
    return folder.resolve()


def build_version() -> tuple[int, int, int] | None:
    """The release that the build's own header names, if it is there."""
    with suppress(OSError):
        header = (build_folder() / "src/lib/version/build_git_version.h").read_text()
        if found := re.search(r'PX4_GIT_TAG_STR "v(\d+)\.(\d+)\.(\d+)', header):
            return int(found[1]), int(found[2]), int(found[3])
    return None


class Px4Process:
    def __init__(self, cleanup: ExitStack) -> None:
        self._build = build_folder()
        self._folder = Path(tempfile.mkdtemp(prefix="spinhold-px4-"))
        cleanup.callback(shutil.rmtree, self._folder, ignore_errors=True)
        self._instance = _claim_instance(cleanup)
        self._process: subprocess.Popen[bytes] | None = None
        self._threads: list[int] = []
        self._waits = 0
        cleanup.callback(self.stop)

    def start(self, values: Values, simulator_port: int, links: list[tuple[int, int, str]]) -> None:
        """Each link is PX4's port, ours, and options."""
        self.start_with(f"simulator_mavlink start -t 127.0.0.1 {simulator_port}", _AIRFRAME, values, links)

    def start_with(
        self,
        bridge: str,
        airframe: str,
        values: Values,
        links: list[tuple[int, int, str]],
        wrapper: Sequence[str] = (),
    ) -> None:
        """`bridge` is the command that joins a simulator. PX4 finds our two scripts on its PATH."""
        simulator = [f"param set {name} {value}" for name, value in {"MAV_SYS_ID": 1, **values}.items()]
        simulator.append(bridge)
        (self._folder / "px4-rc.simulator").write_text("\n".join(simulator) + "\n")
        mavlink = [
            f"mavlink start -f -u {theirs} -o {ours} -t 127.0.0.1 {options}\n"
            for theirs, ours, options in links
        ]
        (self._folder / "px4-rc.mavlink").write_text("".join(mavlink))
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PX4_")}
        environment |= {
            "PX4_SYS_AUTOSTART": airframe,
            "PATH": f"{self._folder}{os.pathsep}{os.environ['PATH']}",
        }
        with (self._folder / "console.txt").open("ab") as console:
            self._process = subprocess.Popen(
                [
                    *wrapper,
                    self._build / "bin/px4",
                    "-d",
                    "-i",
                    str(self._instance),
                    "-w",
                    self._folder,
                    self._build / "etc",
                ],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )

    def wait_until_idle(self) -> None:
        """Until the threads that lockstep leaves free have nothing to do. Only Linux tells that."""
        assert self._process is not None
        self._waits += 1
        if self._waits % 50 == 1 and len(self._threads) < len(_FREE_THREADS):
            self._find_threads(self._process.pid)
        deadline_s = time.monotonic() + _IDLE_TIMEOUT_S
        with suppress(OSError):  # it has died, which the next step reports
            while (
                any(b") R" in os.pread(stat, 64, 0) for stat in self._threads)
                and time.monotonic() < deadline_s
            ):
                time.sleep(1e-5)

    def _find_threads(self, pid: int) -> None:
        self._forget_threads()
        with suppress(OSError):
            names = {task: (task / "comm").read_text() for task in Path(f"/proc/{pid}/task").iterdir()}
            for prefix in _FREE_THREADS:
                tasks = (task for task, name in names.items() if name.startswith(prefix))
                self._threads += [os.open(task / "stat", os.O_RDONLY) for task in tasks]

    def _forget_threads(self) -> None:
        while self._threads:
            os.close(self._threads.pop())

    def console(self) -> str:
        return (self._folder / "console.txt").read_text(errors="replace")

    def stop(self) -> None:
        self._forget_threads()
        if self._process:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _claim_instance(cleanup: ExitStack) -> int:
    for instance in range(_FIRST_INSTANCE, 250):
        try:
            with ExitStack() as attempt:
                lock = attempt.enter_context(
                    Path(tempfile.gettempdir(), f"spinhold-px4-{instance}.lock").open("w")
                )
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                cleanup.enter_context(attempt.pop_all())
                return instance
        except OSError:
            continue
    raise InputError("every PX4 instance number is in use")
