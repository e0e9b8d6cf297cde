"""Flies a campaign, and writes its results."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sitl.batch import JOURNAL, Result, run_batch
from sitl.campaign_file import BASELINE, Campaign, PlannedFlight
from sitl.campaign_report import REPORT, CampaignResult, write_results
from sitl.flight import fly
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from spinhold.settings import find_file, read_yaml, shipped_folder, validate

_PACKAGES = ("spinhold", "mavlink_bridge", "companion", "sitl")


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
    planned = _plan(campaign, path, variants, overrides, autopilot)
    if (out / REPORT).exists() and not (out / JOURNAL).exists():
        raise InputError(f"{out}: holds a report that is not a campaign's; choose a new folder")

    identity = {
        "campaign": campaign.model_dump(include={"scenario", "draws", "variants"}),
        "--autopilot": autopilot,
        "--set": overrides,
    }
    code = _code_fingerprint()
    summaries = run_batch(_fly, planned, out, identity, workers, scheduler)
    rows = [_row(flight, summaries[name]) for name, flight in planned.items()]
    notes = [campaign.description] if campaign.description else []
    notes.append(f"Seeds {campaign.seed} to {campaign.seed + campaign.flights - 1}, autopilot {autopilot}.")
    if stale := sum(row.get("code", code) != code for row in rows):
        notes.append(
            f"{stale} of these flights were flown by other code. Use a new folder to fly them again."
        )
    result = CampaignResult(path.stem, notes, rows)
    write_results(result, out)
    return result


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
                load_scenario(None, flight.keys)
            except InputError as error:
                cause = str(error).removeprefix("--set: ")
                raise InputError(f"{path}: flight {variant}/{seed}: {cause}") from None
    return planned


def _fly(flight: PlannedFlight) -> Result:
    code = _code_fingerprint()
    summary = fly(load_scenario(None, flight.keys), flight.seed, flight.autopilot)
    return dataclasses.asdict(summary) | {"code": code}


def _row(flight: PlannedFlight, summary: Result) -> Result:
    head = {"variant": flight.variant, "seed": flight.seed, "autopilot": flight.autopilot, "outcome": "error"}
    keys = {key: value for key, value in flight.keys.items() if key not in summary}
    return head | summary | keys | {"command": flight.command}


@functools.cache
def _code_fingerprint() -> str:
    """Of the source, vehicles and cameras, when this process first asked."""
    files = [
        path for package in _PACKAGES for path in sorted((Path(__file__).parents[1] / package).rglob("*.py"))
    ]
    files += [
        path for kind in ("vehicles", "cameras") for path in sorted(shipped_folder(kind).glob("*.yaml"))
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
