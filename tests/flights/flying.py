"""Helpers for closed-loop flights. Scenario keys are written as after `--set`."""

import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from companion.results import Phase
from companion.runtime.reminder import PREFIX
from sitl.flight import open_flight
from sitl.scenario import load_scenario, parse_overrides
from sitl.testing.case import Case

SEED = int(os.environ.get("SPINHOLD_TEST_SEED", "500"))
evidence = None  # the present test's folder, which pytest keeps if it fails: see conftest.py


def scenario(words, **keys):
    return load_scenario(None, parse_overrides(words.split()) | keys)


def shown(summary):
    """pytest prints this for a test that fails, and for all with `-rP`."""
    print(json.dumps(asdict(summary)))
    return summary


def opened(words, autopilot="builtin", seed=SEED, realtime=False, **keys):
    """A flight on the ground. Its log has one image a second, and all that replays the control loop."""
    chosen, out = scenario(words, **keys), evidence and Path(tempfile.mkdtemp(prefix="flight-", dir=evidence))
    print("its files:", out, file=sys.stderr)
    print(
        "repeat it, unless the test interferes:",
        Case(None, autopilot, seed, parse_overrides(words.split()) | keys).command,
        file=sys.stderr,
    )
    return open_flight(chosen.with_sampled_images(), seed, autopilot, out, realtime)


def flown(words, autopilot="builtin", seed=SEED, **keys):
    with opened(words, autopilot, seed, **keys) as flight:
        flight.run(flight.script.run())
        return shown(flight.conclude())


@contextmanager
def aloft(words, autopilot="builtin", seed=SEED, realtime=False, **keys):
    """A flight that has reached its altitude."""
    with opened(words, autopilot, seed, realtime, **keys) as flight:
        flight.run(flight.script.prepare())
        flight.run(flight.script.take_off())
        yield flight


def wait(flight, seconds, until=lambda: False):
    flight.run(flight.script.wait(until, seconds))


def finish(flight):
    flight.run(flight.script.fly())
    flight.run(flight.script.finish())
    return shown(flight.conclude())


def phase(flight):
    return flight.record.decisions[-1].phase if flight.record.decisions else Phase.STANDBY


def _notices(summary):
    """Each reached the ground station through the autopilot, unless the simulated line lost it."""
    notices = sorted(summary.notices + summary.lost_notices, key=lambda notice: notice[0])
    return [notice for notice in notices if not notice[1].startswith(PREFIX)]


def said(summary, before_s=math.inf):
    return [text for t_s, text in _notices(summary) if t_s < before_s]


def when_said(summary, start):
    return next(t_s for t_s, text in _notices(summary) if text.startswith(start))


def board_values(flight, *names):
    parameters = flight.world.station.parameters
    parameters.read(names)
    wait(flight, 5.0, lambda: not parameters.reading)
    return [parameters.values[name] for name in names]


def command(module, *words):
    return [sys.executable, "-m", module, *map(str, words)]


def run(module, *words):
    return subprocess.run(command(module, *words), capture_output=True, text=True, check=False)
