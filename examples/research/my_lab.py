"""A control law, a detector and an estimator, each as small as will fly. docs/research.md explains them."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from spinhold.samples import MotorOutputs, RangeSample

GRAVITY_MPS2 = 9.81


def matrix_of(estimate):
    """From the body to the world."""
    return Rotation.from_quat(np.roll(estimate.world_from_body, -1)).as_matrix()


def follow(value, target, dt_s, lag_s):
    return value + (target - value) * (1.0 - math.exp(-dt_s / lag_s))


class IncrementalLaw:
    """Points the thrust where the position loop wants it, and lets the vehicle yaw.

    Each torque is a step from the one that the gyro shows now, so it needs no model of the spin.
    """

    SMOOTHING_S, LEAN, TILT_GAIN, RATE_GAIN = 0.02, 0.25, 4.0, 30.0
    THRUST_WEIGHT_M = 0.06

    def __init__(self, config, failed_motor):
        self.vehicle, self.good = config.vehicle, np.arange(1, 5) != failed_motor
        self.effect = self.vehicle.effectiveness[:3, self.good]  # thrust, roll and pitch
        self.rotors_n = self.smooth_n = self.asked_n = np.full(3, self.vehicle.weight_n / 4)
        arm_m = np.array(self.vehicle.rotors[failed_motor - 1].position_m)
        self.axis = -self.LEAN * arm_m / np.linalg.norm(arm_m)  # so that the opposite rotor has work to do
        self.t_s, self.rate_rad_s = None, None

    def update(self, estimate, setpoint):
        vehicle, rate, turn = self.vehicle, estimate.rate_rad_s, matrix_of(estimate)
        if self.t_s is None:
            self.t_s, self.rate_rad_s = estimate.t_s - 0.004, rate
        dt_s, self.t_s = estimate.t_s - self.t_s, estimate.t_s
        self.rotors_n = follow(self.rotors_n, self.asked_n, dt_s, vehicle.rotor_lag_s + 0.01)
        self.smooth_n = follow(self.smooth_n, self.rotors_n, dt_s, self.SMOOTHING_S)
        before, self.rate_rad_s = self.rate_rad_s, follow(self.rate_rad_s, rate, dt_s, self.SMOOTHING_S)
        turning_rad_s2 = (self.rate_rad_s - before)[:2] / dt_s

        push = np.array([1.0, 1.0, 6.0]) * (setpoint.position_m - estimate.position_m)
        push += np.array([2.0, 2.0, 5.0]) * (setpoint.velocity_mps - estimate.velocity_mps)
        push = push.clip(-4.0, 4.0) - (0.0, 0.0, GRAVITY_MPS2)
        x, y, z = turn.T @ -push / np.linalg.norm(push)  # where the body's z should point
        astray = (x, y) - self.axis * min(abs(rate[2]) / 15.0, 1.0)
        wanted_rad_s = (
            rate[2] * np.array([x, y]) + self.TILT_GAIN * np.array([-astray[1], astray[0]])
        ) / max(z, 0.4)
        step_nm = np.array(vehicle.inertia_kg_m2[:2]) * (
            self.RATE_GAIN * (wanted_rad_s - rate[:2]) - turning_rad_s2
        )

        thrust_n = -vehicle.mass_kg * push[2] / max(turn[2, 2], 0.7)
        wrench = np.array([thrust_n, *(self.effect[1:] @ self.smooth_n + step_nm)])
        weights = np.array(
            [self.THRUST_WEIGHT_M, 1.0, 1.0]
        )  # when it cannot have both, the attitude comes first
        bounds_n = 0.0, vehicle.max_thrust_n
        self.asked_n = lsq_linear(weights[:, None] * self.effect, weights * wrench, bounds_n, "bvls").x
        thrusts_n = np.zeros(4)
        thrusts_n[self.good] = self.asked_n
        return thrusts_n


class KickDetector:
    """Names the arm that keeps dropping although its motor is asked for the most."""

    DROP_RAD_S, SAMPLES = 0.8, 3

    def __init__(self, config):
        arms_m = np.array([rotor.position_m for rotor in config.vehicle.rotors])
        self.arms = arms_m / np.linalg.norm(arms_m, axis=1, keepdims=True)
        self.outputs, self.count = np.zeros(4), 0

    def add(self, sample):
        if isinstance(sample, MotorOutputs):
            self.outputs = sample.outputs

    def update(self, imu, estimate):
        busiest = int(self.outputs.argmax())
        drop_rad_s = self.arms[busiest] @ (-imu.gyro_rad_s[1], imu.gyro_rad_s[0])
        strains = np.ptp(self.outputs) > 0.3 and drop_rad_s > self.DROP_RAD_S
        self.count = self.count + 1 if strains else 0
        return busiest + 1 if self.count >= self.SAMPLES else 0


class RawRangeHeight:
    """Takes the height straight from the range sensor, and keeps the rest of Spinhold's estimate."""

    def __init__(self, config):
        self.ranges_m = [math.nan] * 3

    def add(self, sample):
        if isinstance(sample, RangeSample):
            self.ranges_m = [*self.ranges_m[1:], sample.range_m]

    def update(self, imu, ours):
        height_m = np.median(self.ranges_m) * matrix_of(ours)[2, 2]
        return replace(ours, height_m=height_m) if height_m > 0.0 else ours
