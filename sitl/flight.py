"""One simulated flight, from a scenario to its summary and files."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path

from companion.analysis.out_folder import prepare_folder
from companion.analysis.report import write_report
from companion.analysis.trajectory import estimate_row, write_trajectory
from companion.runtime.startup import prepare_process
from sitl.autopilots.px4_links import Px4Links
from sitl.hosts.onboard import LockstepCompanion, Onboard, Record
from sitl.hosts.process_companion import ProcessCompanion
from sitl.scenario import Scenario
from sitl.scenario.everyday import for_seed
from sitl.scenario.expect import misses
from sitl.scoring.score import Summary, score, truth_rows
from sitl.script import Script, Steps
from sitl.world import World
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.whole_files import write_whole

_ROW_STEPS = 2  # the CSV files have a row for every other IMU sample
_STALL_S = 0.5


class Flight:
    """For tests that interfere with a flight as it goes. `fly` runs one from start to end."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        autopilot: str,
        out: Path | None,
        realtime: bool,
        cleanup: ExitStack,
    ) -> None:
        if scenario.keys.companion_process and not realtime:
            raise InputError("companion_process: a companion of its own needs --realtime")
        if out:
            cleanup.enter_context(locked(out))
        self.scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="spinhold-")))
        if scenario.keys.companion_on:
            prepare_process(scenario.config)
        self.world = World(for_seed(scenario, seed), seed, autopilot, cleanup, watched=realtime)
        self.config = self.world.config.model_copy(
            update={"backup_file": str(self.scratch / "originals.json")}
        )
        if out:
            prepare_folder(out)
            (out / "truth.csv").touch()  # the log of a flight that is cut short must not pass for a real one
            if isinstance(board := self.world.autopilot, Px4Links):
                cleanup.callback(lambda: write_whole(out / "px4.txt", board.console()))
        self.script = Script(self.world)
        self.record = Record()
        self.is_a_test = bool(scenario.keys.expect)  # so its summary says what it missed
        self.makes_up_time = True  # in real time, by hurrying after a delay
        self._planned_faults = scenario.faults  # everyday events are drawn for times that it may not reach
        self._seed, self._autopilot, self._out, self._realtime = seed, autopilot, out, realtime
        self._epoch_s: float | None = None
        self._lag_s = 0.0
        cleanup.callback(self.stop_companion)
        if scenario.keys.companion_on:
            self.start_companion()

    def start_companion(self, tap: Callable[[object], None] | None = None) -> Onboard:
        self.stop_companion()
        keys, log_path = self.world.scenario.keys, self._out / "flight.mcap" if self._out else None
        if keys.companion_process:
            self.world.onboard = ProcessCompanion(self.config, self.scratch, log_path, self._wall_time_s)
        else:
            if keys.cpu_slowdown and log_path is None:  # the log is part of the cost
                log_path = self.scratch / "flight.mcap"
            self.world.onboard = LockstepCompanion(self.config, log_path, keys.cpu_slowdown, tap)
        self.record = self.world.onboard.record
        return self.world.onboard

    def stop_companion(self) -> None:
        """It gets no chance to say anything to the board."""
        onboard, self.world.onboard = self.world.onboard, None
        if onboard:
            onboard.close()

    def run(self, steps: Steps, progress: Callable[[str, float], None] | None = None) -> None:
        world = self.world
        for _ in steps:
            if world.truth.diverged:
                return
            if self._realtime:
                self._keep_time()
            world.step()
            if progress and world.plant.steps % 50 == 0:
                progress(self.script.stage, world.t_s)

    def conclude(self) -> Summary:
        self.stop_companion()
        summary = score(self.world, self.script, self.record, self._seed, self._autopilot)
        summary.control_load, summary.sidecar_load = self.record.control_load, self.record.sidecar_load
        summary.lag_s = self._lag_s if self._realtime else None
        summary.never_happened, keys = (
            self.script.never_happened(self._planned_faults),
            self.world.scenario.keys,
        )
        summary.misses = misses(summary, keys.expect, keys.task) if self.is_a_test else []
        if out := self._out:
            write_trajectory(out / "truth.csv", truth_rows(self.world)[::_ROW_STEPS])
            rows = [estimate_row(decision.estimate) for decision in self.record.decisions[::_ROW_STEPS]]
            write_trajectory(out / "estimate.csv", rows)
            fields = asdict(summary) | {"scenario": keys.model_dump(mode="json")}
            write_whole(out / "summary.json", json.dumps(fields, indent=2, allow_nan=False) + "\n")
        return summary

    def _keep_time(self) -> None:
        """Time lost in flight is made up. A stall on the ground, as when kernels compile, is let go."""
        lag_s = time.time() - self._wall_time_s(self.world.t_s)
        if self.world.armed:
            self._lag_s = max(self._lag_s, lag_s)
        if lag_s > _STALL_S and not (self.world.armed and self.makes_up_time):
            self._epoch_s = time.time() - self.world.t_s
        time.sleep(max(0.0, -lag_s))

    def _wall_time_s(self, t_s: float) -> float:
        if self._epoch_s is None:
            self._epoch_s = time.time() - t_s
        return self._epoch_s + t_s


@contextmanager
def open_flight(
    scenario: Scenario, seed: int, autopilot: str = "builtin", out: Path | None = None, realtime: bool = False
) -> Iterator[Flight]:
    with ExitStack() as cleanup:
        yield Flight(scenario, seed, autopilot, out, realtime, cleanup)


def fly(
    scenario: Scenario,
    seed: int,
    autopilot: str = "builtin",
    out: Path | None = None,
    realtime: bool = False,
    progress: Callable[[str, float], None] | None = None,
    as_a_test: bool = False,
) -> Summary:
    """With no `out`, nothing is written. `progress` hears the stage and the simulated time.

    A scenario that has an `expect` is always flown as a test.
    """
    with locked(out) if out else nullcontext():
        with open_flight(scenario, seed, autopilot, out, realtime) as flight:
            flight.is_a_test |= as_a_test
            flight.run(flight.script.run(), progress)
            summary = flight.conclude()
        if out:
            write_report(out)
    return summary
