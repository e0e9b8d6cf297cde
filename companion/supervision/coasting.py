"""Stands in for the estimator on the sample at which it broke."""

import numpy as np

from companion.model.airframe import lever_acceleration
from companion.results import Estimate
from spinhold.rotations import GRAVITY_MPS2, Array, quat_advance, rotate, turn_between
from spinhold.samples import ImuSample

_DOWN = np.array([0.0, 0.0, 1.0])


def coast(last: Estimate | None, imu: ImuSample, imu_position_m: Array) -> Estimate:
    """The last estimate, carried on by the IMU alone. A sample that is not finite adds nothing."""
    if last is None:
        return Estimate(imu.t_s, np.zeros(3), np.zeros(3), np.eye(4)[0], np.zeros(3), 0.0, False, False)
    dt_s, sound = min(imu.t_s - last.t_s, 0.05), np.isfinite(imu.gyro_rad_s + imu.accel_mps2).all()
    rate_rad_s, velocity_mps = imu.gyro_rad_s if sound else last.rate_rad_s, last.velocity_mps
    attitude = quat_advance(last.world_from_body, turn_between(last.rate_rad_s, rate_rad_s, dt_s))
    if sound:
        slope_rad_s2 = (rate_rad_s - last.rate_rad_s) / dt_s
        force_mps2 = imu.accel_mps2 - lever_acceleration(rate_rad_s, slope_rad_s2, imu_position_m)
        velocity_mps = velocity_mps + (rotate(attitude, force_mps2) + GRAVITY_MPS2 * _DOWN) * dt_s
    position_m, height_m = last.position_m + velocity_mps * dt_s, last.height_m - velocity_mps.item(2) * dt_s
    return Estimate(imu.t_s, position_m, velocity_mps, attitude, rate_rad_s, height_m, False, False)
