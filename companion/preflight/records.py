"""What earlier checks have left on record: a bench test's result, and what an assessment flew."""

import hashlib
import json
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict

from companion.config import CompanionConfig
from companion.model.vehicle import Vehicle
from spinhold.errors import InputError
from spinhold.settings import Settings, validate
from spinhold.textfile import read_json, user_path
from spinhold.whole_files import write_whole

BENCH_FILE, ASSESSMENT_FILE = "bench.json", "assessment.json"
SHAPES_A_FLIGHT = {"vision", "estimation", "control", "detection", "guidance", "plugins"}
LARGEST_BYTES = 200 << 20


class Stored(Settings):
    """Of a file that we wrote. A later release may have added keys."""

    model_config = ConfigDict(extra="ignore")


class BenchTest(Stored):
    version: Literal[1] = 1
    date: date
    vehicle: str  # its digest
    link: str
    passed: bool
    lines: list[str]


class Flown(Stored):
    """What an assessment is sure of. None stands for "not known"."""

    verdict: str = ""
    payload_kg: float | None = None
    payload_from_m: float = 0.0
    lowest_height_m: float | None = None
    up_to_mps: float = 0.0  # the speed and the wind, for both of those
    wind_mps: float = 0.0


class _Assessment(Stored):
    version: Literal[1]
    config_digest: str = ""
    flown: Flown = Flown()


def vehicle_digest(vehicle: Vehicle) -> str:
    return _digest(vehicle.model_dump(mode="json", exclude={"uncertainty"}))


def config_digest(config: CompanionConfig) -> str:
    """Of all that an assessment's flights depend on. Defaults are left out, so that keys can be added."""
    parts: dict[str, Any] = dict.fromkeys(("vehicle", *SHAPES_A_FLIGHT), True) | {
        "camera": {"kind", "calibration"}
    }
    return _digest(config.model_dump(mode="json", include=parts, exclude_defaults=True))


def bench_path(config: CompanionConfig) -> Path:
    return user_path(config.backup_file).with_name(BENCH_FILE)


def keep_bench_test(config: CompanionConfig, passed: bool, lines: list[str]) -> Path:
    path, vehicle = bench_path(config), vehicle_digest(config.vehicle)
    record = BenchTest(date=date.today(), vehicle=vehicle, link=config.link.url, passed=passed, lines=lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, record.model_dump_json(indent=2) + "\n")
    return path


def read_flown(path: Path, config: CompanionConfig) -> Flown:
    """From an assessment's folder or its file."""
    path = path / ASSESSMENT_FILE if path.is_dir() else path
    found = validate(_Assessment, read_json(path, LARGEST_BYTES), path)
    if found.config_digest != config_digest(config):
        raise InputError(f"{path}: is of other numbers, or from an earlier release; assess again")
    return found.flown


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
