"""Plays a tape through the companion as fast as it will go, and times each stage."""

import gc
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

from companion.results import Estimate
from companion.runtime.app import Companion
from companion.runtime.vision_pipeline import VisionPipeline
from companion.tick.sequence import Tick
from companion.vision import solver
from companion.vision.events import EventFramer
from companion.vision.tracker import Tracker
from companion.vision.view import LevelView
from companion.vision.window import Window
from mavlink_bridge.board import Board
from sitl.bench.tape import Step, Tape, require_flying
from sitl.hosts.onboard import LockstepCompanion

WHOLE_FRAME = "whole VIO frame"
_STAGES = {
    "a packet": (Companion, "receive"),
    "  supervision, in Python": (Tick, "serve"),
    "  a rare message, in Python": (Board, "handle"),
    "timers and telemetry": (Companion, "poll"),
    WHOLE_FRAME: (VisionPipeline, "process"),
    "  level view": (LevelView, "draw"),
    "  event filter": (EventFramer, "add_events"),
    "  event frame": (EventFramer, "frame"),
    "  tracker": (Tracker, "track"),
    "  new corners": (Tracker, "set_keyframe"),
    "  solver": (solver, "solve"),
}


@dataclass
class Timings:
    """Of the flight from the failure on."""

    stages_s: dict[str, list[float]] = field(default_factory=dict)
    cpu_s_per_flight_s: float = 0.0
    windows: list[tuple[Window, int]] = field(default_factory=list)  # with the iterations that each got
    estimates: list[Estimate] = field(default_factory=list)


def time_stages(tape: Tape) -> Timings:
    """Three passes, so that neither the stopwatches nor the copying of windows count in another figure."""
    timings, spent_s = Timings(), defaultdict[str, list[float]](list)
    with _after_the_failure(tape) as (companion, steps):
        started_s = time.process_time()
        _play(companion, steps)
        companion.close()
        timings.cpu_s_per_flight_s = (time.process_time() - started_s) / (steps[-1].until_s - tape.failure_s)
    with ExitStack() as patches:
        for name, (owner, method) in _STAGES.items():
            patches.enter_context(patch.object(owner, method, _timed(getattr(owner, method), spent_s[name])))
        with _after_the_failure(tape) as (companion, steps):
            for times_s in spent_s.values():
                times_s.clear()
            _play(companion, steps)
    timings.stages_s = {name: times_s for name, times_s in spent_s.items() if times_s}
    solve = solver.solve

    def keep(window: Window, iterations: int) -> None:
        timings.windows.append((window.copy(), iterations))
        solve(window, iterations)

    with patch.object(solver, "solve", keep), _after_the_failure(tape) as (companion, steps):
        timings.windows.clear()
        _play(companion, steps)
        timings.estimates = [decision.estimate for decision in companion.record.decisions]
        require_flying(companion.record)
    return timings


@contextmanager
def _after_the_failure(tape: Tape) -> Iterator[tuple[LockstepCompanion, list[Step]]]:
    with tempfile.TemporaryDirectory(prefix="spinhold-") as folder:
        config = tape.config.model_copy(update={"backup_file": f"{folder}/originals.json"})
        with closing(LockstepCompanion(config, Path(folder, "flight.mcap"))) as companion:
            _play(companion, [step for step in tape.steps if step.until_s <= tape.failure_s])
            time.sleep(0.5)  # for the log to catch up
            gc.disable()  # as in flight. Here a collection would walk the whole tape.
            try:
                yield companion, [step for step in tape.steps if step.until_s > tape.failure_s]
            finally:
                gc.enable()


def _play(companion: LockstepCompanion, steps: list[Step]) -> None:
    for step in steps:
        if step.image:
            companion.show(*step.image)
        companion.run(step.arrivals, step.until_s)


def _timed(work: Callable[..., Any], times_s: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        started_s = time.thread_time()
        result = work(*arguments)
        times_s.append(time.thread_time() - started_s)
        return result

    return timed
