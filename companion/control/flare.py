"""What changes in the last metre of a landing, so that the vehicle touches down upright and stays so."""

import math

from companion.control.law import AnySetpoint
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.rotations import Array, vector
from spinhold.structs import Struct, shared

_LEAN_PER_S = 0.15
_TIPPING_RAD_S, _STRAIGHTENS_M, _STRAIGHT_LEAN, _STRAIGHTENS_PER_S = 35.0, 0.9, 0.2, 0.5
_TOUCHES_M, _TOUCHDOWN_RAD, _LEAST_STEERING_RAD = 0.25, 0.42, 0.1  # the first is under the legs
_CRAMPED_WEIGHTS, _CRAMPED_M = 0.04, 1.5


class Flare(Struct):
    """It changes nothing until the vehicle descends, close to the ground."""

    _model: VehicleModel
    _spin_rad_s: float
    _height_m: float

    def __init__(self, model: VehicleModel) -> None:
        self._model = model

    @shared
    def look(self, estimate: AnyEstimate, setpoint: AnySetpoint) -> None:
        """The other methods answer for this moment."""
        self._spin_rad_s = abs(estimate.rate_rad_s[2])
        self._height_m = estimate.height_m if setpoint.velocity_mps[2] > 0.0 else math.inf

    @shared
    def lean(self, hover_lean: float) -> tuple[float, float]:
        """And how fast to take it up. A very fast spin would tip the vehicle over the first leg to touch."""
        if self._height_m < _STRAIGHTENS_M and self._spin_rad_s > _TIPPING_RAD_S:
            return min(hover_lean, _STRAIGHT_LEAN), _STRAIGHTENS_PER_S
        return hover_lean, _LEAN_PER_S

    @shared
    def upright(self, force_mps2: Array, lean: float) -> Array:
        """The axis's tilt and the lean add up, so the position gets only what the lean leaves."""
        if self._height_m >= self._model.leg_height_m + _TOUCHES_M:
            return force_mps2
        most_rad = max(_TOUCHDOWN_RAD - math.asin(abs(lean)), _LEAST_STEERING_RAD)
        north, east, down = force_mps2
        share = min(-down * math.tan(most_rad) / (math.hypot(north, east) + 1e-9), 1.0)
        return vector(share * north, share * east, down)

    @shared
    def needs_planner(self, opposite_n: float) -> bool:
        """If the hover leaves the opposite rotor this near idle, the attitude law wobbles at that limit."""
        return self._height_m < _CRAMPED_M and opposite_n < _CRAMPED_WEIGHTS * self._model.weight_n
