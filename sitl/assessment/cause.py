"""Why a verdict is not "lands": the vehicle, what is not known of it, or too few flights."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import fisher_exact

from companion.config import CompanionConfig
from companion.preflight.capacity import capacity
from companion.preflight.fitness import thrust_margin
from sitl.assessment.claims import CONFIDENCE, Claim
from sitl.assessment.envelope import Envelope
from sitl.assessment.evidence import failures_in, landed, landings
from sitl.assessment.flights import deviations, scaled
from sitl.campaigns.batch import Result

HOW_TO_MEASURE = {
    "mass_kg": "weigh the vehicle as it takes off",
    "max_thrust_n": "measure one motor's pull at full throttle, on a thrust stand",
    "torque_per_thrust_m": "measure one motor's torque and thrust together, on a thrust stand",
    "inertia_kg_m2": "time its swings on two strings, or log 30 s of brisk sticks for spinhold init",
    "rotor_lag_s": "time a motor's step on a thrust stand, or log 30 s of brisk sticks for spinhold init",
    "rotor_momentum_nms": "weigh a propeller and a motor's bell, and read the motor's top speed",
    "yaw_damping_nms": "log a flight back and forth at 5 m/s, with GPS, for spinhold init",
}
_TELLING = 2.0  # standard errors, by which the crashes' draws must differ from the landings'


@dataclass(frozen=True)
class Cause:
    kind: Literal["none", "knowledge", "vehicle", "flights"]
    text: str = ""
    remedy: str = "see the crashes"  # completes "On 3 of the stretches, ..."
    measure: str | None = None  # the key of the vehicle's file that would settle most


def find_cause(
    config: CompanionConfig, found: Envelope, rows: list[Result], as_filed: list[Result], payload_kg: float
) -> Cause:
    """`as_filed` are the first of the same failures, on a vehicle that is just as its file says."""
    if found.verdict == "lands":
        return Cause("none")
    filed = landings(as_filed) if config.vehicle.uncertainty else found.lands
    twin = f"With every number just as in its file, {filed} land. " if as_filed else ""
    if filed.holds() is False:
        remedy = _remedy(config, found, payload_kg)
        return Cause("vehicle", f"{twin}The limit is the vehicle's own: {remedy}.", remedy)
    more = Cause(
        "flights", f"{twin}Too few were flown to tell. Run it again, or with more --minutes or --flights."
    )
    if not config.vehicle.uncertainty or found.landed == found.flights:
        return more
    key = _most_telling(config, failures_in(rows))
    measure = f"{HOW_TO_MEASURE[key]}. Then put {key} in the file, and lower its uncertainty"
    if _is_better(filed, found.lands):
        text = f"{twin}So the trouble is what is not known of it. To settle most, {measure}."
        return Cause("knowledge", text, f"measure {key} and assess again", key)
    return Cause("flights", f"{more.text} The measurement that would help most: {measure}.", measure=key)


def _is_better(one: Claim, other: Claim) -> bool:
    table = [[claim.count, claim.total - claim.count] for claim in (one, other)]
    return bool(one.holds() or fisher_exact(table, alternative="greater").pvalue < 1.0 - CONFIDENCE)


def _remedy(config: CompanionConfig, found: Envelope, payload_kg: float) -> str:
    if (band := found.protected) and band.least_safe_height_m:
        height_m = math.ceil(band.least_safe_height_m)
        return f"fly at {height_m} m or higher, and at {band.fastest_mps:g} m/s or less"
    if (excess_kg := payload_kg - capacity(config).payload_kg) > 0.0:
        return f"lighten it by about {excess_kg:.2g} kg, or fit stronger motors"
    return "fly higher or slower, and see the crashes"


def _most_telling(config: CompanionConfig, rows: list[Result]) -> str:
    """The number whose error goes most with the crashes, or else the one that moves the margin most."""
    vehicle, crashed = config.vehicle, np.array([not landed(row) for row in rows], float)
    sigmas = dict[str, float](vehicle.uncertainty.items())
    drawn, scores = [deviations(vehicle, row["seed"]) for row in rows], dict[str, float]()
    for key in sigmas if crashed.std() else ():
        errors = sigmas[key] * np.array([each[key] for each in drawn])
        links = [abs(np.corrcoef(crashed, each)[0, 1]) for each in (errors, np.abs(errors)) if each.std()]
        scores[key] = max(links, default=0.0) * math.sqrt(len(rows))
    if scores and max(scores.values()) > _TELLING:
        return max(scores, key=scores.__getitem__)

    def swing(key: str) -> float:
        ends = (scaled(vehicle, {key: math.exp(sign * sigmas[key])}) for sign in (-1.0, 1.0))
        return float(np.ptp([thrust_margin(config.model_copy(update={"vehicle": each})) for each in ends]))

    return max(sigmas, key=swing)
