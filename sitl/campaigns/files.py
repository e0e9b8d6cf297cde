"""A campaign's file, and the flights that it stands for."""

import re
import shlex
import zlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import yaml
from pydantic import BaseModel, Field, JsonValue, model_validator

from sitl.scenario import Scenario, load_scenario
from spinhold.settings import Settings

MAX_FLIGHTS = 100_000
BASELINE = "default"  # the campaign with no variant applied
ALONE = "autopilot-alone"
_COMMON_VARIANTS: dict[str, dict[str, JsonValue]] = {
    BASELINE: {},
    "paper-law": {"companion.control.law": "paper"},
    ALONE: {"companion_on": False},
}


class Draw(BaseModel):
    """Not a `Settings`, which would refuse a choice between true and false."""

    model_config = Settings.model_config
    uniform: tuple[float, float] | None = None
    choice: tuple[JsonValue, ...] = ()
    keys: tuple[dict[str, JsonValue], ...] = ()  # sets of scenario keys, of which one is chosen

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        if bool(self.uniform) + bool(self.choice) + bool(self.keys) != 1:
            raise ValueError(
                "give either `uniform: [low, high]` or `choice: [a, b, ...]` or `keys: [{...}, ...]`"
            )
        if self.uniform and not 0 <= self.uniform[1] - self.uniform[0] < np.inf:
            raise ValueError("uniform: expected [low, high]")
        return self

    def value(self, seed: int, key: str) -> Any:
        """Depends on nothing else, so adding a draw or a flight changes no other."""
        rng = np.random.default_rng([seed, zlib.crc32(key.encode())])
        if self.uniform:
            return float(np.clip(float(f"{rng.uniform(*self.uniform):.4g}"), *self.uniform))
        options = self.choice or self.keys
        return options[rng.integers(len(options))]


class Campaign(Settings):
    version: Literal[1] = 1
    description: str = ""
    flights: int = Field(20, ge=1, le=MAX_FLIGHTS)
    seed: int = Field(1000, ge=0)  # of the first flight; the others count up from it
    base: str | None = None  # a scenario, shipped or a file, that the keys below change
    scenario: dict[str, JsonValue] = Field(default_factory=dict)
    draws: dict[str, Draw] = Field(default_factory=dict)
    variants: dict[str, dict[str, JsonValue]] = Field(default_factory=dict)
    compare: tuple[str, ...] = ()  # variants that are always flown

    @model_validator(mode="after")
    def _sets_each_key_once(self) -> Self:
        if both := sorted(_dotted(self.scenario).keys() & self.draws.keys()):
            raise ValueError(f"{both[0]}: both fixed in scenario and drawn in draws")
        if BASELINE in self.variants:
            raise ValueError(f"variants.{BASELINE}: that name is the campaign's own")
        return self

    @property
    def all_variants(self) -> dict[str, dict[str, JsonValue]]:
        return _COMMON_VARIANTS | self.variants

    def flight(
        self, seed: int, variant: str, overrides: Mapping[str, Any], autopilot: str
    ) -> "PlannedFlight":
        drawn: dict[str, Any] = {}
        for key, draw in self.draws.items():
            drawn |= draw.value(seed, key) if draw.keys else {key: draw.value(seed, key)}
        keys = (
            _dotted(self.scenario) | _dotted(drawn) | _dotted(overrides) | _dotted(self.all_variants[variant])
        )
        return PlannedFlight(variant, seed, autopilot, _into_faults(keys), self.base)


@dataclass(frozen=True, slots=True)
class PlannedFlight:
    variant: str
    seed: int
    autopilot: str
    keys: dict[str, Any]  # dotted scenario keys
    base: str | None = None  # the scenario that they change

    def load(self) -> Scenario:
        return load_scenario(self.base, self.keys)

    @property
    def command(self) -> str:
        """Flies this flight again, alone."""
        words = ["spinhold-sitl", "fly", *filter(None, [self.base])]
        words += "--seed", str(self.seed), "--autopilot", self.autopilot
        return shlex.join([*words, *set_options(self.keys)])


def set_options(keys: Mapping[str, Any]) -> list[str]:
    """The words that give these scenario keys on a command line."""
    words = []
    for key, value in keys.items():
        text = yaml.safe_dump(value, default_flow_style=True, width=np.inf).removesuffix("...\n").strip()
        words += ["--set", f"{key}={text}"]
    return words


def _into_faults(keys: dict[str, Any]) -> dict[str, Any]:
    """A key such as `faults.0.hz` goes into that entry of the list, if there is one."""
    faults, rest = deepcopy(keys.get("faults")), {}
    for key, value in keys.items():
        match = re.fullmatch(r"faults\.(\d+)\.(\w+)", key)
        if (
            match
            and isinstance(faults, list)
            and int(match[1]) < len(faults)
            and isinstance(faults[int(match[1])], dict)
        ):
            faults[int(match[1])][match[2]] = value
        else:
            rest[key] = faults if key == "faults" else value
    return rest


def _dotted(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat
