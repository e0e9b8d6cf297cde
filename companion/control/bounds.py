"""What the law may ask of each rotor after a failure, and the steady flight that those bounds allow."""

from dataclasses import replace

import numpy as np

from companion.control.law import AnySetpoint, Takeover
from companion.control.weak_rotor import WeakRotor
from companion.model.relaxed_hover import RelaxedHover, hover_at_lean, level_hover, stuck_hover
from companion.model.rotors import Use
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.rotations import Array
from spinhold.structs import Struct, shared

_CLIMBS_MPS, _CLIMBS_FOR_S = 1.5, 2.0  # faster than it should, a vehicle with a stuck motor is flying away
_LEAST_SINK_MPS, _GIVES_WAY_S = 0.3, 1.0
_ONE_ROTOR_LEAN = 0.55


class Bounds(Struct):
    """For one takeover. The law starts again when a rotor's use changes."""

    weak: WeakRotor
    is_level: bool  # it needs no spin
    second: int
    opposite: int
    _model: VehicleModel
    _motor: int
    _climbing_s: float
    _cannot_sink: bool
    _allowed: float  # of their most thrust, to the three beside a stuck one

    def __init__(self, model: VehicleModel, takeover: Takeover) -> None:
        self.weak = WeakRotor(model, takeover.failed_motor, takeover.weak_health)
        self.is_level = self.weak.use in (Use.FULL, Use.LEVEL)
        self.second = model.rotors.second
        self.working = np.arange(1, 5) != self.second
        self._model, self._motor = model, takeover.failed_motor
        self.opposite = model.opposite(takeover.failed_motor)
        self._allowed = 1.0

    def hover(self) -> RelaxedHover:
        """Its margin is 0 if the vehicle cannot be landed at all."""
        model, motor, thrust_n = self._model, self._motor, self.weak.thrust_n
        if self.weak.use is Use.FULL:
            return level_hover(model.airframe, motor, thrust_n)
        if self.weak.use is Use.LEVEL:
            hover = stuck_hover(model.airframe, motor, thrust_n)
            self._cannot_sink = not hover.margin or self._climbing_s > _CLIMBS_FOR_S
            return replace(hover, margin=0.0) if self._cannot_sink else hover
        if self.second == self.opposite:
            return hover_at_lean(model.airframe, motor, 0.0)
        hover = model.hover(motor, thrust_n)
        if not self.second:
            return hover
        # Two neighbours are lost. Of the other two, the one that drives the spin carries what it can alone.
        thrusts_n = model.airframe.max_thrust_n * (np.arange(1, 5) == model.opposite(self.second))
        toward = hover_at_lean(model.airframe, self.second, 0.0).toward
        return RelaxedHover(_ONE_ROTOR_LEAN, toward, hover.spin_rad_s, thrusts_n, 0.0)

    @shared
    def apply(
        self, low_n: Array, high_n: Array, estimate: AnyEstimate, setpoint: AnySetpoint, dt_s: float
    ) -> None:
        """Change the bounds of the failed rotor, and of the others if it is stuck."""
        airframe, failed, use = self._model.present, self._motor - 1, self.weak.use
        fourth_n = min(self.weak.update(setpoint, dt_s), airframe.max_thrust_n)
        if use is Use.FULL:
            low_n[failed], high_n[failed] = 0.0, fourth_n
        elif setpoint.stop_spin:
            low_n[failed], high_n[failed] = 0.0, airframe.max_thrust_n
        else:
            low_n[failed] = high_n[failed] = fourth_n
        if use is Use.LEVEL:
            self._watch_climb(estimate, setpoint, dt_s)
            for i in range(4):
                high_n[i] = high_n[i] if i == failed else self._allowed * airframe.max_thrust_n

    @shared
    def _watch_climb(self, estimate: AnyEstimate, setpoint: AnySetpoint, dt_s: float) -> None:
        """Kept upright at any price, it would climb until the battery was empty. So the others give way."""
        sink_mps = estimate.velocity_mps[2]
        if self._climbing_s <= _CLIMBS_FOR_S:
            climbs = sink_mps < min(setpoint.velocity_mps[2] - _CLIMBS_MPS, 0.0)
            self._climbing_s = self._climbing_s + dt_s if climbs else 0.0
        gives_way = self._cannot_sink and sink_mps < _LEAST_SINK_MPS
        self._allowed = min(max(self._allowed + (-dt_s if gives_way else dt_s) / _GIVES_WAY_S, 0.0), 1.0)
