"""Tells whether the vehicle stands on the ground, where neither camera nor range sensor sees."""

import math

from companion.estimation.navigator import Stance
from companion.model.vehicle_model import VehicleModel
from spinhold.rotations import norm
from spinhold.sample_structs import AnyImu, AnyStatus
from spinhold.structs import Struct, shared

_LIFTING = 0.85  # of the weight
_SETTLED_LIFT, _SETTLED_S = 0.7, 0.4  # so little thrust, so long and so low, is only possible on the ground
_CLIMBING_MPS, _REST_S, _CLIMB_S = 0.3, 5.0, 1.0
_RISEN_M, _RISEN_RETURNS, _RISEN_BY_BARO_M = 0.3, 5, 2.0


class GroundWatch(Struct):
    """The file may be wrong about the thrust, so the IMU, range and barometer each show a take-off too."""

    has_flown: bool
    _model: VehicleModel
    _carried_s: float
    _settled_lift: float
    _resting_mps2: float
    _resting_altitude_m: float
    _climb_mps: float
    _risen_m: float
    _returns: int

    def __init__(self, model: VehicleModel) -> None:
        self._model, self._carried_s, self._settled_lift = model, -math.inf, _SETTLED_LIFT
        self._resting_mps2 = self._resting_altitude_m = math.nan

    @shared
    def add_range(self, range_m: float) -> None:
        self._returns = self._returns + 1 if range_m > self._model.leg_height_m + _RISEN_M else 0

    @shared
    def add_baro(self, altitude_m: float, status: AnyStatus) -> None:
        if math.isnan(self._resting_altitude_m):
            self._resting_altitude_m = altitude_m
        self._resting_altitude_m += 0.0 if status.airborne else 0.05 * (altitude_m - self._resting_altitude_m)
        self._risen_m += 0.2 * (altitude_m - self._resting_altitude_m - self._risen_m)

    @shared
    def update(self, imu: AnyImu, dt_s: float, status: AnyStatus, aloft: bool) -> Stance:
        lift = self._model.lift if status.armed else 0.0
        if not self.has_flown:
            seen = (
                self._climbs(imu, dt_s) or self._returns > _RISEN_RETURNS or self._risen_m > _RISEN_BY_BARO_M
            )
            if lift <= _LIFTING and not (seen and status.armed and status.airborne):
                return Stance.AT_ORIGIN
            self.has_flown, self._settled_lift = True, _SETTLED_LIFT * min(1.0, lift / _LIFTING) ** 2
        if lift > self._settled_lift or (aloft and status.armed):
            self._carried_s = imu.t_s
        return Stance.LANDED if imu.t_s - self._carried_s > _SETTLED_S else Stance.FLYING

    @shared
    def _climbs(self, imu: AnyImu, dt_s: float) -> bool:
        """On the ground the accelerometer reads its usual weight, whatever the rotors do."""
        force_mps2 = -imu.accel_mps2[2]
        if math.isnan(self._resting_mps2):
            self._resting_mps2 = norm(imu.accel_mps2)
        self._resting_mps2 += (force_mps2 - self._resting_mps2) * dt_s / _REST_S
        self._climb_mps += (force_mps2 - self._resting_mps2 - self._climb_mps / _CLIMB_S) * dt_s
        return self._climb_mps > _CLIMBING_MPS
