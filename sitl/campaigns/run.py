"""Flies a campaign, and writes its results."""

import dataclasses
import hashlib
import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from companion.config.plugin_classes import plugin_classes
from sitl.campaigns.batch import JOURNAL, Result, run_batch
from sitl.campaigns.files import BASELINE, Campaign, PlannedFlight
from sitl.campaigns.report import REPORT, CampaignResult, write_results
from sitl.flight import fly
from sitl.scenario import Scenario
from spinhold.errors import InputError
from spinhold.fingerprint import code_fingerprint
from spinhold.folder_lock import locked
from spinhold.settings import find_file, read_yaml, validate


def run_campaign(
    name_or_file: str,
    out: Path,
    flights: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    autopilot: str = "builtin",
    variants: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> CampaignResult:
    """Fly the campaign, and each of `variants` on the same seeds. Flights already in `out` are kept."""
    path = find_file("campaigns", name_or_file)
    options = {key: value for key, value in {"flights": flights, "seed": seed}.items() if value is not None}
    campaign = validate(Campaign, read_yaml(path) | options, path)
    overrides = dict(overrides or {})
    planned = _plan(campaign, path, [*campaign.compare, *variants], overrides, autopilot)
    if (out / REPORT).exists() and not (out / JOURNAL).exists():
        raise InputError(f"{out}: holds a report that is not a campaign's; choose a new folder")

    unused = {
        key: {"keys"} for key, draw in campaign.draws.items() if not draw.keys
    }  # as older journals have it
    identity = {
        "campaign": campaign.model_dump(include={"scenario", "draws", "variants"}, exclude={"draws": unused}),
        "--autopilot": autopilot,
        "--set": overrides,
    } | ({"base": campaign.base} if campaign.base else {})
    with locked(out):
        summaries = run_batch(_fly, planned, out, identity, workers, scheduler)
        rows = [_row(flight, summaries[name]) for name, flight in planned.items()]
        result = CampaignResult(path.stem, _notes(campaign, autopilot, planned, summaries), rows)
        write_results(result, out)
    return result


def _notes(
    campaign: Campaign, autopilot: str, planned: Mapping[str, PlannedFlight], summaries: Mapping[str, Result]
) -> list[str]:
    notes = [campaign.description] if campaign.description else []
    notes.append(f"Seeds {campaign.seed} to {campaign.seed + campaign.flights - 1}, autopilot {autopilot}.")
    flown = ((summaries[name].get("code"), flight) for name, flight in planned.items())
    if stale := sum(code not in (None, _fingerprint(flight.load())) for code, flight in flown):
        notes.append(f"{stale} of these flights had other code or files. Use a new folder to fly them again.")
    return notes


def _plan(
    campaign: Campaign, path: Path, variants: Sequence[str], overrides: Mapping[str, Any], autopilot: str
) -> dict[str, PlannedFlight]:
    """Every flight by its name in the journal. A bad key is refused here, before anything flies."""
    for variant in variants:
        if variant not in campaign.all_variants:
            raise InputError(f"{path}: no variant {variant}; there are {', '.join(campaign.all_variants)}")
    planned = {}
    for variant in dict.fromkeys([BASELINE, *variants]):
        for seed in range(campaign.seed, campaign.seed + campaign.flights):
            flight = planned[f"{variant}/{seed}"] = campaign.flight(seed, variant, overrides, autopilot)
            try:
                flight.load()
            except InputError as error:
                cause = str(error).removeprefix("--set: ")
                raise InputError(f"{path}: flight {variant}/{seed}: {cause}") from None
    return planned


def _fly(flight: PlannedFlight) -> Result:
    scenario = flight.load()
    code = _fingerprint(scenario)
    return dataclasses.asdict(fly(scenario, flight.seed, flight.autopilot)) | {"code": code}


def _fingerprint(scenario: Scenario) -> str:
    """Of the code, of what the scenario's files hold, and of each plugin's module."""
    texture = Path(scenario.keys.ground.texture)
    digest = hashlib.sha256(texture.read_bytes() if texture.is_file() else b"")
    digest.update(f"{code_fingerprint()}{scenario.config.model_dump_json()}{scenario.plan}".encode())
    digest.update(f"{scenario.other_vehicle}{scenario.other_camera}{scenario.px4_params}".encode())
    for kind in plugin_classes(scenario.config.plugins).values():
        digest.update(Path(inspect.getfile(kind)).read_bytes())
    return digest.hexdigest()[:12]


def _row(flight: PlannedFlight, summary: Result) -> Result:
    head = {"variant": flight.variant, "seed": flight.seed, "autopilot": flight.autopilot, "outcome": "error"}
    keys = {key: value for key, value in flight.keys.items() if key not in summary}
    return head | summary | keys | {"command": flight.command}
