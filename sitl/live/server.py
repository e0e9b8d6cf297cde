"""Keeps a vehicle on the ground for others to fly, and puts a new one there after each flight."""

import itertools
import multiprocessing
import os
import re
import shutil
import signal
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from companion.analysis.report import write_report
from mavlink_bridge.plans.plan import Plan
from sitl.flight import open_flight
from sitl.hosts.ports import SCRIPT_PORT, STATION_PORT, Ports
from sitl.live.session import Session
from sitl.scenario import Scenario, load_scenario
from spinhold.folder_lock import locked

# The story is now the operator's. MAVSDK injects no failure unless the board says that it may.
_LEFT_OUT = {"failure.motor": 0, "operator": [], "companion_process": False}
_BOARD = {"SYS_FAILURE_EN": 1, "COM_RC_IN_MODE": 1}


@dataclass(frozen=True)
class Options:
    autopilot: str = "builtin"
    seed: int = 0  # of the first flight
    flights: int | None = None
    surprise_s: float | None = None
    ports: tuple[int, ...] = STATION_PORT, SCRIPT_PORT


def live_scenario(name_or_path: str | None, overrides: Mapping[str, Any]) -> Scenario:
    """GPS stays on unless the scenario says otherwise, so that the map goes on showing the vehicle."""
    keys, changes = load_scenario(name_or_path, overrides).keys, dict(_LEFT_OUT)
    if keys.task in ("square", "tour"):
        changes["task"] = "land"
    if "gps" not in keys.model_fields_set:
        changes["gps"] = "always"
    scenario = load_scenario(name_or_path, {**overrides, **changes}).with_sampled_images()
    return replace(scenario, px4_params=_BOARD | scenario.px4_params)


def serve(
    scenario: Scenario,
    out: Path,
    options: Options,
    tell: Callable[[str], None],
    is_stopped: Callable[[], bool],
) -> None:
    """Each flight that leaves the ground gets a folder in `out`. A report is drawn while the next flies."""
    plan: Plan | None = None
    flown, spawn = 0, multiprocessing.get_context("spawn")
    with (
        locked(out),
        closing(Ports(options.ports)) as ports,
        ProcessPoolExecutor(1, spawn, _stay_in_the_background) as reporter,
    ):
        for seed in itertools.count(options.seed):
            if is_stopped() or flown == options.flights:
                return
            folder = _next_folder(out)
            with open_flight(scenario, seed, options.autopilot, folder, realtime=True) as flight:
                session = Session(flight, ports, tell)
                session.boot(plan)
                if options.surprise_s:
                    session.injector.surprise(options.surprise_s)
                tell(f"{folder.name} is ready, on UDP {' and '.join(map(str, options.ports))}")
                session.fly(is_stopped)
                session.read_plan()
                plan, summary = session.plan, flight.conclude() if flight.world.truth.airborne else None
            if summary is None:
                shutil.rmtree(folder)
                continue
            flown += 1
            tell(f"{folder.name}: {summary.outcome}" + (f": {summary.cause}" if summary.cause else ""))
            reporter.submit(write_report, folder).add_done_callback(lambda done: tell(_report_line(done)))


def _next_folder(out: Path) -> Path:
    """After those of earlier runs."""
    taken = (re.fullmatch(r"flight-(\d+)", path.name) for path in out.iterdir())
    return out / f"flight-{max((int(match[1]) for match in taken if match), default=0) + 1:03}"


def _stay_in_the_background() -> None:
    """Ctrl-C reaches this process too, and the last report must still be written."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(10)


def _report_line(done: Future[Path]) -> str:
    return f"no report: {error}" if (error := done.exception()) else f"report: {done.result()}"
