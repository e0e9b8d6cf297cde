"""Renews the reference decisions: `make reference`. With `--fly`, the recordings are simulated anew first."""

import sys
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from companion.config import CompanionConfig
from companion.core import Core
from companion.logs.flight_log import FlightLog
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import CoreInput, Reset
from sitl.flight import open_flight
from sitl.scenario import load_scenario
from spinhold.samples import ImuSample

FOLDER = Path(__file__).parent
SCENARIOS = {
    "gps-jump": {"gps": "always", "faults": [{"kind": "gps_jump", "after_s": 2.5, "north_m": 15}]},
    "blind": {"vehicle": "x500", "camera.kind": "none", "failure.motor": 3},
    "healthy": {
        "vehicle": "h250",
        "camera.kind": "none",
        "gps": "always",
        "failure.motor": 0,
        "faults": [{"kind": "baro_drift", "after_s": 0, "metres": 10, "duration_s": 4}],
    },
}
_COMMON = {"task": "hover", "realism": "field", "altitude_m": 4, "duration_s": 4, "failure.after_s": 0.5}
_SECONDS, _EVERY = 9.5, 25
_HEADING = "t_s phase motor north_m east_m down_m 3_velocities_mps 4_quaternion height_m 4_thrusts_n"


def decisions(name):
    """As lines of text: a decision in every 25, and each event and reset."""
    recording, core, count, lines = Recording(FOLDER / f"{name}.mcap"), None, 0, [_HEADING]
    for item in read_recording(recording):
        core = core or Core(recording.config)
        if not isinstance(item, ImuSample):
            core.accept(item)
            continue
        decision, count = core.step(item), count + 1
        lines += [f"{item.t_s:.3f} event: {text}" for text in decision.notices]
        lines += [f"{item.t_s:.3f} reset: {each.source.text}" for each in core.audit if type(each) is Reset]
        if count % _EVERY == 0:
            it = decision.estimate
            numbers = *it.position_m, *it.velocity_mps, *it.world_from_body, it.height_m, *decision.thrusts_n
            figures = " ".join(f"{round(number, 3) + 0.0:.3f}" for number in numbers)
            lines.append(f"{item.t_s:.3f} {decision.phase.name} {decision.failed_motor} {figures}")
    return lines


def _fly(name):
    items = []
    with open_flight(load_scenario(None, _COMMON | SCENARIOS[name]), 1) as flight:
        flight.start_companion(items.append)
        flight.run(takewhile(lambda _: flight.world.t_s < _SECONDS, flight.script.run()))
    config = flight.config.model_copy(
        update={"backup_file": CompanionConfig.model_fields["backup_file"].default}
    )
    (path := FOLDER / f"{name}.mcap").unlink(missing_ok=True)
    with closing(FlightLog(path, config, lossless=True)) as log:
        for item in items:
            if isinstance(item, ImuSample | CoreInput):
                log.record(item)


if __name__ == "__main__":
    for name in SCENARIOS:
        if "--fly" in sys.argv:
            _fly(name)
        (FOLDER / f"{name}.txt").write_text("\n".join(decisions(name)) + "\n")
