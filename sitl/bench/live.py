"""`spinhold run` as its own process, in real time: its latency, processor time and memory. Linux only."""

import gc
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from companion.runtime.realtime import PRIORITY, set_priority
from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink, message_id
from sitl.bench.echo import cpu_s
from sitl.bench.tape import Packets, Tape, require_flying
from sitl.flight import open_flight
from sitl.hosts.cables import TimedCable
from sitl.hosts.process_companion import ProcessCompanion
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from spinhold.rotations import Array


@dataclass
class LiveFigures:
    latencies_s: list[float]
    cpu_s_per_flight_s: float
    memory_mb: float
    control_cpu_s_per_flight_s: float


def play_live(tape: Tape) -> LiveFigures:
    """A latency runs from just before the player sends, so it includes the companion's waking up."""
    wire, epoch_s = Wire(1, AUTOPILOT, {mavlink.MAVLINK_MSG_ID_TIMESYNC}), 0.0
    with tempfile.TemporaryDirectory(prefix="spinhold-") as folder:
        config = tape.config.model_copy(update={"backup_file": f"{folder}/originals.json"})
        companion = ProcessCompanion(config, Path(folder), None, lambda t_s: epoch_s + t_s, TimedCable())
        with closing(companion), _punctual():
            gc.collect()
            epoch_s, started_s = time.time(), np.zeros(2)
            answers: Packets = []
            for step in tape.steps:
                if not started_s.any() and step.until_s > tape.failure_s:
                    started_s = _cpu_s(companion.process.pid)
                played = [
                    item for item in step.arrivals if message_id(item[1]) != mavlink.MAVLINK_MSG_ID_TIMESYNC
                ]
                heard = companion.run(answers + played, step.until_s)
                for t_s, packet in heard:
                    for message in wire.parse(packet):
                        wire.mav.timesync_send(round(0.5 * (t_s + step.until_s) * 1e9), message.ts1)
                answers = [(step.until_s, packet) for packet in wire.drain()]
                if step.image:
                    companion.show(*step.image)
            control, whole = (_cpu_s(companion.process.pid) - started_s) / (
                tape.steps[-1].until_s - tape.failure_s
            )
            memory_mb = _memory_mb(companion.process.pid)
    require_flying(companion.record)
    return LiveFigures(companion.latencies_s, whole, memory_mb, control)


@contextmanager
def _punctual() -> Iterator[None]:
    """A board has a processor of its own. Here the player must not wait for the camera's server or vision."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(5e-5)
    set_priority(PRIORITY - 1)
    try:
        yield
    finally:
        sys.setswitchinterval(interval_s)
        set_priority(0)


def soak(seed: int, minutes: float) -> dict[str, float]:
    """Memory over a three-rotor hover, which the simulator flies in real time."""
    keys = {"task": "hover", "duration_s": 60.0 * minutes, "companion_process": True}
    keys["battery.hover_min"] = max(20.0, 10.0 * minutes)
    with open_flight(load_scenario(None, keys), seed, realtime=True) as flight:
        companion, truth, samples_mb = flight.world.onboard, flight.world.truth, list[float]()
        assert isinstance(companion, ProcessCompanion)

        def sample(stage: str, t_s: float) -> None:
            if truth.failure_s and t_s > truth.failure_s + 5.0 + len(samples_mb):
                samples_mb.append(_memory_mb(companion.process.pid))

        flight.run(flight.script.run(), sample)
    if not samples_mb:
        raise InputError(f"--seed {seed}: the hover crashed, so there is no memory to follow")
    tenths = np.array_split(samples_mb, min(10, len(samples_mb)))
    return {
        "soak_flown_minutes": (flight.world.t_s - (truth.failure_s or 0.0)) / 60.0,
        "soak_first_tenth_mb": float(tenths[0].mean()),
        "soak_last_tenth_mb": float(tenths[-1].mean()),
        "soak_peak_mb": max(samples_mb),
    }


def process_family(pid: int) -> list[Path]:
    """The companion, its sidecar and the capture process."""
    members = [Path(f"/proc/{pid}")]
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has ended
            members += process_family(int(path.parent.name)) if f"PPid:\t{pid}\n" in path.read_text() else []
    return members


def _cpu_s(pid: int) -> Array:
    """Of the control process, and of all."""
    family = process_family(pid)
    return np.array([cpu_s(family[:1]), cpu_s(family)])


def _memory_mb(pid: int) -> float:
    """Resident. The processes map the same libraries, which count once."""
    lines = [
        line.split()
        for member in process_family(pid)
        for line in (member / "status").read_text().splitlines()
    ]
    own_kb, mapped_kb = (
        [int(line[1]) for line in lines if line[0] == key] for key in ("RssAnon:", "RssFile:")
    )
    return (sum(own_kb) + max(mapped_kb)) * 1024 / 1e6
