"""The MAVSDK example against `spinhold-sitl serve`, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from results.experiment import ROOT, Experiment
from results.experiments.commands import free_port, output_of, sitl_line
from results.experiments.flights import row_of
from sitl.campaigns.batch import Result

_SCRIPT, _PLAN = "examples/mavsdk/fail_a_motor.py", "../shared/data/plans/survey.plan"
_FLIGHTS, _LONGEST_S = 5, 900.0


def survey(name: str, seed: int, autopilot: str) -> Experiment:
    jobs = {str(each): (each, autopilot) for each in range(seed, seed + _FLIGHTS)}
    how = f"`{_SCRIPT}` with `survey.plan`, against `serve --seed {seed} --autopilot {autopilot}`"
    return Experiment(name, how, fly_script, lambda store: jobs, (_SCRIPT, "sitl/live"))


def fly_script(job: tuple[int, str]) -> Result:
    (seed, autopilot), port = job, free_port()
    options = "--autopilot", autopilot, "--seed", seed, "--script-port", port, "--station-port", free_port()
    with tempfile.TemporaryDirectory() as out:
        line = sitl_line("serve", "--flights", 1, "--out", out, *options)
        with subprocess.Popen(line, stdout=subprocess.DEVNULL) as server:
            try:
                output_of([sys.executable, str(ROOT / _SCRIPT), str(ROOT / _PLAN), str(port)], _LONGEST_S)
                server.wait(_LONGEST_S)
            finally:
                server.terminate()
        return row_of(json.loads(Path(out, "flight-001/summary.json").read_text()), {})
