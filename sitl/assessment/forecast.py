"""What a rotor's loss would come to on each stretch of a mission. It applies the envelope."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from rich.console import Console
from rich.progress import track

from companion.config import CompanionConfig
from companion.preflight.capacity import with_payload
from companion.preflight.fitness import hovers
from mavlink_bridge.plans.plan import Plan
from sitl.assessment.claims import Claim
from sitl.assessment.conditions import SIMULATED_M, can_be_flown
from sitl.assessment.envelope import Envelope
from sitl.assessment.evidence import SPEEDS_MPS
from sitl.assessment.journeys import Ways
from sitl.assessment.stretches import CRUISE_MPS, Stretch, cut, place
from spinhold.geodesy import Origin
from spinhold.rotations import Array
from spinhold.samples import Route

__all__ = ["Forecast", "Stretch", "forecast"]

GPS_M = 4.0  # by which a real place can differ from the planned one
_UNFLOWN_STOP_M, _UNTOLD_HEIGHT_M = 20.0, 30.0
_CIRCLE = np.array(
    [[math.cos(a), math.sin(a)] for a in np.linspace(0.0, 2.0 * math.pi, 16, endpoint=False)]
) / math.cos(math.pi / 16)


@dataclass
class Forecast:
    origin: Origin
    route: Route
    stretches: list[Stretch]
    notes: list[str]


def forecast(
    config: CompanionConfig,
    found: Envelope,
    plan: Plan,
    endurance_s: float,
    cruise_mps: float = CRUISE_MPS,
    payload_kg: float = 0.0,
) -> Forecast:
    (route, origin), stretches = place(plan), list(cut(plan, cruise_mps, payload_kg))
    if not stretches:
        return Forecast(origin, route, [], ["The plan has no positions, so there is no stretch to forecast."])
    judge = _Judge(
        with_payload(config, payload_kg), found, Ways(config.guidance.policy, route, origin), endurance_s
    )
    console = Console(stderr=True)
    for stretch in track(
        stretches, "forecast", console=console, transient=True, disable=not console.is_terminal
    ):
        judge.landing(stretch)
        judge.footprint(stretch)
    notes = [
        *_footprint_notes(found, stretches),
        f"The ground is taken as level, and the speed as {cruise_mps:g} m/s unless the plan sets one.",
        f"The battery is taken as full at take-off, and good for {endurance_s / 60:g} minutes.",
        "Take-off and landing pass through heights that are not safe.",
    ]
    if any(stretch.destination != "on the spot" for stretch in stretches):
        notes.append(
            "The flights went only a short way on three rotors. A longer one adds a risk that is not known."
        )
    if unknown := sum(math.isnan(stretch.height_m) for stretch in stretches):
        notes.append(
            f"{unknown} stretches have no height above home, as in a terrain frame, so they are not known."
        )
    return Forecast(origin, route, stretches, notes)


def _footprint_notes(found: Envelope, stretches: list[Stretch]) -> Iterator[str]:
    guesses, share = sum(not stretch.was_flown for stretch in stretches), math.floor(100 * found.within.low())
    if guesses < len(stretches):
        yield f"Where it was flown, the footprints hold at least {share} % of outcomes, crashes too."
    if guesses:
        yield f"{guesses} of the stretches are beyond what was flown, so their footprints are guesses."


class _Judge:
    def __init__(self, config: CompanionConfig, found: Envelope, ways: Ways, endurance_s: float) -> None:
        self._guidance, self._found, self._ways, self._endurance_s = config.guidance, found, ways, endurance_s
        self._judged = functools.cache(found.evidence.judge)
        # Over that of a hover on four. A rotor's power goes as its thrust to the power of one and a half.
        on_three = max((hover.thrusts_n.clip(0.0) ** 1.5).sum() for hover in hovers(config))
        self._power = float(on_three / (4.0 * (config.vehicle.weight_n / 4.0) ** 1.5))

    def landing(self, stretch: Stretch) -> None:
        """Its worse end decides."""
        ends = [self._judged(point) for point in stretch.ends] or [(None, Claim())]
        rank = {False: 0, None: 1, True: 2}
        stretch.survivable, stretch.lands = min(ends, key=lambda end: (rank[end[0]], end[1].low()))
        stretch.was_flown = bool(stretch.ends) and all(map(self._found.evidence.covers, stretch.ends))
        if not stretch.survivable and stretch.ends:
            stretch.advice.append(self._advice(stretch))

    def footprint(self, stretch: Stretch) -> None:
        """A crash is near the failure wherever the policy leads, so that place is always a part of it."""
        radius_m = self._stop_m(stretch.speed_mps) + GPS_M
        recovery = _around([stretch.start_m, stretch.end_m], radius_m)
        outline = np.linspace(recovery, np.roll(recovery, 1, axis=0), 8).reshape(-1, 2)
        inside = np.linspace(stretch.start_m, stretch.end_m, 6)
        stretch.crosses_fence = not all(map(self._ways.fence.allows, [*outline, *inside]))
        if stretch.crosses_fence:
            stretch.advice.append("fly slower, or further from the fence")
        stretch.footprints_m = [recovery]
        height_m = stretch.height_m if stretch.ends else _UNTOLD_HEIGHT_M
        starts_m = (np.append(end_m, -height_m) for end_m in (stretch.start_m, stretch.end_m))
        ways = [way for at_m in starts_m if (way := self._ways.from_place(at_m, stretch.item))]
        stretch.destination = ways[0].name if ways else stretch.destination
        ends_m = {way.end_m for way in ways}
        stretch.footprints_m[:0] = [_around([np.array(end_m)], radius_m) for end_m in ends_m]
        if not self._battery_lasts(stretch, height_m, 0.0):
            stretch.battery_reaches = False
            stretch.advice.append("shorten the mission, as the battery is spent")
        elif ways and not self._battery_lasts(stretch, height_m, max(way.length_m for way in ways)):
            stretch.battery_reaches = False
            stretch.advice.append("add a rally point near here, and use the policy rally")

    def _battery_lasts(self, stretch: Stretch, height_m: float, way_m: float) -> bool:
        guidance = self._guidance
        needed_s = way_m / guidance.cruise_mps + height_m / guidance.descent_mps
        return (
            stretch.elapsed_s + self._power * needed_s
        ) / self._endurance_s < 1.0 - guidance.battery_reserve

    def _advice(self, stretch: Stretch) -> str:
        band, slower = self._found.at(stretch.speed_mps), self._found.protected
        if not all(map(can_be_flown, stretch.ends)):
            return "keep within what can be simulated: {:g}-{:g} m, and {:g} m/s".format(
                *SIMULATED_M, SPEEDS_MPS[-1]
            )
        if band and band.least_safe_height_m and stretch.height_m < band.least_safe_height_m:
            return f"fly higher, at {math.ceil(band.least_safe_height_m)} m or more"
        if stretch.survivable is None:
            return "assess more flights"
        if slower and slower.speed_mps < stretch.speed_mps:
            return f"fly slower, at {slower.fastest_mps:g} m/s or less"
        return self._found.remedy

    def _stop_m(self, speed_mps: float) -> float:
        """Beyond what was flown, it is guessed to grow with the square of the speed."""
        flown = [band for band in self._found.bands if band.stopping_distance_m is not None]
        if not flown:
            return _UNFLOWN_STOP_M
        band = next((band for band in flown if speed_mps <= band.speed_mps), flown[-1])
        beyond = max(speed_mps / max(band.fastest_mps or band.speed_mps, 1.0), 1.0)
        return (band.stopping_distance_m or 0.0) * beyond**2


def _around(points_m: list[Array], radius_m: float) -> Array:
    ring = np.vstack([point_m + radius_m * _CIRCLE for point_m in points_m])
    return ring[cv2.convexHull(ring.astype(np.float32), returnPoints=False).ravel().astype(int)]
