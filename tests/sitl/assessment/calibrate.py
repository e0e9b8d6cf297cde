"""Checks an assessment's claims against fresh failures along its plan, which is flown as a mission.

python -m tests.sitl.assessment.calibrate CONFIG PLAN ASSESSMENT_FOLDER FIRST_SEED FLIGHTS
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline

from companion.config.files import load_config
from mavlink_bridge.plans.plan_file import read_plan
from sitl.assessment.claims import Claim
from sitl.assessment.flights import POLICY_KEY, Flyer
from sitl.assessment.stretches import cut, place
from sitl.campaigns.batch import run_batch
from sitl.flight import open_flight
from sitl.scenario import load_scenario


def fly(trial):
    with open_flight(load_scenario(None, trial.scenario_keys()), trial.seed) as flight:
        flight.run(flight.script.run())
        summary, world = flight.conclude(), flight.world
    states = np.array(world.truth.states)
    failed = round(summary.failure_s / world.plant.step_s) if summary.failure_s else None
    return {
        "outcome": summary.outcome,
        "cause": summary.cause,
        "failed_m": failed and states[failed, :3] - states[0, :3],
        "rest_m": states[-1, :2] - states[0, :2],
    }


def distance_m(stretch, place_m):
    along_m = stretch.end_m - stretch.start_m
    share = np.clip((place_m[:2] - stretch.start_m) @ along_m / (along_m @ along_m + 1e-9), 0.0, 1.0)
    off_height_m = max(stretch.height_m + place_m[2], -place_m[2] - stretch.height_m - stretch.rise_m, 0.0)
    return np.hypot(np.linalg.norm(stretch.start_m + share * along_m - place_m[:2]), off_height_m)


def main(config_path, plan_path, folder, seed, count):
    config, plan, found = (
        load_config(config_path),
        read_plan(plan_path),
        json.loads((folder / "assessment.json").read_text()),
    )
    stretches, origin, trials = list(cut(plan)), place(plan)[1], {}
    flyer = Flyer(config, seed, found["wind_mps"], folder)
    for n in range(count):
        trial = flyer.failure(n, 10.0, 0.0, found["carried_kg"])
        keys = {
            key: value
            for key, value in trial.keys.items()
            if key not in ("altitude_m", "speed_mps", POLICY_KEY)
        }
        after_s = np.random.default_rng([trial.seed, 7]).uniform(0.0, stretches[-1].elapsed_s)
        trials[str(trial.seed)] = replace(
            trial, keys=keys | {"task": "mission", "plan": str(plan_path), "failure.after_s": after_s}
        )
    results = run_batch(fly, trials, folder / f"calibration-{seed}", {}).values()
    features = json.loads((folder / "risk.geojson").read_text())["features"]
    footprints = [each for each in features if each["properties"]["role"] == "footprint"]
    on_safe, inside = [], []
    for result in (each for each in results if each.get("failed_m")):
        number = int(np.argmin([distance_m(each, np.array(result["failed_m"])) for each in stretches]))
        rest = origin.to_global(*result["rest_m"])[::-1]
        inside.append(
            any(
                Outline(rings[0]).contains_point(rest)
                for rings in footprints[number]["geometry"]["coordinates"]
            )
        )
        on_safe += [result["outcome"] == "landed"] * footprints[number]["properties"]["safe"]
    print(
        f"{sum(each['safe'] for each in found['stretches'])} of {len(stretches)} stretches were called safe"
    )
    print(f"{len(inside)} of {count} met their failure; {sum('error' in each for each in results)} broke")
    print(f"on the safe stretches, {Claim.of(on_safe)} land")
    print(f"{Claim.of(inside)} come down inside their stretch's footprint")


if __name__ == "__main__":
    main(*(Path(word).resolve() for word in sys.argv[1:4]), *map(int, sys.argv[4:]))
