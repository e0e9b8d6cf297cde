"""Helpers for closed-loop flights. Scenario keys are written as after `--set`."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict

from companion.results import Phase
from sitl.flight import fly, open_flight
from sitl.scenario import load_scenario, parse_overrides

SEED = int(os.environ.get("SPINHOLD_TEST_SEED", "500"))


def scenario(words, **keys):
    return load_scenario(None, parse_overrides(words.split()) | keys)


def shown(summary):
    """pytest prints this for a test that fails, and for all with `-rP`."""
    print(json.dumps(asdict(summary)))
    return summary


def flown(words, autopilot="builtin", seed=SEED, **keys):
    return shown(fly(scenario(words, **keys), seed, autopilot))


@contextmanager
def aloft(words, autopilot="builtin", seed=SEED, realtime=False, **keys):
    """A flight that has reached its altitude."""
    with open_flight(scenario(words, **keys), seed, autopilot, realtime=realtime) as flight:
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


def said(summary):
    return [text for _, text in summary.notices]


def when_said(summary, start):
    return next(t_s for t_s, text in summary.notices if text.startswith(start))


def board_values(flight, *names):
    parameters = flight.world.station.parameters
    parameters.read(names)
    wait(flight, 5.0, lambda: not parameters.reading)
    return [parameters.values[name] for name in names]


def command(module, *words):
    return [sys.executable, "-m", module, *map(str, words)]


def run(module, *words):
    return subprocess.run(command(module, *words), capture_output=True, text=True, check=False)
