"""An analytic relaxed hover, for open-loop tests of the cameras and of vision."""

import math
from dataclasses import dataclass

import numpy as np

from companion.results import Estimate
from spinhold.rotations import (
    GRAVITY_MPS2,
    quat_exp,
    quat_inverse,
    quat_log,
    quat_multiply,
    rotate,
    unrotate,
    vector,
)
from spinhold.samples import ImuSample, RangeSample

IMU_PERIOD_S = 0.004


@dataclass(frozen=True)
class RelaxedHover:
    """Hover until `failure_s`, then spin up about the vertical while the body leans away from it.

    A `failure_s` well below 0 starts in the full spin, and `spin_rad_s=0` never leaves healthy hover.
    """

    spin_rad_s: float = 21.0
    lean: float = 0.15
    height_m: float = 3.0
    failure_s: float = 0.5
    spin_up_s: float = 0.6  # a time constant
    velocity_mps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    sway: float = 1.0  # 1 is a hovering vehicle's few centimetres and half a degree; 0 is a tripod

    def pose_at(self, t_s):
        since_s = max(t_s - self.failure_s, 0.0)
        share = 1.0 - math.exp(-since_s / self.spin_up_s)
        yaw_rad = self.spin_rad_s * (since_s - self.spin_up_s * share)
        lean = self.lean * share**2 if self.spin_rad_s else 0.0
        roll_rad = 0.6 * math.asin(lean) + self.sway * 0.008 * math.sin(4.1 * t_s)
        pitch_rad = 0.8 * math.asin(lean) + self.sway * 0.008 * math.sin(3.3 * t_s)
        world_from_body = quat_multiply(
            quat_exp(vector(0.0, 0.0, yaw_rad)), quat_exp(vector(roll_rad, pitch_rad, 0.0))
        )
        # The leaning thrust turns with the body, and carries it round a small circle.
        radius_m = GRAVITY_MPS2 * lean / self.spin_rad_s**2 if self.spin_rad_s else 0.0
        phase_rad = yaw_rad - math.atan2(0.6, 0.8)
        north, east, down = (speed * t_s for speed in self.velocity_mps)
        position_m = vector(
            north + radius_m * math.cos(phase_rad) + self.sway * 0.04 * math.sin(1.3 * t_s),
            east + radius_m * math.sin(phase_rad) + self.sway * 0.04 * math.sin(0.9 * t_s),
            down - self.height_m + self.sway * 0.02 * math.sin(1.1 * t_s),
        )
        return position_m, world_from_body

    def truth(self, t_s):
        position_m, world_from_body = self.pose_at(t_s)
        (before_m, before), (after_m, after) = self.pose_at(t_s - 1e-4), self.pose_at(t_s + 1e-4)
        rate_rad_s = quat_log(quat_multiply(quat_inverse(before), after)) / 2e-4
        velocity_mps = (after_m - before_m) / 2e-4
        return Estimate(
            t_s, position_m, velocity_mps, world_from_body, rate_rad_s, -position_m[2], True, True
        )

    def specific_force_mps2(self, t_s, lever_m):
        poses = [self.pose_at(t_s + step_s) for step_s in (-1e-3, 0.0, 1e-3)]
        before, now, after = (position_m + rotate(attitude, lever_m) for position_m, attitude in poses)
        return unrotate(poses[1][1], (before - 2 * now + after) / 1e-6 - vector(0.0, 0.0, GRAVITY_MPS2))

    def range_sample(self, t_s, ground, rng):
        position_m, world_from_body = self.pose_at(t_s)
        range_m = ground.range_m(position_m, rotate(world_from_body, vector(0.0, 0.0, 1.0)))
        return RangeSample(t_s, range_m + rng.normal(0.0, 0.02))

    def stream(self, duration_s, rng, imu_position_m=(0.0, 0.0, 0.0), gyro_scale=1.0):
        """Pairs of ImuSample and Estimate at 250 Hz, from time 0.

        The estimate is what a filter with no vision might give: its tilt is off by about a degree, its
        yaw drifts with the gyro's scale error, and it knows nothing of horizontal position or velocity.
        """
        tilt_error_rad, yaw_error_rad = rng.normal(0.0, 0.012, 2), 0.0
        for tick in range(round(duration_s / IMU_PERIOD_S) + 1):
            true = self.truth(tick * IMU_PERIOD_S)
            gyro = true.rate_rad_s * gyro_scale + rng.normal(0.0, 0.02, 3)
            accel = self.specific_force_mps2(true.t_s, np.array(imu_position_m)) + rng.normal(0.0, 1.0, 3)
            drift_rad = rotate(true.world_from_body, gyro - true.rate_rad_s) * IMU_PERIOD_S
            tilt_error_rad, yaw_error_rad = tilt_error_rad + drift_rad[:2], yaw_error_rad + drift_rad[2]
            error = quat_multiply(
                quat_exp(vector(0.0, 0.0, yaw_error_rad)), quat_exp(vector(*tilt_error_rad, 0.0))
            )
            height_m = true.height_m + rng.normal(0.0, 0.005)
            position_m, velocity_mps = vector(0.0, 0.0, -height_m), vector(0.0, 0.0, true.velocity_mps[2])
            attitude = quat_multiply(error, true.world_from_body)
            estimate = Estimate(true.t_s, position_m, velocity_mps, attitude, gyro, height_m, False, True)
            yield ImuSample(true.t_s, gyro, accel), estimate
