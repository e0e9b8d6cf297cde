"""The flights of an assessment: in `field`, over what is not known of the vehicle."""

import dataclasses
import functools
import hashlib
import json
import math
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from companion.config import CompanionConfig
from companion.model.vehicle import Vehicle
from companion.preflight.records import SHAPES_A_FLIGHT, config_digest
from sitl.assessment.evidence import went_wrong
from sitl.campaigns.batch import Result, run_batch
from sitl.flight import open_flight
from sitl.physics.payload import loaded_vehicle
from sitl.scenario import Scenario, load_scenario
from sitl.world.realism import owners_file
from spinhold.fingerprint import code_fingerprint
from spinhold.settings import merged
from spinhold.whole_files import write_whole

LOWEST_M, HIGHEST_M, FASTEST_MPS = 2.0, 30.0, 8.0  # these ranges are those of the campaign `fleet`
MOST_DEVIATIONS = 2.0
POLICY_KEY = "companion.guidance.policy"
ON_GPS = {"camera.kind": "none", "gps": "always"}  # several times as quick to fly


@dataclasses.dataclass(frozen=True)
class Trial:
    config: CompanionConfig
    seed: int
    keys: dict[str, Any]
    payload_kg: float = 0.0  # on top of the file's mass. The companion is not told of it.
    cruise_mps: float | None = None  # of the stretch that it stands for, if it fails at a slower moment
    part: str = "failures"

    @functools.cached_property
    def name(self) -> str:
        return (
            f"{self.part}-{self.seed}-{_digest(f'{self.keys}{self.payload_kg}{config_digest(self.config)}')}"
        )

    def scenario_keys(self) -> dict[str, Any]:
        """The owner's numbers and camera, on the simulator's link. It lands on the spot, unless told not to.

        With no stated uncertainty the file is taken as true, and the companion is told it with an owner's
        usual errors.
        """
        config, filed = self.config, self.config.vehicle
        told = config.model_dump(mode="json", include=SHAPES_A_FLIGHT)
        if "plan" not in self.keys:
            told["guidance"]["policy"] = "land"
        if filed.uncertainty or self.payload_kg:
            believed = (
                filed if filed.uncertainty else owners_file(filed, np.random.default_rng([self.seed, 5]))
            )
            told["vehicle"] = believed.model_dump(mode="json")
        vehicle = loaded_vehicle(_drawn(filed, self.seed), self.payload_kg).model_dump(mode="json")
        camera = config.camera.model_dump(mode="json", include={"kind", "calibration"})
        base = {"task": "land", "realism": "field", "vehicle": vehicle, "camera": camera, "companion": told}
        return base | self.keys


@dataclasses.dataclass(frozen=True)
class Flyer:
    """Each configuration, seed, wind and version of the code resumes in a folder of its own in `out`."""

    config: CompanionConfig
    seed: int
    wind_mps: float
    out: Path
    workers: int | None = None
    scheduler: str | None = None
    charge: float = 1.0  # of the battery, as each failure's flight begins

    def failure(self, n: int, height_m: float, speed_mps: float, payload_kg: float = 0.0) -> Trial:
        """The one with the nth seed."""
        rng = np.random.default_rng([self.seed + n, 1])
        keys = {
            "altitude_m": round(height_m, 1),
            "speed_mps": round(speed_mps, 1),
            "wind.speed_mps": round(rng.uniform(0.0, self.wind_mps), 1),
            "battery.charge": self.charge,
            "failure.motor": int(rng.integers(1, 5)),
            "failure.kind": str(rng.choice(["motor", "propeller"])),
            "link.latency_ms": round(rng.uniform(1.0, 6.0), 1),
            "gps": "always" if self.config.camera.kind == "none" or rng.random() < 0.5 else "until_failure",
        }
        if self.config.guidance.policy in ("rally", "home", "mission"):  # a short way stands for any
            keys[POLICY_KEY] = "home"
        return Trial(self.config, self.seed + n, keys, payload_kg)

    def anywhere(self, n: int, payload_kg: float = 0.0) -> Trial:
        """Heights and speeds cover their ranges evenly, however few the flights."""
        height_m = LOWEST_M + (HIGHEST_M - LOWEST_M) * spread(n, 0.754878)
        return self.failure(n, height_m, FASTEST_MPS * spread(n, 0.56984), payload_kg)

    def fly(
        self, trials: Iterable[Trial], enough: Callable[[list[Result]], bool] | None = None
    ) -> list[Result]:
        """A row for each of the first trials, with its keys and its summary."""
        jobs = {trial.name: trial for trial in trials}
        if not jobs:
            return []
        heads = [_head(trial) for trial in jobs.values()]

        def rows(results: Iterable[Result]) -> list[Result]:
            return [head | result for head, result in zip(heads, results, strict=False)]

        identity = f"{self.config.model_dump_json()} {self.seed} {self.wind_mps} {code_fingerprint()}"
        where = self.out / f"flights-{_digest(identity)}", dict[str, Any](), self.workers, self.scheduler
        content = (lambda results: enough(rows(results))) if enough else None
        flown = rows(run_batch(_fly, jobs, *where, content, heads[0]["part"]).values())
        for row in flown:
            if went_wrong(row) and row.get("companion_on", True):
                row["command"] = self._command(jobs[row["trial"]])
        return flown

    def _command(self, trial: Trial) -> str:
        """That flies it again, from a file that holds the vehicle as it was drawn."""
        path = (self.out / "crashes" / f"{trial.name}.yaml").resolve()
        path.parent.mkdir(exist_ok=True)
        plain = json.loads(json.dumps(merged({"version": 1}, trial.scenario_keys())))  # YAML knows no numpy
        keys = yaml.safe_dump(plain, default_flow_style=None)
        write_whole(path, f"# Fly it with --seed {trial.seed}.\n{keys}")
        words = "spinhold-sitl", "fly", path, "--seed", trial.seed, "--out", path.with_suffix("")
        return shlex.join(map(str, words))


def spread(n: int, step: float) -> float:
    """Fills 0 to 1 evenly, and reaches both ends now and then."""
    return min(max(1.1 * ((0.5 + n * step) % 1.0) - 0.05, 0.0), 1.0)


def fly_trials(
    config: CompanionConfig,
    count: int,
    seed: int,
    wind_mps: float,
    out: Path,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    flyer = Flyer(config, seed, wind_mps, out, workers, scheduler)
    return flyer.fly(map(flyer.anywhere, range(count)))


def scenario_of(config: CompanionConfig, seed: int, keys: dict[str, Any]) -> Scenario:
    return load_scenario(None, Trial(config, seed, keys).scenario_keys())


def deviations(vehicle: Vehicle, seed: int) -> dict[str, float]:
    """By how many of its standard deviations each uncertain number is off in that flight."""
    drawn = np.random.default_rng([seed, 2]).standard_normal(len(vehicle.uncertainty))
    return dict(zip(vehicle.uncertainty, drawn.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS).tolist(), strict=True))


def scaled(vehicle: Vehicle, factors: dict[str, float]) -> Vehicle:
    data = vehicle.model_dump(mode="json")
    data |= {key: (np.array(data[key]) * factor).tolist() for key, factor in factors.items()}
    return Vehicle(**data | {"rotor_lag_s": min(max(data["rotor_lag_s"], 0.005), 0.2)})


def _drawn(vehicle: Vehicle, seed: int) -> Vehicle:
    sigmas = dict[str, float](vehicle.uncertainty.items())
    return scaled(vehicle, {key: math.exp(sigmas[key] * z) for key, z in deviations(vehicle, seed).items()})


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _head(trial: Trial) -> Result:
    named = {"trial": trial.name, "part": trial.part, "seed": trial.seed}
    return named | trial.keys | {"payload_kg": trial.payload_kg, "cruise_mps": trial.cruise_mps}


def _fly(trial: Trial) -> Result:
    with open_flight(load_scenario(None, trial.scenario_keys()), trial.seed) as flight:
        flight.run(flight.script.run())
        summary, states = flight.conclude(), flight.world.truth.states
    spread_m = summary.drift_m
    if spread_m is not None and trial.keys.get(POLICY_KEY) == "home":  # from the nearer end of its way
        spread_m = max(
            min(spread_m, math.dist(states[0][:2], states[-1][:2])), summary.moved_after_fault_m or 0.0
        )
    return dataclasses.asdict(summary) | {"spread_m": spread_m}
