"""The few numbers that say what a vehicle can do, each with a standard deviation: `vehicle.json`."""

import json
import math
from dataclasses import replace

from companion.config import CompanionConfig
from companion.preflight.fitness import thrust_margin
from companion.setup.guesses import Draft

_SPIN_SIGMA = 0.1  # of the thrust that a spin and the battery's sag take, which no four-rotor flight shows


def figures_text(draft: Draft) -> str:
    vehicle, numbers = draft.vehicle(), draft.numbers
    thrust, margin = numbers["max_thrust_n"], _margin(draft)
    # Thrust is found as a multiple of the weight, so the scale's error counts only in newtons.
    by_spin = (_margin_change(draft, key) for key in ("torque_per_thrust_m", "yaw_damping_nms", "inertia_x"))
    figures = {
        "max_thrust_n": (thrust.value, math.hypot(thrust.sigma, numbers["mass_kg"].sigma)),
        "roll_inertia_kg_m2": (vehicle.inertia_kg_m2[0], numbers["inertia_x"].sigma),
        "thrust_to_weight": (4.0 * thrust.value / vehicle.weight_n, thrust.sigma),
        "thrust_margin": (margin, math.hypot(thrust.sigma, _SPIN_SIGMA, *by_spin)),
    }
    rows = {key: {"value": value, "deviation": value * sigma} for key, (value, sigma) in figures.items()}
    return json.dumps({"version": 1, **rows}, indent=2) + "\n"


def _margin(draft: Draft) -> float:
    return thrust_margin(CompanionConfig(vehicle=draft.vehicle()))


def _margin_change(draft: Draft, key: str) -> float:
    """As a share, for one deviation of that number."""
    number = draft.numbers[key]
    low, high = (
        _margin(
            replace(
                draft, numbers=draft.numbers | {key: replace(number, value=number.value * math.exp(step))}
            )
        )
        for step in (-number.sigma, number.sigma)
    )
    return abs(high - low) / (high + low + 1e-9)
