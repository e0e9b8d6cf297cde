"""Experiments that are flights of a campaign, and the row that is kept of each."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from results.experiment import ROOT, Experiment
from results.store import Row, Store
from sitl.campaigns.batch import Result
from sitl.campaigns.files import ALONE, BASELINE, Campaign, PlannedFlight, set_options
from sitl.campaigns.statistics import ended_well
from sitl.flight import fly
from spinhold.settings import find_file, read_yaml, validate

_KEYS = "task", "vehicle", "altitude_m", "wind.speed_mps"
_FIELDS = (
    *(
        "seed",
        "outcome",
        "cause",
        "thrust_to_weight",
        "true_margin",
        "airborne_s",
        "failure_s",
        "failed_motor",
    ),
    *("detected_s", "detected_motor", "takeover_s", "handed_back_s", "descent_s", "terminated_s"),
    *("terminated_height_m", "altitude_loss_m", "max_tilt_deg", "spin_rad_s", "tracking_rmse_m", "drift_m"),
    *("touchdown_speed_mps", "touchdown_tilt_deg", "rest_tilt_deg", "moved_after_fault_m"),
    *("tilt_nees", "velocity_nees", "height_nees"),
)
_HEARD = {
    "warned_s": "expect a hard landing",
    "position_lost_s": "position lost",
}


@dataclass(frozen=True)
class Flights:
    campaign: str  # a shipped one's name, or a file
    seed: int
    count: int
    variant: str = BASELINE
    autopilot: str = "builtin"
    keys: Mapping[str, Any] = field(default_factory=dict)

    @property
    def command(self) -> str:
        words = ["campaign", self.campaign, "--seed", str(self.seed)]
        words += ["--compare", self.variant] * (self.variant != BASELINE)
        words += ["--autopilot", self.autopilot] * (self.autopilot != "builtin")
        return f"`{shlex.join([*words, *set_options(self.keys)])}`"

    @property
    def file(self) -> str:
        return str(find_file("campaigns", self.campaign).resolve().relative_to(ROOT))

    def planned(self, seeds: list[int] | None = None) -> dict[str, PlannedFlight]:
        campaign = validate(Campaign, read_yaml(ROOT / self.file), self.file)
        chosen = range(self.seed, self.seed + self.count) if seeds is None else seeds
        return {str(seed): campaign.flight(seed, self.variant, self.keys, self.autopilot) for seed in chosen}

    def named(self, name: str, *reads: str) -> Experiment:
        return Experiment(name, self.command, fly_one, lambda store: self.planned(), (self.file, *reads))

    def where(self, name: str, parent: str, which: str, is_chosen: Callable[[Row], bool]) -> Experiment:
        """On the first `count` seeds whose flights in `parent` were so."""

        def jobs(store: Store) -> dict[str, PlannedFlight]:
            return self.planned([row["seed"] for row in store[parent] if is_chosen(row)][: self.count])

        how = f"{self.command}, on the seeds of `{parent}` that {which}"
        return Experiment(name, how, fly_one, jobs, (self.file,), follows=True)

    def with_twins(self, name: str) -> tuple[Experiment, Experiment]:
        """A flight that ended well with no takeover was neither harmed nor saved, so it needs no twin."""
        twins = replace(self, variant=ALONE).where(
            f"{name}-alone", name, "were taken over or went wrong", needs_twin
        )
        return self.named(name), twins


def needs_twin(row: Row) -> bool:
    return row["takeover_s"] is not None or not ended_well(row)


def fly_one(flight: PlannedFlight) -> Result:
    return row_of(asdict(fly(flight.load(), flight.seed, flight.autopilot)), flight.keys)


def row_of(summary: Row, keys: Mapping[str, Any]) -> Result:
    said = sorted(map(tuple, summary["notices"] + summary["lost_notices"]))
    return (
        {key: summary[key] for key in _FIELDS}
        | {key: keys.get(key) for key in _KEYS}
        | {key: next((t_s for t_s, line in said if words in line), None) for key, words in _HEARD.items()}
        | {"fault_ended_s": next((fault.get("ended_s") for fault in summary["faults"]), None)}
    )
