"""Tells that the ground carries the vehicle. Both tests need a force that the rotors do not explain."""

import math

from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.rotations import GRAVITY_MPS2, Array, dot
from spinhold.structs import Struct, shared

_NEAR_M = 0.12  # under the legs
_IMPACT_MPS, _IMPACT_S = 0.15, 0.08
# An impact must stand out from the vibration, but a gentle one is no larger than the second of these.
_IMPACT_SIGMAS, _MOST_IMPACT_MPS, _SHAKE_S = 5.0, 0.3, 1.0
_SUPPORT_MPS2, _SUPPORT_S = 0.2 * GRAVITY_MPS2, 0.4


class TouchdownDetector(Struct):
    _model: VehicleModel
    _missed_lift_mps2: float
    _push_mps2: float
    _shake_m2ps4: float  # its variance: the mean squared step, as the board averages its samples
    _impact_mps: float
    _support_mps2: float
    _supported_s: float

    def __init__(self, vehicle: Vehicle | VehicleModel) -> None:
        self._model = VehicleModel.of(vehicle)

    @shared
    def update(
        self, estimate: AnyEstimate, accel_z_mps2: float, speeds: Array, has_range: bool, dt_s: float
    ) -> bool:
        """`speeds` are those of the rotors that push. Call it all through the flight, so that it learns."""
        model = self._model
        thrust_mps2 = model.present.max_thrust_n * dot(speeds, speeds) / model.present.mass_kg
        (p, q, r), (x_m, y_m, z_m) = estimate.rate_rad_s, model.imu_position_m
        circling_mps2 = r * (p * x_m + q * y_m) - (p * p + q * q) * z_m  # it ends when the spin does
        push_mps2 = circling_mps2 - accel_z_mps2 - thrust_mps2 - self._missed_lift_mps2
        self._impact_mps += (push_mps2 - self._impact_mps / _IMPACT_S) * dt_s
        near = has_range and estimate.height_m < model.leg_height_m + _NEAR_M
        step_mps2, self._push_mps2 = push_mps2 - self._push_mps2, push_mps2
        if not near:
            self._shake_m2ps4 += (step_mps2**2 - self._shake_m2ps4) * dt_s / _SHAKE_S
        sigma_mps = math.sqrt(max(0.5 * self._shake_m2ps4 * _IMPACT_S * dt_s, 0.0))
        least_mps = min(max(_IMPACT_SIGMAS * sigma_mps, _IMPACT_MPS), _MOST_IMPACT_MPS)
        self._support_mps2 += (push_mps2 - self._support_mps2) * dt_s / 0.1
        self._missed_lift_mps2 += min(max(push_mps2, -1.0), 1.0) * dt_s / 2.0
        still = thrust_mps2 < 0.85 * GRAVITY_MPS2 and abs(estimate.velocity_mps[2]) < 0.4
        in_view = has_range and estimate.height_m > model.leg_height_m + 0.5
        supported = self._support_mps2 > _SUPPORT_MPS2 and still and not in_view
        self._supported_s = self._supported_s + dt_s if supported else 0.0
        return (near and self._impact_mps > least_mps) or self._supported_s > _SUPPORT_S
