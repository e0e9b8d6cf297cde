"""Gives a vehicle back to the autopilot, but only after its idle rotor has proved that it pushes."""

from enum import Enum, auto

from companion.results import Estimate
from spinhold.rotations import norm, tilt_rad

_PROBE_S, _RAMP_S = 1.2, 0.5
_PROBE_WEIGHTS = 0.06
_CALM_S, _GIVE_UP_S = 0.5, 12.0
_MISSING_IN_PROBE, _MISSING_UNDER_LOAD = 0.35, 1.5  # the thrust that a working rotor may lack, in probes


class Progress(Enum):
    PROBING = auto()
    REFUSED = auto()  # the rotor does not push
    UNSETTLED = auto()  # it does, but the vehicle does not come to rest
    DISORIENTED = auto()  # it does, but the autopilot's tilt stays wrong
    STOPPING = auto()
    DONE = auto()


class HandBack:
    def __init__(self, weight_n: float, surplus_n: float) -> None:
        """`surplus_n` is the thrust at the idle rotor that the controller's model misses."""
        self.progress = Progress.PROBING
        self.probe_n = 0.0
        self._full_probe_n = _PROBE_WEIGHTS * weight_n
        self._baseline_n = self._surplus_n = surplus_n
        self._elapsed_s = self._calm_s = 0.0

    def update(self, estimate: Estimate, surplus_n: float, tilts_agree: bool, dt_s: float) -> Progress:
        self._elapsed_s += dt_s
        if self.progress is Progress.PROBING:
            self.probe_n = self._full_probe_n * min(1.0, self._elapsed_s / _RAMP_S)
            self._surplus_n += (surplus_n - self._surplus_n) * dt_s / 0.2
            if self._elapsed_s > _PROBE_S:
                works = self._baseline_n - self._surplus_n < _MISSING_IN_PROBE * self._full_probe_n
                self.progress = Progress.STOPPING if works else Progress.REFUSED
        elif self._baseline_n - surplus_n > _MISSING_UNDER_LOAD * self._full_probe_n:
            self.progress = Progress.REFUSED
        elif self._elapsed_s > _GIVE_UP_S:
            self.progress = Progress.UNSETTLED if tilts_agree else Progress.DISORIENTED
        else:
            calm = norm(estimate.rate_rad_s) < 1.0 and tilt_rad(estimate.world_from_body) < 0.35
            self._calm_s = self._calm_s + dt_s if calm and tilts_agree else max(0.0, self._calm_s - dt_s)
            if self._calm_s > _CALM_S:
                self.progress = Progress.DONE
        return self.progress
