"""The benchmarks. They need the computer to themselves."""

import json
import os
import re
import time
from pathlib import Path

from companion.config import CompanionConfig, GuidanceConfig
from companion.config.files import load_vehicle
from results.experiment import Experiment
from results.experiments.commands import output_of, sitl_line
from sitl.assessment.envelope import envelope
from sitl.assessment.forecast import forecast
from sitl.campaigns.batch import Result

POLICIES, ITEMS = ("land", "home", "mission", "rally"), (1000, 10_000)
_RUNS = 3


def bench(name: str, seed: int, *options: str) -> Experiment:
    seeds = [seed + 10 * n for n in range(_RUNS)]
    jobs = {str(each): ("bench", *options, "--seed", each) for each in seeds}
    how = f"`{' '.join(('bench', *options))}`, with `--seed` {', '.join(map(str, seeds))}"
    return Experiment(name, how, run_bench, lambda store: jobs, ("sitl/bench",), is_timed=True)


def forecasts() -> Experiment:
    jobs = {
        f"{policy}-{items}-{n}": (policy, items)
        for n in range(_RUNS)
        for items in ITEMS
        for policy in POLICIES
    }
    how = "the forecast of a made-up survey, with a fence and three rally points"
    return Experiment("forecast", how, time_forecast, lambda store: jobs, ("sitl/assessment",), is_timed=True)


def run_bench(words: tuple[object, ...]) -> Result:
    figures: Result = json.loads(output_of(sitl_line(*words, "--json")))
    figures.pop("stages_ms", None)
    return figures | {"computer": computer()}


def computer() -> str:
    model = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else 'an unnamed processor'}"


def time_forecast(job: tuple[str, int]) -> Result:
    from tests.sitl.assessment.made_up import plan, rows

    policy, items = job
    config = CompanionConfig(
        vehicle=load_vehicle("x500"), guidance=GuidanceConfig.model_validate({"policy": policy})
    )
    points = ((10 + n // 100 * 8, n % 100 * 8, 15 + n % 7) for n in range(items))
    survey, found = (
        plan(*points, fence_m=2000, rally=[(5, 5), (300, 300), (600, 100)]),
        envelope(config, rows()),
    )
    started_s = time.process_time()
    forecast(config, found, survey, 1200.0)
    return {"policy": policy, "items": items, "seconds": time.process_time() - started_s}
