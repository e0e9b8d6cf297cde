"""Names a failed motor from the IMU and the motor outputs, and from the ESCs' speeds where there are any.

The outputs say how much the roll rate, the pitch rate and the vertical speed should change. Over windows of
several lengths, the part that did not happen is fitted to each rotor's signature: the fit is the share of
that rotor's thrust which is missing. Short windows catch a total loss early, long ones see through vibration.

Three things can mimic a loss. A tone swings both ways, where a loss pushes one way. Flapping follows the
drag, and leaves the yaw torque alone. A knock does not take lift away.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from companion.config import DetectionConfig
from companion.model.airframe import Airframe, AirframeNumbers, free_torque, lever_acceleration
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.supervision.esc_watch import EscWatch
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.samples import EscSpeeds, ImuSample, MotorOutputs

_WINDOWS = (1, 2, 3, 4, 6, 9, 14, 24, 48)  # in samples
_RING = 64
_ROLL, _PITCH, _LIFT, _YAW = range(4)
# Columns of the running sums: four residuals, four modelled changes, four rotor impulses, time, and the size
# of the changes in roll and pitch that the model is unsure of.
_RESIDUAL, _MODELLED, _IMPULSE, _TIME, _UNSURE = 0, 4, 8, 12, 13
_DRIFT, _HIGH, _LOW, _DRAG = range(4)  # rows of the running figures
_SPIN_DOUBT, _FLAPPING_DOUBT_M = 0.25, 0.012  # a share of the gyroscopic torque; of the drag's lever
_SWING_S = 0.06  # how long a swing is remembered
_WEAK_LOSS = 0.1  # one window names a weak motor only if its loss is surely above this
# Gusts and vibration can pass for the first loss. Between the two, a smaller loss must last longer.
_GUST_LOSS, _CLEAR_LOSS, _WEAK_SAMPLES = 0.17, 0.21, 15
_ROUGHEST_VARIANCE = 0.1  # where the noise starts, until the first second of flight has shown the real one
_OUTPUT_TIMEOUT_S = 0.03
_LIFT_EVIDENCE, _STUBBORN_SAMPLES = 1.0, 2  # a log-likelihood; without that, so many fatal samples in a row
_RESERVE, _TAKEOVER_LOSSES = 1.67, (0.3, 0.6)  # the autopilot needs so many times a rotor's hovering thrust
_ESC_LOSS = 0.25  # is enough for a motor whose ESC reports a stall or a runaway


@dataclass(frozen=True, slots=True)
class Finding:
    motor: int
    loss: float  # the share of its thrust that is missing
    fatal: bool  # more than the autopilot can fly with
    steady: bool = False  # the loss has stopped growing, so the rotor may still give the rest


class _Memory(NamedTuple):
    sums: Array  # a ring of running sums
    variance: Array  # of each window's residuals
    figures: Array  # for each axis: the residual's mean, its recent extremes, and the mean drag
    steady_errors: Array  # these two are the shared model's
    imu_position_m: Array


class _Step(NamedTuple):
    """From one IMU sample to the next."""

    number: int
    usable: int  # steps in a row
    dt_s: float
    before: Array  # the rotors' speeds
    after: Array
    before_rad_s: Array
    gyro_rad_s: Array
    accel_mps2: Array
    spinning: bool


class FailureDetector:
    def __init__(self, vehicle: Vehicle | VehicleModel, config: DetectionConfig) -> None:
        self.evidence = (0, 0.0)  # the likeliest motor of the last sample, and its loss
        self.nearness = math.nan  # of that loss to a fatal one, which is 1; NaN if it did not judge
        self._model = model = VehicleModel.of(vehicle)
        self._alone = model is not vehicle  # then nobody else advances the model
        self._config, self._escs = config, EscWatch()
        self._last: ImuSample | None = None
        self._speeds = model.speeds
        self._count = self._usable = self._fatal_motor = self._fatal_samples = 0
        self._doubts = 0.0
        sums, variance = np.zeros((_RING, 14)), np.full((len(_WINDOWS), 4), _ROUGHEST_VARIANCE)
        self._memory = tuple(
            _Memory(sums, variance, np.zeros((4, 4)), model.steady_errors, model.imu_position_m)
        )

    @property
    def suspicious(self) -> bool:
        """A rotor may be losing thrust, which must not be learned as the vehicle's own."""
        return self._doubts > 0.0 or self._fatal_samples > 0

    @property
    def takeover_loss(self) -> float:
        """The autopilot can fly with a weak rotor that can still give its share, and some more."""
        if not self._config.by_authority:
            return self._config.takeover_loss
        return min(max(1.0 - _RESERVE * self._model.hover_share, _TAKEOVER_LOSSES[0]), _TAKEOVER_LOSSES[1])

    def add_outputs(self, sample: MotorOutputs) -> None:
        self._model.add_outputs(sample)

    def add_esc_speeds(self, sample: EscSpeeds) -> None:
        self._escs.add(sample, self._model.speeds)

    def update(self, imu: ImuSample, flying: bool, spinning: bool = False) -> Finding | None:
        """It judges only while `flying`."""
        model, last, self._last = self._model, self._last or imu, imu
        if self._alone:
            model.advance(imu, imu.gyro_rad_s, flying and not self.suspicious)
        before, self._speeds = self._speeds, model.speeds
        dt_s = imu.t_s - last.t_s
        if not flying or not 0.0 < dt_s < _OUTPUT_TIMEOUT_S or imu.t_s - model.outputs_s > _OUTPUT_TIMEOUT_S:
            self._usable, self._fatal_samples, self.nearness = 0, 0, math.nan
            self.evidence, self._doubts = (0, 0.0), self._doubts if flying else 0.0
            return None
        self._count += 1
        self._usable += 1
        accel_mps2 = 0.5 * (last.accel_mps2 + imu.accel_mps2)
        step = (
            self._count,
            self._usable,
            dt_s,
            before,
            model.speeds,
            last.gyro_rad_s,
            imu.gyro_rad_s,
            accel_mps2,
            spinning,
        )
        accused = self._escs.accused(imu.t_s)
        motor, loss, fatal, lift_evidence, steady, self.nearness = _judge(
            model.numbers, self._memory, step, (self.takeover_loss, accused)
        )
        if not math.isfinite(loss):
            raise FloatingPointError("the detector's sums are not finite")
        self.evidence = motor, loss
        self._fatal_samples = (self._fatal_samples + 1 if motor == self._fatal_motor else 1) if fatal else 0
        self._fatal_motor = motor
        if fatal and (
            lift_evidence > _LIFT_EVIDENCE or self._fatal_samples >= _STUBBORN_SAMPLES or motor == accused
        ):
            return Finding(motor, loss, True, steady)
        weight = (loss - _GUST_LOSS) / (_CLEAR_LOSS - _GUST_LOSS)
        self._doubts += min(max(weight, 0.0), 1.0) if motor else -0.5
        self._doubts = min(max(self._doubts, 0.0), 2.0 * _WEAK_SAMPLES)
        return Finding(motor, loss, False, steady) if motor and self._doubts >= _WEAK_SAMPLES else None


@kernel
def _judge(
    numbers: AirframeNumbers, remembered: Any, stepped: Any, limits: tuple[float, int]
) -> tuple[int, float, bool, float, bool, float]:
    """The motor, its loss, whether that is fatal, how much the lift speaks for it, and if it is steady.

    Last comes the nearest that any window came to a fatal loss.
    """
    airframe, memory, step = Airframe(*numbers), _Memory(*remembered), _Step(*stepped)
    signature = np.empty((4, 4))  # what a newton-second from each rotor adds to p, q, upward speed and r
    for i in range(4):
        signature[_ROLL, i] = airframe.effectiveness[1, i] / airframe.inertia_kg_m2[0]
        signature[_PITCH, i] = airframe.effectiveness[2, i] / airframe.inertia_kg_m2[1]
        signature[_LIFT, i] = 1.0 / airframe.mass_kg
        signature[_YAW, i] = airframe.effectiveness[3, i] / airframe.inertia_kg_m2[2]
    row = _add_step(airframe, memory, step, signature)
    swing = np.minimum(memory.figures[_HIGH], -memory.figures[_LOW])
    motor, loss, fatal, lift_evidence, steady = 0, 0.0 * row.sum(), False, 0.0, False
    nearness = 0.0
    for w in range(len(_WINDOWS)):
        if _WINDOWS[w] > step.usable:
            break
        window, variance = row - memory.sums[(step.number - _WINDOWS[w]) % _RING], memory.variance[w].copy()
        for axis in (_ROLL, _PITCH):  # a swing beyond the usual noise is a tone that has just begun
            variance[axis] = max(variance[axis], swing[axis] ** 2 - 4.5 * memory.variance[1, axis])
        suspect, share, sigma, by_lift = _fit(window, signature, variance, airframe.mass_kg)
        if suspect > 0:
            least = _ESC_LOSS if suspect == limits[1] else limits[0]
            fatal_share = max(least + 1.5 * sigma, (5.0 if step.spinning else 7.0) * sigma)
            nearness = max(nearness, share / fatal_share)
            if share > fatal_share:
                if not fatal:
                    motor, loss, fatal, steady = suspect, min(share, 1.0), True, _WINDOWS[w] >= 9
                lift_evidence = max(lift_evidence, by_lift) if suspect == motor else lift_evidence
            elif not fatal and w == len(_WINDOWS) - 1 and share > max(_WEAK_LOSS + 2.0 * sigma, 5.0 * sigma):
                whole_yaw = -window[_IMPULSE + suspect - 1] * signature[_YAW, suspect - 1]
                if window[_RESIDUAL + _YAW] / whole_yaw > 0.35 * share:
                    motor, steady = suspect, True
                    loss = _sized(window, suspect, share, variance, airframe.mass_kg)
        _learn_noise(
            window, memory.figures[_DRIFT], memory.variance[w], max(step.dt_s / 0.7, 2.0 / (step.number + 40))
        )
    return motor, loss, fatal, lift_evidence, steady, nearness


@kernel
def _add_step(airframe: Airframe, memory: _Memory, step: _Step, signature: Array) -> Array:
    """Fill the ring's next row, and return it."""
    rate, speeds = 0.5 * (step.before_rad_s + step.gyro_rad_s), 0.5 * (step.before + step.after)
    dt_s, turned, figures = step.dt_s, step.gyro_rad_s - step.before_rad_s, memory.figures
    force_mps2 = step.accel_mps2 - lever_acceleration(rate, turned / dt_s, memory.imu_position_m)
    free = free_torque(airframe, rate, speeds) / airframe.inertia_kg_m2 * dt_s
    measured = np.array(
        [turned[0] - free[0], turned[1] - free[1], -force_mps2[2] * dt_s, turned[2] - free[2]]
    )
    unsure = _SPIN_DOUBT * math.hypot(free[0], free[1])
    for axis in (_ROLL, _PITCH):
        drag = (
            airframe.mass_kg
            * (force_mps2[1] if axis == _ROLL else -force_mps2[0])
            / airframe.inertia_kg_m2[axis]
        )
        figures[_DRAG, axis] += (drag - figures[_DRAG, axis]) * dt_s / (dt_s + 0.1)
        one_rotor = 0.25 * airframe.mass_kg * GRAVITY_MPS2 * np.abs(signature[axis]).mean()
        measured[axis] -= (
            memory.steady_errors[0] * figures[_DRAG, axis] + memory.steady_errors[1 + axis] * one_rotor
        ) * dt_s
    unsure += _FLAPPING_DOUBT_M * math.hypot(figures[_DRAG, 0], figures[_DRAG, 1]) * dt_s

    last, row = memory.sums[(step.number - 1) % _RING], memory.sums[step.number % _RING]
    impulse = airframe.max_thrust_n * speeds * speeds * dt_s
    row[_TIME], row[_UNSURE] = last[_TIME] + dt_s, last[_UNSURE] + unsure
    for i in range(4):
        row[_IMPULSE + i] = last[_IMPULSE + i] + impulse[i]
        reaction = math.copysign(airframe.rotor_momentum_nms, signature[_YAW, i]) * (
            step.after[i] - step.before[i]
        )
        measured[_YAW] -= reaction / airframe.inertia_kg_m2[2]
    for axis in range(4):
        modelled = (signature[axis] * impulse).sum()
        residual = measured[axis] - modelled
        row[_RESIDUAL + axis] = last[_RESIDUAL + axis] + residual
        row[_MODELLED + axis] = last[_MODELLED + axis] + modelled
        figures[_DRIFT, axis] += (residual - figures[_DRIFT, axis] * dt_s) / 0.2
        two_steps = row[_RESIDUAL + axis] - memory.sums[(step.number - 2) % _RING, _RESIDUAL + axis]
        figures[_HIGH, axis] = max(figures[_HIGH, axis] * (1.0 - dt_s / _SWING_S), two_steps)
        figures[_LOW, axis] = min(figures[_LOW, axis] * (1.0 - dt_s / _SWING_S), two_steps)
    return row


@kernel
def _fit(window: Array, signature: Array, variance: Array, mass_kg: float) -> tuple[int, float, float, float]:
    """The motor whose loss best explains a window (0 if none does), the share lost, and its uncertainty.

    Last comes the log-likelihood of that loss against none, by the lift alone.
    """
    weight = np.empty(3)
    for axis in range(3):
        hover_change = abs(signature[axis, 0]) * 0.25 * mass_kg * GRAVITY_MPS2 * window[_TIME]
        doubt = 0.04 * hover_change + (0.03 if axis == _LIFT else 0.1) * abs(window[_MODELLED + axis])
        weight[axis] = 1.0 / (variance[axis] + doubt**2 + (0.0 if axis == _LIFT else window[_UNSURE] ** 2))
    motor, loss, sigma, by_lift, best = 0, 0.0, 1.0, 0.0, 0.0
    residual = window[_RESIDUAL : _RESIDUAL + 3]
    for i in range(4):
        effect = -window[_IMPULSE + i] * signature[:3, i]
        information = (weight * effect * effect).sum() + 1e-9
        share = (weight * effect * residual).sum() / information
        explained = share * share * information
        # The signature is known only to a quarter or so. A push from the ground or a knock does not fit.
        misfit = ((residual - share * effect) ** 2 / (1.0 / weight + (0.25 * share * effect) ** 2)).sum()
        if 0.0 < share < 2.2 and explained > best and misfit < 9.0:
            # Lift alone names no motor, so the turning must be nearly as sure by itself.
            by_turning = 1.0 / math.sqrt((weight * effect * effect)[:_LIFT].sum() + 1e-9)
            motor, loss, best = i + 1, share, explained
            sigma = max(1.0 / math.sqrt(information), 0.7 * by_turning)
            lost = min(share, 1.0) * effect[_LIFT]
            by_lift = weight[_LIFT] * lost * (residual[_LIFT] - 0.5 * lost)
    return motor, loss, sigma, by_lift


@kernel
def _sized(window: Array, motor: int, share: float, variance: Array, mass_kg: float) -> float:
    """The turning gives the share only as well as the inertia is known, so the lift has its say."""
    whole_mps, doubt = window[_IMPULSE + motor - 1] / mass_kg, (0.2 * share) ** 2
    by_lift = -window[_RESIDUAL + _LIFT] / whole_mps
    return min(share + (by_lift - share) * doubt / (doubt + 0.04**2 + variance[_LIFT] / whole_mps**2), 1.0)


@kernel
def _learn_noise(window: Array, drift: Array, variance: Array, share: float) -> None:
    for axis in range(4):
        surprise = window[_RESIDUAL + axis] - drift[axis] * window[_TIME]
        # Clipped, so that a failure's own first samples do not pass for noise.
        variance[axis] += share * (min(surprise * surprise, 6.0 * variance[axis] + 1e-6) - variance[axis])
