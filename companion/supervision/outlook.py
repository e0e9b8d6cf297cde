"""Tells the operator, as early as it can and once each, that the landing will not be a soft one."""

import math

from companion.control.law import Setpoint
from companion.events import Journal, Kind
from companion.model.relaxed_hover import SHORT_MARGIN
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from spinhold.rotations import GRAVITY_MPS2

_SHORT_FOR_S = 0.5
_FALLING_MPS, _FALLS_FOR_S = 1.5, 0.4  # faster than it should
_BRAKING_SHARE = 0.7  # of the spare thrust, that is left in a fall through the rotors' wash
_DRIFTING_MPS, _GAINS_MPS, _DRIFTS_FOR_S = 1.5, 0.5, 3.0


def braking_mps2(margin: float) -> float:
    """How fast a vehicle with this thrust margin can slow a fall."""
    return _BRAKING_SHARE * GRAVITY_MPS2 * (margin - 1.0)


class Outlook:
    def __init__(self, model: VehicleModel, journal: Journal) -> None:
        self._model, self._journal = model, journal
        self._short_s = self._falling_s = self._drifting_s = self._drift_mps = 0.0
        self._told: set[Kind] = set()

    @property
    def is_short_of_thrust(self) -> bool:
        return self._short_s > _SHORT_FOR_S

    def watch_thrust(self, motor: int, dt_s: float) -> None:
        margin, rotors = self._model.margin, self._model.rotors
        self._short_s = self._short_s + dt_s if margin < SHORT_MARGIN else 0.0
        if not self.is_short_of_thrust or (rotors.second and not margin):  # that has been said
            return
        if rotors.use(motor) is Use.LEVEL and not margin:
            self._tell(Kind.STUCK_HIGH, margin, motor)
        else:
            self._tell(Kind.HARD_LANDING if margin < 1.0 else Kind.FIRM_LANDING, margin)

    def watch_motion(self, estimate: Estimate, setpoint: Setpoint, has_recovered: bool, dt_s: float) -> None:
        north_mps, east_mps, down_mps = (estimate.velocity_mps - setpoint.velocity_mps).tolist()
        sink_mps, margin = estimate.velocity_mps.item(2), self._model.margin
        stoppable_m2ps2 = 2.0 * braking_mps2(margin) * estimate.height_m
        falls = down_mps > _FALLING_MPS and sink_mps**2 > stoppable_m2ps2 + _FALLING_MPS**2
        self._falling_s = self._falling_s + dt_s if falls and estimate.vertical_valid and margin else 0.0
        if self._falling_s > _FALLS_FOR_S and Kind.HARD_LANDING not in self._told:
            self._tell(Kind.FALLING, sink_mps)

        drift_mps = math.hypot(north_mps, east_mps) if has_recovered and estimate.horizontal_valid else 0.0
        self._drifting_s += dt_s
        if drift_mps < max(_DRIFTING_MPS, self._drift_mps - _GAINS_MPS):  # it is holding, or braking
            self._drifting_s, self._drift_mps = 0.0, drift_mps
        self._drift_mps = max(self._drift_mps, drift_mps)
        if self._drifting_s > _DRIFTS_FOR_S:
            self._tell(Kind.DRIFTING, drift_mps)

    def _tell(self, kind: Kind, value: float, motor: int = 0) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._journal.note(kind, motor, value)
