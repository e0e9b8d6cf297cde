"""How often `init` is right on simulated logs: `python -m tests.companion.setup.measure SEED DIR`."""

import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from companion.cli import app
from spinhold.settings import shipped_folder
from tests.companion.setup.default_logs import Flown, fly

LOGS = 5


def figures(sizes, *logs):
    """What `init` writes to vehicle.json, and what it prints."""
    words = [
        word
        for pair in zip(("--mass-kg", "--diagonal-m", "--propeller-in"), sizes, strict=True)
        for word in pair
    ]
    with tempfile.TemporaryDirectory() as out:
        words += ["--out", out, *(word for log in logs for word in ("--log", log))]
        result = CliRunner().invoke(app, ["init", *map(str, words)], catch_exceptions=False)
        return json.loads(Path(out, "vehicle.json").read_text()), result.output


def covers(figure, true):
    return abs(figure["value"] - true) <= 2.0 * figure["deviation"]


def _flown(folder, vehicle, seed):
    path, kept = folder / f"{vehicle}-{seed}.ulg", folder / f"{vehicle}-{seed}.pickle"
    if not kept.exists():
        kept.write_bytes(pickle.dumps(tuple(fly(path, vehicle, seed))))
        shutil.rmtree(path.with_suffix(""))
    return Flown(*pickle.loads(kept.read_bytes()))


def main(first_seed, folder):
    folder.mkdir(parents=True, exist_ok=True)
    covered, deviations = [], []
    for number, file in enumerate(sorted(shipped_folder("vehicles").glob("*.yaml"))):
        flights = [_flown(folder, file.stem, first_seed + 10 * number + n) for n in range(LOGS)]
        for flight in flights:
            found, _ = figures(flight.sizes, flight.log)
            covered.append([covers(found[key], true) for key, true in flight.truth.items()])
            deviations.append([found[key]["deviation"] / found[key]["value"] for key in flight.truth])
        # Each seed draws a slightly different airframe, so together they are judged by their mean.
        found, _ = figures(np.mean([each.sizes for each in flights], axis=0), *(each.log for each in flights))
        thrust, inertia = (
            found[key]["value"] / np.mean([flight.truth[key] for flight in flights])
            for key in ("max_thrust_n", "roll_inertia_kg_m2")
        )
        print(f"{file.stem}: together, thrust {thrust - 1:+.0%}, effectiveness {thrust / inertia - 1:+.0%}")
    for key, count, share in zip(
        flights[0].truth, np.sum(covered, axis=0), np.median(deviations, axis=0), strict=True
    ):
        print(f"{key}: {count} of {len(covered)} within two deviations, whose median is {share:.0%}")


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
