"""Default assessments, and fresh failures along their plans to hold their claims against."""

import json
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from companion.config.files import load_config
from mavlink_bridge.plans.plan_file import read_plan
from results.experiment import ROOT, Experiment
from results.experiments.commands import output_of, sitl_line
from sitl.assessment.flights import POLICY_KEY, Flyer, Trial
from sitl.assessment.stretches import Stretch, cut, place
from sitl.campaigns.batch import Result
from sitl.flight import open_flight
from sitl.scenario import load_scenario
from spinhold.rotations import Array

_CASES = "results/experiments/cases"
_READS = _CASES, "sitl/assessment"
_WIND_MPS = 5.0


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    plan: str | None
    seed: int  # of its assessment
    payload_kg: float = 0.0

    @property
    def config(self) -> str:
        return f"{_CASES}/{self.name}.yaml"

    @property
    def words(self) -> list[str]:
        plan = ["--plan", self.plan] if self.plan else []
        load = ["--payload-kg", str(self.payload_kg)] if self.payload_kg else []
        return ["assess", "--config", self.config, *plan, *load, "--seed", str(self.seed)]


CASES = (
    Case("x500", "`x500` on GPS, on a survey", "../shared/data/plans/survey.plan", 91000),
    Case(
        "loaded",
        "`h250` with a load and uncertain numbers, on a delivery",
        f"{_CASES}/delivery.txt",
        92000,
        0.45,
    ),
    Case("camera", "`paper` on frames, in a garden", f"{_CASES}/garden.txt", 93000),
)
NO_PLAN = Case("x500", "`x500` on GPS, with no plan", None, 230000)


def assessment(name: str, case: Case) -> Experiment:
    how = f"`{' '.join(case.words)}`"
    return Experiment(name, how, assess, lambda store: {case.name: case}, _READS, is_timed=True)


def missions(name: str, case: Case, seed: int, count: int, autopilot: str) -> Experiment:
    how = f"the plan of `assess-{case.name}` as a mission, from seed {seed}, with `--autopilot {autopilot}`"
    jobs = {str(each): (case, each, autopilot) for each in range(seed, seed + count)}
    return Experiment(name, how, fly_mission, lambda store: jobs, _READS)


def assess(case: Case) -> Result:
    with tempfile.TemporaryDirectory() as out:
        started_s = time.monotonic()
        output_of(sitl_line(*case.words, "--out", out))
        return {"seconds": time.monotonic() - started_s} | claims_in(Path(out))


def claims_in(folder: Path) -> Result:
    found, risk = json.loads((folder / "assessment.json").read_text()), folder / "risk.geojson"
    features = json.loads(risk.read_text())["features"] if risk.exists() else []
    footprints = [each for each in features if each["properties"]["role"] == "footprint"]
    return {key: found[key] for key in ("verdict", "flights", "landed")} | {
        "safe": [each["properties"]["safe"] for each in footprints],
        "footprints": [[rings[0] for rings in each["geometry"]["coordinates"]] for each in footprints],
    }


def fly_mission(job: tuple[Case, int, str]) -> Result:
    """`stretch` is the one nearest to the failure, and `rest` is a longitude and a latitude."""
    case, seed, autopilot = job
    plan_path = ROOT / str(case.plan)
    plan = read_plan(plan_path)
    stretches = list(cut(plan))
    trial = _failure_along(case, seed, plan_path, stretches[-1].elapsed_s)
    with open_flight(load_scenario(None, trial.scenario_keys()), seed, autopilot) as flight:
        flight.run(flight.script.run())
        summary, world = flight.conclude(), flight.world
    places_m = np.array(world.truth.states)[:, :3] - world.truth.states[0][:3]
    row: Result = {"seed": seed, "outcome": summary.outcome, "stretch": None, "rest": None}
    if summary.failure_s is not None:
        failed_m = places_m[round(summary.failure_s / world.plant.step_s)]
        row["stretch"] = nearest_stretch(stretches, failed_m)
        row["rest"] = place(plan)[1].to_global(*places_m[-1, :2])[::-1]
    return row


def nearest_stretch(stretches: list[Stretch], place_m: Array) -> int:
    def distance_m(stretch: Stretch) -> float:
        along_m = stretch.end_m - stretch.start_m
        share = np.clip((place_m[:2] - stretch.start_m) @ along_m / (along_m @ along_m + 1e-9), 0.0, 1.0)
        off_height_m = max(
            stretch.height_m + place_m[2], -place_m[2] - stretch.height_m - stretch.rise_m, 0.0
        )
        return float(np.hypot(np.linalg.norm(stretch.start_m + share * along_m - place_m[:2]), off_height_m))

    return int(np.argmin([distance_m(each) for each in stretches]))


def _failure_along(case: Case, seed: int, plan_path: Path, lasts_s: float) -> Trial:
    """Drawn as the assessment draws its own, but at a random moment of the mission."""
    trial = Flyer(load_config(ROOT / case.config), seed, _WIND_MPS, ROOT).failure(
        0, 10.0, 0.0, case.payload_kg
    )
    keys = {
        key: value for key, value in trial.keys.items() if key not in ("altitude_m", "speed_mps", POLICY_KEY)
    }
    after_s = np.random.default_rng([seed, 7]).uniform(0.0, lasts_s)
    return replace(trial, keys=keys | {"task": "mission", "plan": str(plan_path), "failure.after_s": after_s})
