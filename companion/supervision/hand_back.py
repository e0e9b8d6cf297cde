"""What a hand-back must see: that the idle rotor pushes, and that the vehicle comes to rest."""

from companion.results import Estimate
from companion.supervision.states import Trigger
from spinhold.rotations import norm, tilt_rad

_PROBE_S, _RAMP_S = 1.2, 0.5
_PROBE_WEIGHTS = 0.06
_CALM_S, _STEADY_S = 0.5, 0.1
_STEADY_RAD_S, _STEADY_RAD, _STEADY_SINK_MPS = 2.0, 0.6, 1.5
_MISSING_IN_PROBE, _MISSING_UNDER_LOAD = 0.35, 1.5  # the thrust that a working rotor may lack, in probes


class HandBack:
    """Each `surplus_n` is the thrust at the idle rotor that the controller's model misses."""

    def __init__(self, weight_n: float, surplus_n: float) -> None:
        self.probe_n = 0.0
        self._full_probe_n = _PROBE_WEIGHTS * weight_n
        self._baseline_n = self._surplus_n = surplus_n
        self._probed_s = self._calm_s = 0.0

    def probe(self, surplus_n: float, dt_s: float) -> Trigger | None:
        self._probed_s += dt_s
        self.probe_n = self._full_probe_n * min(1.0, self._probed_s / _RAMP_S)
        self._surplus_n += (surplus_n - self._surplus_n) * dt_s / 0.2
        if self._probed_s <= _PROBE_S:
            return None
        works = self._baseline_n - self._surplus_n < _MISSING_IN_PROBE * self._full_probe_n
        return Trigger.MOTOR_WORKS if works else Trigger.MOTOR_DEAD

    def stop_spin(
        self, estimate: Estimate, surplus_n: float, tilts_agree: bool, dt_s: float
    ) -> Trigger | None:
        if self._baseline_n - surplus_n > _MISSING_UNDER_LOAD * self._full_probe_n:
            return Trigger.MOTOR_DEAD
        calm = norm(estimate.rate_rad_s) < 1.0 and tilt_rad(estimate.world_from_body) < 0.35
        self._calm_s = self._calm_s + dt_s if calm and tilts_agree else max(0.0, self._calm_s - dt_s)
        return Trigger.CALM if self._calm_s > _CALM_S else None

    def steady(self, estimate: Estimate, tilts_agree: bool, dt_s: float) -> Trigger | None:
        """With a rotor that has proved itself at work, it is enough that the autopilot could fly on."""
        steady = (
            norm(estimate.rate_rad_s * (1.0, 1.0, 0.6)) < _STEADY_RAD_S
            and tilt_rad(estimate.world_from_body) < _STEADY_RAD
            and estimate.velocity_mps.item(2) < _STEADY_SINK_MPS
        )
        self._calm_s = self._calm_s + dt_s if steady and tilts_agree else max(0.0, self._calm_s - dt_s)
        return Trigger.CALM if self._calm_s > _STEADY_S else None
