"""The bound of a flight's folder, or of each flight in a campaign's, beside what was flown."""

from pathlib import Path
from typing import Any

import numpy as np

from companion.analysis.flight_folder import as_number, read_summary
from sitl.campaigns.batch import JOURNAL, Result, read_journal, run_batch
from sitl.world.moment import Moment
from spinhold.errors import InputError
from spinhold.settings import validate

_FLOWN = "true_margin", "altitude_loss_m", "touchdown_speed_mps"
_Job = tuple[Moment, float, Result]  # where to start, the height lost before that, and what was flown


def is_campaign(folder: Path) -> bool:
    return (folder / JOURNAL).is_file() and not (folder / "summary.json").is_file()


def bound_flight(folder: Path, from_takeover: bool = False) -> Result:
    if not (path := folder / "summary.json").is_file():
        raise InputError(f"{folder}: " + ("holds no summary.json" if folder.is_dir() else "no such folder"))
    return _solve(_job(read_summary(path), path, from_takeover))


def bound_campaign(folder: Path, workers: int | None, from_takeover: bool = False) -> dict[str, Result]:
    """Answers are kept inside that folder, so that a run which was stopped goes on."""
    summaries = read_journal(folder)
    needed = ("failure_s", "takeover_s") if from_takeover else ("failure_s",)
    failures = {name: each for name, each in summaries.items() if all(each.get(key) for key in needed)}
    if not failures:
        raise InputError(f"{folder}: no flight has a failed rotor" + " and a takeover" * from_takeover)
    jobs = {
        name: _job(summary, f"{folder / JOURNAL}: {name}", from_takeover)
        for name, summary in failures.items()
    }
    _require_optimiser()
    name = "bound-from-takeover" if from_takeover else "bound"
    return run_batch(_solve, jobs, folder / name, {"command": name}, workers)


def gaps(results: dict[str, Result]) -> dict[str, Any]:
    """How the flights of a campaign stand against their bounds."""
    solved = [each for each in results.values() if each.get("least_touchdown_speed_mps") is not None]
    possible = [each for each in solved if each["least_touchdown_speed_mps"] == 0.0]
    lost_m = [(each["altitude_loss_m"] or 0.0) - each["least_altitude_loss_m"] for each in possible]
    ratios = [
        each["touchdown_speed_mps"] / max(each["least_touchdown_speed_mps"], 0.1)
        for each in solved
        if each["least_touchdown_speed_mps"] and each["touchdown_speed_mps"] is not None
    ]
    return {
        "flights": len(results),
        "unsolved": len(results) - len(solved),
        "could_stop": len(possible),
        "landed_of_those": sum(each["outcome"] == "landed" for each in possible),
        "median_extra_loss_m": float(np.median(lost_m)) if lost_m else None,
        "p95_extra_loss_m": float(np.percentile(lost_m, 95)) if lost_m else None,
        "median_speed_ratio": float(np.median(ratios)) if ratios else None,
    }


def _job(summary: dict[str, Any], source: object, from_takeover: bool) -> _Job:
    if summary.get("failure_s") is None:
        raise InputError(f"{source}: no rotor failed in this flight, or it was not simulated")
    if from_takeover and summary.get("takeover_s") is None:
        raise InputError(f"{source}: the companion did not take over in this flight")
    failure = _moment(summary, "at_failure", source)
    start = _moment(summary, "at_takeover", source) if from_takeover else failure
    flown = {"outcome": str(summary.get("outcome"))} | {key: as_number(summary.get(key)) for key in _FLOWN}
    return start, max(failure.height_m - start.height_m, 0.0), flown


def _moment(summary: dict[str, Any], key: str, source: object) -> Moment:
    if not isinstance(stored := summary.get(key), dict):
        raise InputError(f"{source}: it has no {key}, which earlier releases did not store; fly it again")
    return validate(Moment, stored, source, f"{key}.")


def _solve(job: _Job) -> Result:
    _require_optimiser()
    from sitl.bound.least import bound_of

    moment, lost_m, flown = job
    loss_m, speed_mps = bound_of(moment, flown["true_margin"])
    least_m = None if loss_m is None else lost_m + loss_m
    return {"least_altitude_loss_m": least_m, "least_touchdown_speed_mps": speed_mps} | flown


def _require_optimiser() -> None:
    try:
        import casadi  # noqa: F401
    except ImportError:
        raise InputError("bound needs CasADi: pip install 'spinhold[bound]'") from None
