"""The flights of an assessment: random failures in `field`, over what is not known of the vehicle."""

import dataclasses
import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from companion.config import CompanionConfig
from companion.model.vehicle import Vehicle
from sitl.campaigns.batch import Result, run_batch
from sitl.flight import fly
from sitl.scenario import Scenario, load_scenario
from spinhold.fingerprint import code_fingerprint

HIGHEST_M, FASTEST_MPS = 30.0, 8.0  # these ranges are those of the campaign `fleet`
_LOWEST_M = 2.0


@dataclasses.dataclass(frozen=True)
class Trial:
    config: CompanionConfig
    seed: int
    keys: dict[str, Any]


def fly_trials(
    config: CompanionConfig,
    count: int,
    seed: int,
    wind_mps: float,
    out: Path,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    """Heights and speeds cover their ranges evenly, however few the flights.

    Each configuration, seed, wind and version of the code has its own folder in `out`, and resumes there.
    """
    trials = {}
    for n in range(count):
        rng = np.random.default_rng([seed + n, 1])
        keys = {
            "altitude_m": round(_LOWEST_M + (HIGHEST_M - _LOWEST_M) * ((0.5 + n * 0.754878) % 1.0), 1),
            "speed_mps": round(FASTEST_MPS * ((0.5 + n * 0.56984) % 1.0), 1),
            "wind.speed_mps": round(rng.uniform(0.0, wind_mps), 1),
            "failure.motor": 1 + n % 4,
            "failure.kind": str(rng.choice(["motor", "propeller"])),
            "link.latency_ms": round(rng.uniform(1.0, 6.0), 1),
            "gps": "always" if config.camera.kind == "none" or rng.random() < 0.5 else "until_failure",
        }
        trials[str(seed + n)] = Trial(config, seed + n, keys)
    identity = f"{config.model_dump_json()} {seed} {wind_mps} {code_fingerprint()}"
    folder = out / f"flights-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
    results = run_batch(_fly, trials, folder, {}, workers, scheduler)
    return [trial.keys | results[name] for name, trial in trials.items()]


def scenario_of(config: CompanionConfig, seed: int, keys: dict[str, Any]) -> Scenario:
    """The owner's numbers and camera, on the simulator's link. It lands on the spot, unless it flies a plan.

    With no stated uncertainty the file is taken as true, and the companion is told it with an owner's usual
    errors.
    """
    told = config.model_dump(
        mode="json", include={"vision", "estimation", "control", "detection", "guidance"}
    )
    if "plan" not in keys:
        told["guidance"]["policy"] = "land"
    camera = config.camera.model_dump(mode="json", include={"kind", "calibration"})
    vehicle = config.vehicle.model_dump(mode="json")
    if config.vehicle.uncertainty:
        told["vehicle"], vehicle = vehicle, _drawn(config.vehicle, np.random.default_rng([seed, 2]))
    return load_scenario(
        None,
        {"task": "land", "realism": "field", "vehicle": vehicle, "camera": camera, "companion": told} | keys,
    )


def _drawn(vehicle: Vehicle, rng: np.random.Generator) -> dict[str, Any]:
    data = vehicle.model_dump(mode="json")
    for key, sigma in vehicle.uncertainty.items():
        data[key] = (
            np.array(data[key]) * math.exp(sigma * float(np.clip(rng.standard_normal(), -2.0, 2.0)))
        ).tolist()
    return data | {"rotor_lag_s": min(max(data["rotor_lag_s"], 0.005), 0.2)}


def _fly(trial: Trial) -> Result:
    return dataclasses.asdict(fly(scenario_of(trial.config, trial.seed, trial.keys), trial.seed, "builtin"))
