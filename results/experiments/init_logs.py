"""How near `spinhold init` comes to each shipped vehicle, from simulated logs of gentle missions."""

import tempfile
from pathlib import Path

import numpy as np

from results.experiment import Experiment
from sitl.campaigns.batch import Result
from spinhold.settings import shipped_folder

LOGS = 5
_HELPERS = "tests/companion/setup/default_logs.py"


def from_logs(seed: int) -> Experiment:
    vehicles = sorted(file.stem for file in shipped_folder("vehicles").glob("*.yaml"))
    jobs = {vehicle: (vehicle, seed + 10 * n) for n, vehicle in enumerate(vehicles)}
    how = f"`spinhold init` on {LOGS} logs of each shipped vehicle, from seed {seed}"
    return Experiment("init", how, judge, lambda store: jobs, ("companion/setup", _HELPERS))


def judge(job: tuple[str, int]) -> Result:
    from tests.companion.setup.default_logs import figures, fly

    vehicle, seed = job
    with tempfile.TemporaryDirectory() as folder:
        flights = [fly(Path(folder, f"{n}.ulg"), vehicle, seed + n) for n in range(LOGS)]
        singly = [figures(flight.sizes, flight.log)[0] for flight in flights]
        # Each seed draws a slightly different airframe, so together they are judged by their mean.
        together = figures(
            np.mean([each.sizes for each in flights], axis=0), *(each.log for each in flights)
        )[0]
    row: Result = {"vehicle": vehicle}
    for key in flights[0].truth:
        true = [flight.truth[key] for flight in flights]
        row[key] = [
            [found[key]["value"], found[key]["deviation"], each]
            for found, each in zip(singly, true, strict=True)
        ]
        row[f"{key}_together"] = together[key]["value"] / np.mean(true)
    return row
