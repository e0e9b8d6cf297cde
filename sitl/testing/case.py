"""One test: a scenario, an autopilot and a seed."""

import shlex
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from companion.analysis.report import write_report
from sitl.campaigns.files import set_options
from sitl.flight import open_flight
from sitl.scenario import Scenario, load_scenario
from sitl.summary import Summary


@dataclass(frozen=True)
class Case:
    scenario: str | None  # a file, a shipped name, or none for the defaults
    autopilot: str
    seed: int
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @property
    def command(self) -> str:
        """Flies it again, alone, and fails if the test would."""
        words = ["spinhold-sitl", "fly", *filter(None, [self.scenario]), "--autopilot", self.autopilot]
        return shlex.join([*words, "--seed", str(self.seed), *set_options(self.overrides), "--test"])

    def load(self) -> Scenario:
        return load_scenario(self.scenario, self.overrides)


@dataclass(frozen=True)
class Verdict:
    summary: Summary
    misses: list[str]
    seconds: float

    def explanation(self, case: Case, out: Path) -> str:
        return "\n".join([*self.misses, f"repeat it: {case.command}", f"report: {out / 'report.html'}"])


def run_case(case: Case, out: Path) -> Verdict:
    """A flight that fails keeps all its files in `out`, with a report. One that passes keeps its summary."""
    scenario, started_s = case.load(), time.monotonic()
    with open_flight(
        scenario.with_sampled_images(), case.seed, case.autopilot, out, scenario.keys.companion_process
    ) as flight:
        flight.is_a_test = True
        flight.run(flight.script.run())
        summary = flight.conclude()
    if summary.misses:
        write_report(out)
    else:
        for name in ("flight.mcap", "estimate.csv", "estimate.tum", "truth.csv", "truth.tum", "px4.txt"):
            (out / name).unlink(missing_ok=True)
    return Verdict(summary, summary.misses, time.monotonic() - started_s)
