"""What a rescue is weighed against: the same failures with no companion, and healthy flight with one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sitl.assessment.budget import Allowance
from sitl.assessment.claims import Claim
from sitl.assessment.evidence import went_wrong
from sitl.assessment.flights import ON_GPS, Flyer, Trial
from sitl.campaigns.batch import Result
from sitl.campaigns.files import BASELINE, Campaign
from spinhold.settings import find_file, read_yaml, validate

_ALONE, _MISSIONS = 30, 30
_FIRST = 30_000  # its seeds are not the other parts'
_OFF = {"companion_on": False}
_THE_OWNERS = "vehicle", "thrust_to_weight"  # of the campaign's keys


@dataclass(frozen=True)
class Everyday:
    rows: list[Result]
    twins: list[Result]  # of those that went wrong, with the companion off

    @property
    def airborne_h(self) -> float:
        return sum(row["airborne_s"] for row in self._flown) / 3600.0

    @property
    def taken_over(self) -> Claim:
        return Claim.of(row["takeover_s"] is not None for row in self._flown)

    @property
    def harmed(self) -> Claim:
        """It went wrong, and its twin did not."""
        spared = {twin["seed"] for twin in self.twins if "error" not in twin and not went_wrong(twin)}
        return Claim.of(row["seed"] in spared for row in self._flown)

    @property
    def went_wrong(self) -> list[Result]:
        return list(filter(went_wrong, self._flown))

    @property
    def _flown(self) -> list[Result]:
        return [row for row in self.rows if "error" not in row]


def fly_alone(flyer: Flyer, trials: Sequence[Trial], time: Allowance) -> list[Result]:
    """The first of these failures, with the autopilot alone."""
    alone = (replace(each, keys=each.keys | ON_GPS | _OFF, part="alone") for each in trials[:_ALONE])
    return flyer.fly(alone, time.until())


def fly_everyday(flyer: Flyer, payload_kg: float, time: Allowance) -> Everyday:
    """The missions of the campaign `everyday`, with this vehicle."""
    path = find_file("campaigns", "everyday")
    campaign, trials = validate(Campaign, read_yaml(path), path), {}
    for seed in range(flyer.seed + _FIRST, flyer.seed + _FIRST + time.budget.most(_MISSIONS)):
        drawn = campaign.flight(seed, BASELINE, {}, "builtin").keys
        keys = {key: value for key, value in drawn.items() if key not in _THE_OWNERS}
        trials[seed] = Trial(flyer.config, seed, keys, payload_kg, part="everyday")
    found = Everyday(flyer.fly(trials.values(), time.until()), [])
    twins = (replace(trials[row["seed"]], keys=trials[row["seed"]].keys | _OFF) for row in found.went_wrong)
    return replace(found, twins=flyer.fly(twins))
