"""Brings one experiment's stored rows up to date."""

import math
from itertools import islice
from pathlib import Path

from results.experiment import Experiment, flown_code
from results.store import Measured, Store
from sitl.campaigns.batch import run_batch


def measure(
    experiment: Experiment, store: Store, out: Path, share: float = 1.0, workers: int | None = None
) -> list[str]:
    """Runs what is missing of the first `share` of its jobs, and gives their errors.

    Rows that other code made are all run again. They stay in the store until new ones can replace them.
    """
    jobs, state = experiment.jobs(store), (flown_code(), experiment.recipe)
    stored = store.read(experiment.name)
    rows = dict(stored.rows) if stored and (stored.code, stored.recipe) == state else {}
    wanted = islice(jobs, math.ceil(len(jobs) * (1.0 if experiment.follows else share)))
    missing = {key: jobs[key] for key in wanted if key not in rows}
    folder = out / "-".join((experiment.name, *state))
    workers = 1 if experiment.is_timed else workers
    fresh = run_batch(experiment.work, missing, folder, {}, workers, label=experiment.name) if missing else {}
    rows |= {key: row for key, row in fresh.items() if "error" not in row}
    if rows or not jobs:
        store.write(
            experiment.name, Measured(*state, len(jobs), {key: rows[key] for key in jobs if key in rows})
        )
    return [f"{key}: {row['error']}" for key, row in fresh.items() if "error" in row]


def status(experiment: Experiment, store: Store) -> str:
    if (stored := store.read(experiment.name)) is None:
        return "not measured"
    is_current = (stored.code, stored.recipe) == (flown_code(), experiment.recipe)
    return f"{len(stored.rows)} of {stored.planned}" + ("" if is_current else ", by other code than this")
