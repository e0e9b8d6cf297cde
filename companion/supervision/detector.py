"""Names a failed motor from the IMU and the motor outputs alone.

The outputs say how much the roll rate, the pitch rate and the vertical speed should change. Over windows of
several lengths, the part that did not happen is fitted to each rotor's signature: the fit is the share of
that rotor's thrust which is missing. Short windows catch a total loss early, long ones see through vibration.
"""

import math
from dataclasses import dataclass

import numpy as np

from companion.config import DetectionConfig
from companion.model.airframe import (
    Airframe,
    free_torque,
    lagged_speeds,
    new_timeline,
    push_targets,
    speeds_of_outputs,
)
from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross
from spinhold.samples import ImuSample, MotorOutputs

_WINDOWS = (1, 2, 3, 4, 6, 9, 14, 24, 48)  # in samples
_RING = 64
# Columns of the running sums: three residuals, three modelled changes, four rotor impulses, time.
_RESIDUAL, _MODELLED, _IMPULSE, _TIME = 0, 3, 6, 10
# Rows of what is learned about the healthy vehicle.
_SCALE, _TRIM, _DRIFT = 0, 1, 2
_WEAK_LOSS = 0.1  # one window names a weak motor only if its loss is surely above this
# Gusts and vibration can pass for the first loss. Between the two, a smaller loss must last longer.
_GUST_LOSS, _CLEAR_LOSS, _WEAK_SAMPLES = 0.17, 0.21, 15
_ROUGHEST_VARIANCE = 0.1  # where the noise starts, until the first second of flight has shown the real one
_OUTPUT_TIMEOUT_S = 0.03


@dataclass(frozen=True, slots=True)
class Finding:
    motor: int
    loss: float  # the share of its thrust that is missing
    fatal: bool  # more than the autopilot can fly with


class FailureDetector:
    def __init__(self, vehicle: Vehicle, config: DetectionConfig) -> None:
        self.speeds = np.zeros(4)  # of healthy rotors under these outputs, as shares of full speed
        self.targets = np.zeros(4)
        self._airframe = Airframe.of(vehicle)
        self._curve = vehicle.thrust_curve
        self._imu_position_m = np.array(vehicle.imu_position_m)
        self._takeover_loss = config.takeover_loss
        self._timeline = new_timeline()
        self._outputs_s = -math.inf
        self._last: ImuSample | None = None
        self._sums = np.zeros((_RING, 11))
        self._count = self._usable = 0
        self._doubts = 0.0
        self._learned = np.array([np.ones(3), np.zeros(3), np.zeros(3)])
        self._variance = np.full((len(_WINDOWS), 3), _ROUGHEST_VARIANCE)

    def add_outputs(self, sample: MotorOutputs) -> None:
        self.targets = speeds_of_outputs(sample.outputs, self._curve)
        push_targets(self._timeline, sample.t_s, self.targets)
        self._outputs_s = sample.t_s

    def update(self, imu: ImuSample, flying: bool) -> Finding | None:
        """`flying` says that four rotors carry the vehicle; at other times only the rotor speeds advance."""
        last, self._last = self._last or imu, imu
        before = self.speeds
        self.speeds = lagged_speeds(self._timeline, before, last.t_s, imu.t_s, self._airframe.rotor_lag_s)
        dt_s = imu.t_s - last.t_s
        if not flying or not 0.0 < dt_s < _OUTPUT_TIMEOUT_S or imu.t_s - self._outputs_s > _OUTPUT_TIMEOUT_S:
            self._usable = 0
            return None
        self._count += 1
        self._usable += 1
        motor, loss, fatal = _step(
            *self._airframe,
            self._imu_position_m,
            self._sums,
            self._count,
            self._usable,
            self._learned,
            self._variance,
            0.5 * (before + self.speeds),
            last.gyro_rad_s,
            imu.gyro_rad_s,
            0.5 * (last.accel_mps2[2] + imu.accel_mps2[2]),
            dt_s,
            self._takeover_loss,
        )
        weight = (loss - _GUST_LOSS) / (_CLEAR_LOSS - _GUST_LOSS)
        self._doubts += min(max(weight, 0.0), 1.0) if motor else -0.5
        self._doubts = min(max(self._doubts, 0.0), 2.0 * _WEAK_SAMPLES)
        return Finding(motor, loss, fatal) if fatal or (motor and self._doubts >= _WEAK_SAMPLES) else None


@kernel
def _step(
    mass_kg: float,
    inertia: Array,
    effectiveness: Array,
    max_thrust_n: float,
    lag_s: float,
    rotor_momentum_nms: float,
    yaw_damping_nms: float,
    imu_position_m: Array,
    sums: Array,
    count: int,
    usable: int,
    learned: Array,
    variance: Array,
    speeds: Array,
    before_rad_s: Array,
    gyro_rad_s: Array,
    accel_z_mps2: float,
    dt_s: float,
    takeover_loss: float,
) -> tuple[int, float, bool]:
    airframe = Airframe(
        mass_kg, inertia, effectiveness, max_thrust_n, lag_s, rotor_momentum_nms, yaw_damping_nms
    )
    signature = np.empty((3, 4))  # what a newton-second from each rotor adds to p, q and upward speed
    for i in range(4):
        signature[0, i] = effectiveness[1, i] / inertia[0]
        signature[1, i] = effectiveness[2, i] / inertia[1]
        signature[2, i] = 1.0 / mass_kg
    rate = 0.5 * (before_rad_s + gyro_rad_s)
    measured = gyro_rad_s - before_rad_s
    lever_mps = cross(measured, imu_position_m)[2] + cross(rate, cross(rate, imu_position_m))[2] * dt_s
    measured -= free_torque(airframe, rate, speeds) / inertia * dt_s
    measured[2] = lever_mps - accel_z_mps2 * dt_s

    last, row = sums[(count - 1) % _RING], sums[count % _RING]
    impulse = max_thrust_n * speeds * speeds * dt_s
    row[_TIME] = last[_TIME] + dt_s
    for i in range(4):
        row[_IMPULSE + i] = last[_IMPULSE + i] + impulse[i]
    for axis in range(3):
        modelled = (signature[axis] * impulse).sum()
        residual = measured[axis] - learned[_SCALE, axis] * modelled - learned[_TRIM, axis] * impulse.sum()
        row[_RESIDUAL + axis] = last[_RESIDUAL + axis] + residual
        row[_MODELLED + axis] = last[_MODELLED + axis] + modelled
        learned[_DRIFT, axis] += (residual - learned[_DRIFT, axis] * dt_s) / 0.2

    motor, loss, fatal = 0, 0.0, False
    for w in range(len(_WINDOWS)):
        if _WINDOWS[w] > usable:
            break
        window = row - sums[(count - _WINDOWS[w]) % _RING]
        suspect, share, sigma = _fit(window, signature, learned, variance[w], mass_kg)
        if not fatal and suspect > 0:
            if share > max(takeover_loss + 1.5 * sigma, 7.0 * sigma):
                motor, loss, fatal = suspect, share, True
            elif w == len(_WINDOWS) - 1 and share > max(_WEAK_LOSS + 2.0 * sigma, 5.0 * sigma):
                motor, loss = suspect, share
        _learn_noise(window, learned, variance[w], max(dt_s / 0.7, 2.0 / (count + 40)))
        if _WINDOWS[w] == 14:
            _learn_mismatch(window, signature, learned, dt_s)
    return motor, min(loss, 1.0), fatal


@kernel
def _fit(
    window: Array, signature: Array, learned: Array, variance: Array, mass_kg: float
) -> tuple[int, float, float]:
    """The motor whose loss best explains a window (0 if none does), the share lost, and its uncertainty."""
    weight = np.empty(3)
    for axis in range(3):
        hover_change = abs(signature[axis, 0]) * 0.25 * mass_kg * GRAVITY_MPS2 * window[_TIME]
        doubt = 0.04 * hover_change + 0.1 * abs(window[_MODELLED + axis])
        weight[axis] = 1.0 / (variance[axis] + doubt * doubt)
    motor, loss, sigma, best = 0, 0.0, 1.0, 0.0
    residual = window[_RESIDUAL : _RESIDUAL + 3]
    for i in range(4):
        effect = -window[_IMPULSE + i] * signature[:, i] * learned[_SCALE]
        information = (weight * effect * effect).sum() + 1e-9
        share = (weight * effect * residual).sum() / information
        explained = share * share * information
        # The signature is itself known only to a fifth or so. A push from the ground or a knock does not fit.
        misfit = ((residual - share * effect) ** 2 / (1.0 / weight + (0.2 * share * effect) ** 2)).sum()
        if 0.0 < share < 1.6 and explained > best and misfit < 9.0:
            motor, loss, sigma, best = i + 1, share, 1.0 / math.sqrt(information), explained
    return motor, loss, sigma


@kernel
def _learn_noise(window: Array, learned: Array, variance: Array, share: float) -> None:
    for axis in range(3):
        surprise = window[_RESIDUAL + axis] - learned[_DRIFT, axis] * window[_TIME]
        # Clipped, so that a failure's own first samples do not pass for noise.
        variance[axis] += share * (min(surprise * surprise, 6.0 * variance[axis] + 1e-6) - variance[axis])


@kernel
def _learn_mismatch(window: Array, signature: Array, learned: Array, dt_s: float) -> None:
    """Slowly, and within what a healthy vehicle can show, so that a fading rotor is never learned away."""
    impulse = window[_IMPULSE : _IMPULSE + 4].sum()
    for axis in range(3):
        residual, modelled = window[_RESIDUAL + axis], window[_MODELLED + axis]
        one_rotor = 0.25 * abs(signature[axis, 0])
        step = dt_s * residual * modelled / (modelled * modelled + (one_rotor * impulse) ** 2 + 1e-6)
        learned[_SCALE, axis] = min(max(learned[_SCALE, axis] + 0.5 * step, 0.7), 1.3)
        if axis < 2:
            trim = learned[_TRIM, axis] + dt_s * residual / (impulse + 0.05)
            learned[_TRIM, axis] = min(max(trim, -0.3 * one_rotor), 0.3 * one_rotor)
