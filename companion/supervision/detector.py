"""Names a failed motor from the IMU and the motor outputs alone.

The outputs say how much the roll rate, the pitch rate and the vertical speed should change. Over windows of
several lengths, the part that did not happen is fitted to each rotor's signature: the fit is the share of
that rotor's thrust which is missing. Short windows catch a total loss early, long ones see through vibration.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from companion.config import DetectionConfig
from companion.model.airframe import Airframe, AirframeNumbers, free_torque
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross
from spinhold.samples import ImuSample, MotorOutputs

_WINDOWS = (1, 2, 3, 4, 6, 9, 14, 24, 48)  # in samples
_RING = 64
# Columns of the running sums: three residuals, three modelled changes, four rotor impulses, time, and
# the size of the gyroscopic change in a spin.
_RESIDUAL, _MODELLED, _IMPULSE, _TIME, _GYROSCOPIC = 0, 3, 6, 10, 11
_MIN_GAIN, _MAX_GAIN = 0.5, 2.0
_SPIN_DOUBT = 0.25  # of the gyroscopic torque, which rests on the ratios of the inertias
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


class _Memory(NamedTuple):
    sums: Array  # a ring of running sums
    variance: Array  # of each window's residuals
    drift: Array  # their recent mean, a second
    gain: Array  # these two are the shared model's
    trim: Array
    imu_position_m: Array


class _Step(NamedTuple):
    """From one IMU sample to the next."""

    number: int
    usable: int  # steps in a row
    dt_s: float
    speeds: Array
    before_rad_s: Array
    gyro_rad_s: Array
    accel_z_mps2: float
    spinning: bool


class FailureDetector:
    def __init__(self, vehicle: Vehicle | VehicleModel, config: DetectionConfig) -> None:
        self._model = model = VehicleModel.of(vehicle)
        self._takeover_loss = config.takeover_loss
        self._last: ImuSample | None = None
        self._speeds = model.speeds
        self._count = self._usable = 0
        self._doubts = 0.0
        sums, variance = np.zeros((_RING, 12)), np.full((len(_WINDOWS), 3), _ROUGHEST_VARIANCE)
        self._memory = tuple(
            _Memory(sums, variance, np.zeros(3), model.gain, model.trim, model.imu_position_m)
        )

    def add_outputs(self, sample: MotorOutputs) -> None:
        self._model.add_outputs(sample)

    def update(self, imu: ImuSample, flying: bool, spinning: bool = False) -> Finding | None:
        """It judges only while `flying`. While `spinning` it learns nothing about the vehicle."""
        model, last, self._last = self._model, self._last or imu, imu
        model.advance(imu.t_s)
        before, self._speeds = self._speeds, model.speeds
        dt_s = imu.t_s - last.t_s
        if not flying or not 0.0 < dt_s < _OUTPUT_TIMEOUT_S or imu.t_s - model.outputs_s > _OUTPUT_TIMEOUT_S:
            self._usable = 0
            return None
        self._count += 1
        self._usable += 1
        speeds, accel_z_mps2 = 0.5 * (before + model.speeds), 0.5 * (last.accel_mps2[2] + imu.accel_mps2[2])
        step = (
            self._count,
            self._usable,
            dt_s,
            speeds,
            last.gyro_rad_s,
            imu.gyro_rad_s,
            accel_z_mps2,
            spinning,
        )
        motor, loss, fatal = _judge(model.numbers, self._memory, step, self._takeover_loss)
        if not math.isfinite(loss):
            raise FloatingPointError("the detector's sums are not finite")
        weight = (loss - _GUST_LOSS) / (_CLEAR_LOSS - _GUST_LOSS)
        self._doubts += min(max(weight, 0.0), 1.0) if motor else -0.5
        self._doubts = min(max(self._doubts, 0.0), 2.0 * _WEAK_SAMPLES)
        return Finding(motor, loss, fatal) if fatal or (motor and self._doubts >= _WEAK_SAMPLES) else None


@kernel
def _judge(
    numbers: AirframeNumbers, remembered: tuple[Any, ...], stepped: tuple[Any, ...], takeover_loss: float
) -> tuple[int, float, bool]:
    airframe, memory, step = Airframe(*numbers), _Memory(*remembered), _Step(*stepped)
    signature = np.empty((3, 4))  # what a newton-second from each rotor adds to p, q and upward speed
    for i in range(4):
        signature[0, i] = airframe.effectiveness[1, i] / airframe.inertia_kg_m2[0]
        signature[1, i] = airframe.effectiveness[2, i] / airframe.inertia_kg_m2[1]
        signature[2, i] = 1.0 / airframe.mass_kg
    row = _add_step(airframe, memory, step, signature)
    motor, loss, fatal = 0, 0.0 * row.sum(), False
    for w in range(len(_WINDOWS)):
        if _WINDOWS[w] > step.usable:
            break
        window = row - memory.sums[(step.number - _WINDOWS[w]) % _RING]
        suspect, share, sigma = _fit(window, signature, memory.gain, memory.variance[w], airframe.mass_kg)
        if not fatal and suspect > 0:
            if share > max(takeover_loss + 1.5 * sigma, (5.0 if step.spinning else 7.0) * sigma):
                motor, loss, fatal = suspect, min(share, 1.0), True
            elif w == len(_WINDOWS) - 1 and share > max(_WEAK_LOSS + 2.0 * sigma, 5.0 * sigma):
                motor, loss = suspect, min(share, 1.0)
        _learn_noise(window, memory.drift, memory.variance[w], max(step.dt_s / 0.7, 2.0 / (step.number + 40)))
        if _WINDOWS[w] == 14 and not step.spinning:
            _learn_mismatch(window, signature, memory, step.dt_s)
    return motor, loss, fatal


@kernel
def _add_step(airframe: Airframe, memory: _Memory, step: _Step, signature: Array) -> Array:
    """Fill the ring's next row, and return it."""
    dt_s, rate = step.dt_s, 0.5 * (step.before_rad_s + step.gyro_rad_s)
    measured, lever_m = step.gyro_rad_s - step.before_rad_s, memory.imu_position_m
    lever_mps = cross(measured, lever_m)[2] + cross(rate, cross(rate, lever_m))[2] * dt_s
    free = free_torque(airframe, rate, step.speeds) / airframe.inertia_kg_m2 * dt_s
    measured -= free
    measured[2] = lever_mps - step.accel_z_mps2 * dt_s

    last, row = memory.sums[(step.number - 1) % _RING], memory.sums[step.number % _RING]
    impulse = airframe.max_thrust_n * step.speeds * step.speeds * dt_s
    row[_TIME] = last[_TIME] + dt_s
    row[_GYROSCOPIC] = last[_GYROSCOPIC] + (math.hypot(free[0], free[1]) if step.spinning else 0.0)
    for i in range(4):
        row[_IMPULSE + i] = last[_IMPULSE + i] + impulse[i]
    for axis in range(3):
        modelled = (signature[axis] * impulse).sum()
        residual = measured[axis] - memory.gain[axis] * modelled - memory.trim[axis] * impulse.sum()
        row[_RESIDUAL + axis] = last[_RESIDUAL + axis] + residual
        row[_MODELLED + axis] = last[_MODELLED + axis] + modelled
        memory.drift[axis] += (residual - memory.drift[axis] * dt_s) / 0.2
    return row


@kernel
def _fit(
    window: Array, signature: Array, gain: Array, variance: Array, mass_kg: float
) -> tuple[int, float, float]:
    """The motor whose loss best explains a window (0 if none does), the share lost, and its uncertainty."""
    weight = np.empty(3)
    for axis in range(3):
        hover_change = abs(signature[axis, 0]) * 0.25 * mass_kg * GRAVITY_MPS2 * window[_TIME]
        doubt = 0.04 * hover_change + 0.1 * abs(window[_MODELLED + axis])
        doubt = math.hypot(doubt, _SPIN_DOUBT * window[_GYROSCOPIC]) if axis < 2 else doubt
        weight[axis] = 1.0 / (variance[axis] + doubt * doubt)
    motor, loss, sigma, best = 0, 0.0, 1.0, 0.0
    residual = window[_RESIDUAL : _RESIDUAL + 3]
    for i in range(4):
        effect = -window[_IMPULSE + i] * signature[:, i] * gain
        information = (weight * effect * effect).sum() + 1e-9
        share = (weight * effect * residual).sum() / information
        explained = share * share * information
        # The signature is itself known only to a fifth or so. A push from the ground or a knock does not fit.
        misfit = ((residual - share * effect) ** 2 / (1.0 / weight + (0.2 * share * effect) ** 2)).sum()
        if 0.0 < share < 1.6 and explained > best and misfit < 9.0:
            motor, loss, sigma, best = i + 1, share, 1.0 / math.sqrt(information), explained
    return motor, loss, sigma


@kernel
def _learn_noise(window: Array, drift: Array, variance: Array, share: float) -> None:
    for axis in range(3):
        surprise = window[_RESIDUAL + axis] - drift[axis] * window[_TIME]
        # Clipped, so that a failure's own first samples do not pass for noise.
        variance[axis] += share * (min(surprise * surprise, 6.0 * variance[axis] + 1e-6) - variance[axis])


@kernel
def _learn_mismatch(window: Array, signature: Array, memory: _Memory, dt_s: float) -> None:
    """Slowly, and with no more trim than a healthy vehicle shows, so a fading rotor is not learned away."""
    impulse = window[_IMPULSE : _IMPULSE + 4].sum()
    for axis in range(3):
        residual, modelled = window[_RESIDUAL + axis], window[_MODELLED + axis]
        one_rotor = 0.25 * abs(signature[axis, 0])
        step = dt_s * residual * modelled / (modelled * modelled + (one_rotor * impulse) ** 2 + 1e-6)
        low, high = (_MIN_GAIN, _MAX_GAIN) if axis == 2 else (0.7, 1.3)
        memory.gain[axis] = min(max(memory.gain[axis] + (1.0 if axis == 2 else 0.5) * step, low), high)
        if axis < 2:
            trim = memory.trim[axis] + dt_s * residual / (impulse + 0.05)
            memory.trim[axis] = min(max(trim, -0.3 * one_rotor), 0.3 * one_rotor)
