"""What a vehicle can do, in an owner's terms. `init`, `check` and `assess` all give it from here."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from companion.config import CompanionConfig
from companion.model.vehicle import Vehicle
from companion.preflight.fitness import MIN_THRUST_MARGIN, SURE_THRUST_MARGIN, thrust_margin
from companion.preflight.records import Flown
from spinhold.thrust_curve import output_of_thrust

_PAYLOADS = -0.8, 4.0  # times the vehicle's mass
_LEAST_M, _HIGHEST_M, _QUICK_LAG_S = 2.0, 30.0, 0.03


@dataclass(frozen=True)
class Capacity:
    """From the vehicle's file alone."""

    thrust_to_weight: float
    hover_throttle: float  # the motors' output, from 0 to 1
    thrust_margin: float
    payload_kg: float  # that leaves a sure margin with one deviation less thrust; negative if too heavy
    lowest_height_m: float | None  # None if no height is likely to be enough


def capacity(config: CompanionConfig) -> Capacity:
    vehicle = config.vehicle
    margin, allowance = thrust_margin(config), 1.0 + vehicle.uncertainty.get("max_thrust_n", 0.0)
    return Capacity(
        round(thrust_to_weight(vehicle), 2),
        round(hover_throttle(vehicle), 2),
        round(margin, 2),
        payload_for_kg(config, SURE_THRUST_MARGIN * allowance),
        _lowest_height_m(margin / allowance, vehicle.rotor_lag_s),
    )


def owners_terms(config: CompanionConfig, flown: Flown | None = None) -> list[tuple[str, str]]:
    """Labels and their values. What an assessment has flown takes the place of an estimate."""
    found = capacity(config)
    load, height = _as_flown(flown) if flown and flown.verdict else _as_estimated(found, config.vehicle)
    return [
        ("thrust-to-weight ratio", f"{found.thrust_to_weight:.2f}"),
        ("hover throttle", f"{found.hover_throttle:.0%}"),
        ("heaviest load that still lands", load),
        ("lowest protected height", height),
    ]


def thrust_to_weight(vehicle: Vehicle) -> float:
    return 4.0 * vehicle.max_thrust_n / vehicle.weight_n


def hover_throttle(vehicle: Vehicle) -> float:
    share = min(1.0 / thrust_to_weight(vehicle), 1.0)
    return float(output_of_thrust(np.array([share]), vehicle.thrust_curve).item())


def with_payload(config: CompanionConfig, payload_kg: float) -> CompanionConfig:
    vehicle = config.vehicle.model_copy(update={"mass_kg": config.vehicle.mass_kg + payload_kg})
    return config.model_copy(update={"vehicle": vehicle})


def payload_for_kg(config: CompanionConfig, margin: float) -> float:
    """The most that leaves that margin."""

    def spare(payload_kg: float) -> float:
        return thrust_margin(with_payload(config, payload_kg)) - margin

    least_kg, most_kg = (share * config.vehicle.mass_kg for share in _PAYLOADS)
    if spare(least_kg) * spare(most_kg) < 0.0:
        return math.floor(100.0 * brentq(spare, least_kg, most_kg, xtol=1e-3)) / 100.0
    return round(most_kg if spare(most_kg) >= 0.0 else least_kg, 2)


def _as_estimated(found: Capacity, vehicle: Vehicle) -> tuple[str, str]:
    sigma = vehicle.uncertainty.get("max_thrust_n")
    how = "by estimate" + (f", with the thrust known only to {sigma:.0%}" if sigma else "")
    height = f"about {found.lowest_height_m:g} m" if found.lowest_height_m else f"none up to {_HIGHEST_M:g} m"
    return f"about {_load(found.payload_kg)}, {how}", f"{height}, {how}"


def _as_flown(flown: Flown) -> tuple[str, str]:
    """An estimate would claim more than the flights did, so none fills a gap."""
    limits = f"at up to {flown.up_to_mps:g} m/s, in {flown.wind_mps:g} m/s of simulated wind"
    return (
        "not known, as none surely landed"
        if flown.payload_kg is None
        else f"{_load(flown.payload_kg)}, from {flown.payload_from_m:g} m {limits}",
        "not known, as none was surely safe"
        if flown.lowest_height_m is None
        else f"{flown.lowest_height_m:g} m, {limits}",
    )


def _load(payload_kg: float) -> str:
    return f"{abs(payload_kg):g} kg {'more' if payload_kg >= 0.0 else 'less'} than its file's mass"


def _lowest_height_m(margin: float, rotor_lag_s: float) -> float | None:
    """A rule of thumb, fitted to simulated failures of the shipped vehicles: see docs/assessment.md."""
    slowness = max(rotor_lag_s / _QUICK_LAG_S, 1.0)
    height_m = _LEAST_M * (1.0 + slowness / max(margin - MIN_THRUST_MARGIN, 1e-3) ** 2)
    return float(math.ceil(height_m)) if height_m <= _HIGHEST_M else None
