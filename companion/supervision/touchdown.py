"""Tells that the ground carries the vehicle. Both tests need a force that the rotors do not explain."""

from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate
from spinhold.rotations import GRAVITY_MPS2, Array, dot

_NEAR_M = 0.12  # under the legs
_IMPACT_MPS, _IMPACT_S = 0.15, 0.08
_SUPPORT_MPS2, _SUPPORT_S = 0.2 * GRAVITY_MPS2, 0.4


class TouchdownDetector:
    def __init__(self, vehicle: Vehicle | VehicleModel) -> None:
        self._model = VehicleModel.of(vehicle)
        self._missed_lift_mps2 = 0.0
        self._impact_mps = 0.0
        self._support_mps2 = 0.0
        self._supported_s = 0.0

    def update(
        self, estimate: Estimate, accel_z_mps2: float, speeds: Array, has_range: bool, dt_s: float
    ) -> bool:
        """`speeds` are those of the rotors that push. Call it all through the flight, so that it learns."""
        model, vehicle = self._model, self._model.vehicle
        thrust_mps2 = model.airframe.max_thrust_n * dot(speeds, speeds) / model.airframe.mass_kg
        (p, q, r), (x_m, y_m, z_m) = estimate.rate_rad_s.tolist(), model.imu_position_m.tolist()
        circling_mps2 = r * (p * x_m + q * y_m) - (p * p + q * q) * z_m  # it ends when the spin does
        push_mps2 = circling_mps2 - accel_z_mps2 - thrust_mps2 - self._missed_lift_mps2
        self._impact_mps += (push_mps2 - self._impact_mps / _IMPACT_S) * dt_s
        self._support_mps2 += (push_mps2 - self._support_mps2) * dt_s / 0.1
        self._missed_lift_mps2 += min(max(push_mps2, -1.0), 1.0) * dt_s / 2.0
        still = thrust_mps2 < 0.85 * GRAVITY_MPS2 and abs(estimate.velocity_mps.item(2)) < 0.4
        in_view = has_range and estimate.height_m > vehicle.leg_height_m + 0.5
        supported = self._support_mps2 > _SUPPORT_MPS2 and still and not in_view
        self._supported_s = self._supported_s + dt_s if supported else 0.0
        near = has_range and estimate.height_m < vehicle.leg_height_m + _NEAR_M
        return (near and self._impact_mps > _IMPACT_MPS) or self._supported_s > _SUPPORT_S
