"""The experiments of `spinhold-sitl study`, which repeats the paper's."""

from dataclasses import replace

from results.experiment import Experiment
from results.experiments.flights import fly_one
from sitl.campaigns.batch import Result
from sitl.campaigns.files import PlannedFlight
from sitl.campaigns.study import Trial, plan_study

_SEEDS, _HOVER_S, _USUAL_LUX = 5, 15.0, 500


def by_light(seed: int) -> Experiment:
    trials = {
        name: each for name, each in plan_study(seed, _SEEDS, _HOVER_S).items() if each.experiment == "hover"
    }
    return Experiment("study", f"`study --seed {seed}`", fly_trial, lambda store: trials)


def hovers_in_field(name: str, seed: int, autopilot: str) -> Experiment:
    """The paper's law and ours."""

    def in_field(flight: PlannedFlight) -> PlannedFlight:
        return replace(flight, autopilot=autopilot, keys=flight.keys | {"realism": "field"})

    trials = {
        key: replace(each, flight=in_field(each.flight))
        for key, each in plan_study(seed, _SEEDS, _HOVER_S).items()
        if each.experiment in ("hover", "paper") and each.flight.keys["light_lux"] == _USUAL_LUX
    }
    how = (
        f"the hovers of `study --seed {seed}` at {_USUAL_LUX} lux, in `field`, with `--autopilot {autopilot}`"
    )
    return Experiment(name, how, fly_trial, lambda store: trials)


def fly_trial(trial: Trial) -> Result:
    keys = trial.flight.keys
    return fly_one(trial.flight) | {
        "experiment": trial.experiment,
        "camera": keys["camera.kind"],
        "light_lux": keys["light_lux"],
    }
