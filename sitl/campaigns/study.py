"""Repeats the paper's experiments in the simulator, on the built-in board."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from companion.analysis.trajectory import ATTITUDE, COLUMNS, estimate_row, resample, rms, tilt_errors_deg
from companion.config import EstimationConfig
from companion.control.paper_filter import ComplementaryFilter
from companion.results import Decision, Phase, TrackedImage
from sitl.campaigns.batch import JOURNAL, Result, run_batch
from sitl.campaigns.files import BASELINE, PlannedFlight
from sitl.campaigns.study_figures import CAMERAS, REPORT, write_study_report
from sitl.flight import open_flight
from sitl.scoring.score import truth_rows
from spinhold.errors import InputError
from spinhold.fingerprint import code_fingerprint
from spinhold.folder_lock import locked
from spinhold.rotations import Array
from spinhold.samples import ImuSample
from spinhold.whole_files import write_whole

LIGHTS_LUX = (2000, 500, 100, 50, 10)
_PICTURED_LUX = (500, 50)
_GAIN_FACTORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # of the paper's P and I together
_MIN_DURATION_S = 6.0  # a hover is scored from 5 s after the takeover
_SPUN_UP_S, _PICTURED_S = 2.0, 3.0  # after the failure
_TRACK_STEP = 25  # decisions between the points of a drawn track
_RESULTS_VERSION = 1


@dataclass(frozen=True)
class Trial:
    experiment: str  # hover, paper, square or out-and-back
    flight: PlannedFlight
    pictured: bool = False
    compares_filters: bool = False


def plan_study(seed: int, seeds: int, duration_s: float) -> dict[str, Trial]:
    """Even seeds lose motor 1 and odd ones motor 3, so that both directions of spin are flown."""
    trials = {}

    def add(experiment: str, camera: str, lux: int, flight_seed: int, keys: Mapping[str, Any]) -> None:
        keys = {**keys, "camera.kind": camera, "light_lux": lux, "failure.motor": _motor_of(flight_seed)}
        first_hover = experiment == "hover" and flight_seed == seed
        trials[f"{experiment}-{camera}-{lux}-{flight_seed}"] = Trial(
            experiment,
            PlannedFlight(BASELINE, flight_seed, "builtin", keys),
            pictured=first_hover and lux in _PICTURED_LUX,
            compares_filters=first_hover and (camera, lux) == ("frames", 500),
        )

    for flight_seed in range(seed, seed + seeds):
        for camera in CAMERAS:
            for lux in LIGHTS_LUX:
                add("hover", camera, lux, flight_seed, {"task": "hover", "duration_s": duration_s})
            add("paper", camera, 500, flight_seed, _as_in_the_paper(_motor_of(flight_seed), duration_s))
    for camera in CAMERAS:
        add("square", camera, 500, seed, {"task": "square"})
    there_and_back = {"setpoints_m": [[0, 0, 0], [4, 0, 0], [0, 0, 0]], "setpoint_s": 7}
    add("out-and-back", "frames", 2000, seed, {"task": "square", "companion.guidance": there_and_back})
    return trials


def _motor_of(seed: int) -> int:
    return 1 + 2 * (seed % 2)


def _as_in_the_paper(motor: int, duration_s: float) -> dict[str, Any]:
    """Its law and its filter. A drill fades the motor out, and only then does it lose power."""
    return {
        "task": "hover",
        "duration_s": duration_s,
        "companion.control.law": "paper",
        "companion.estimation.attitude": "paper",
        "companion.drill": {
            "enabled": True,
            "lands": True,
            "min_height_m": 1.0,
            "duration_s": duration_s + 60.0,
        },
        "operator": [{"after_s": 3.0, "action": "drill", "motor": motor}],
        "failure.after_s": 5.5,
    }


def run_study(
    out: Path, seed: int, seeds: int = 5, duration_s: float = 15.0, workers: int | None = None
) -> Path:
    """Fly what `out` does not hold yet, draw the figures, and give the report's path.

    `duration_s` is each hover's length after the failure.
    """
    if seed < 0 or seeds < 1:
        raise InputError("the first seed should be 0 or more, and the number of seeds 1 or more")
    if not _MIN_DURATION_S <= duration_s < np.inf:
        raise InputError(f"the hovers should last at least {_MIN_DURATION_S:g} s, not {duration_s:g}")
    identity = {"first seed": seed, "hover length": duration_s, "code": code_fingerprint()}
    return run_trials(plan_study(seed, seeds, duration_s), out, identity, workers)


def run_trials(
    trials: Mapping[str, Trial], out: Path, identity: Mapping[str, Any], workers: int | None = None
) -> Path:
    if (out / REPORT).exists() and not (out / JOURNAL).exists():
        raise InputError(f"{out}: holds a report that is not a study's; choose a new folder")
    jobs = {name: (trial, out / "images" / f"{name}.png") for name, trial in trials.items()}
    with locked(out):
        results = run_batch(_fly, jobs, out, identity, workers)
        rows = [
            {
                "name": name,
                "experiment": trial.experiment,
                "camera": trial.flight.keys["camera.kind"],
                "light_lux": trial.flight.keys["light_lux"],
                "seed": trial.flight.seed,
                "command": trial.flight.command,
                "outcome": "error",
            }
            | results[name]
            for name, trial in trials.items()
        ]
        write_whole(out / "study.json", json.dumps({"version": _RESULTS_VERSION, "flights": rows}) + "\n")
        return write_study_report(rows, out)


def _fly(job: tuple[Trial, Path]) -> Result:
    trial, image_path = job
    scenario = trial.flight.load()
    imu: list[ImuSample] = []
    images: list[TrackedImage] = []
    with open_flight(scenario, trial.flight.seed) as flight:

        def tap(item: object) -> None:
            failure_s = flight.world.truth.failure_s
            if isinstance(item, ImuSample):
                imu.append(item)
            elif isinstance(item, TrackedImage) and failure_s and item.t_s < failure_s + _PICTURED_S:
                images[:] = [item]

        flight.start_companion(tap)
        flight.run(flight.script.run())
        summary, truth = flight.conclude(), truth_rows(flight.world)
    flown = [decision for decision in flight.record.decisions if decision.phase is not Phase.STANDBY]
    result = asdict(summary) | {"vision_lost_s": _vision_lost_s(flown, summary.failure_s)}
    if trial.experiment not in ("hover", "paper") and flown:
        result["track"] = _track(flown, truth)
    if trial.pictured and images:
        _save_image(images[0], image_path)
        result["image"] = f"{image_path.parent.name}/{image_path.name}"
    if trial.compares_filters and summary.failure_s:
        lever_m = scenario.config.vehicle.imu_position_m
        result["filters"] = compare_filters(imu, truth, lever_m, summary.failure_s)
    return result


def _vision_lost_s(flown: list[Decision], failure_s: float | None) -> float | None:
    """From the failure until the companion, not yet landing, first had no horizontal position."""
    for decision in flown:
        if decision.phase in (Phase.LANDING, Phase.LANDED) and decision.estimate.horizontal_valid:
            break
        if not decision.estimate.horizontal_valid:
            return decision.estimate.t_s - (failure_s or 0.0)
    return None


def _track(flown: list[Decision], truth: Array) -> dict[str, Array]:
    """North and east, in metres."""
    drawn = flown[::_TRACK_STEP]
    estimate = np.array([estimate_row(decision.estimate) for decision in drawn])
    paths = {
        "truth": resample(truth, estimate[:, 0])[:, 1:3],
        "estimate": estimate[:, 1:3],
        "reference": np.array([decision.reference_m[:2] for decision in drawn]),
    }
    return {name: path[np.isfinite(path).all(axis=1)].round(3) for name, path in paths.items()}


def _save_image(tracked: TrackedImage, path: Path) -> None:
    picture = cv2.cvtColor(cv2.resize(tracked.image, None, fx=2, fy=2), cv2.COLOR_GRAY2BGR)
    for x, y, persistent in tracked.pixels:
        colour, thickness = ((80, 230, 60), -1) if persistent else ((255, 200, 90), 1)
        cv2.circle(picture, (round(2 * x), round(2 * y)), 4, colour, thickness, cv2.LINE_AA)
    write_whole(path, cv2.imencode(".png", picture)[1].tobytes())


def compare_filters(
    imu: list[ImuSample], truth: Array, imu_position_m: tuple[float, float, float], failure_s: float
) -> Result:
    """Both complementary filters on one flight's IMU: tilt errors by gain, and over time at the paper's."""
    paper = EstimationConfig()
    imu = [sample for sample in imu if truth[0, 0] < sample.t_s < truth[-1, 0]]
    rows = np.zeros((len(imu), len(COLUMNS)))
    rows[:, 0] = [sample.t_s for sample in imu]
    result: Result = {
        "gains_p": [paper.tilt_p * factor for factor in _GAIN_FACTORS],
        "paper_gain_p": paper.tilt_p,
        "times_s": (rows[::_TRACK_STEP, 0] - failure_s).round(3),
    }
    for kind in ("standard", "corrected"):
        result[kind] = {"rms_deg": []}
        for factor in _GAIN_FACTORS:
            config = EstimationConfig(filter=kind, tilt_p=paper.tilt_p * factor, tilt_i=paper.tilt_i * factor)
            attitude = ComplementaryFilter(config, imu_position_m)
            for row, sample in zip(rows, imu, strict=True):
                attitude.update(sample.t_s, sample.gyro_rad_s, sample.accel_mps2)
                row[ATTITUDE] = attitude.world_from_body
            errors_deg = tilt_errors_deg(rows, truth)
            result[kind]["rms_deg"].append(rms(errors_deg[rows[:, 0] > failure_s + _SPUN_UP_S]))
            if factor == 1.0:
                result[kind]["errors_deg"] = errors_deg[::_TRACK_STEP].round(3)
    return result
