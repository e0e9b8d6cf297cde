"""Names a failed motor from the IMU and the motor outputs, and from the ESCs' speeds where there are any.

Over windows of several lengths, the change in roll rate, pitch rate and vertical speed that did not happen is
fitted to each rotor's signature: the fit is the share of that rotor's thrust which is missing. Short windows
catch a total loss early, long ones see through vibration.

Three things can mimic a loss. A tone swings both ways, where a loss pushes one way. Flapping follows the
drag, and leaves the yaw torque alone. A blow is the hardest: see `blows`. A motor that
is stuck, and two opposite ones that are lost, look different: see `patterns`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from companion.config import DetectionConfig
from companion.model.airframe import Airframe, AirframeNumbers
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.supervision.blows import MOST_SHARE, is_unmistakable, outlasts
from companion.supervision.esc_watch import EscWatch
from companion.supervision.patterns import Patterns
from companion.supervision.residuals import (
    ANSWER_STEPS,
    COLUMNS,
    DRIFT,
    IMPULSE,
    LIFT,
    RESIDUAL,
    RING,
    TIME,
    WINDOWS,
    YAW,
    Answer,
    Memory,
    Reading,
    Step,
    add_step,
    latest_answer,
    lost_share,
    noise_of,
    read_rotor,
    signatures,
    weights_of,
    window_of,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.samples import EscSpeeds, ImuSample, MotorOutputs

_WEAK_LOSS = 0.1  # one window names a weak motor only if its loss is surely above this
# Gusts and vibration can pass for the first loss. Between the two, a smaller loss must last longer.
_GUST_LOSS, _CLEAR_LOSS, _WEAK_SAMPLES = 0.17, 0.21, 15
_ROUGHEST_VARIANCE = 0.1  # where the noise starts, until the first second of flight has shown the real one
_OUTPUT_TIMEOUT_S = 0.03
_LIFT_EVIDENCE, _STUBBORN_SAMPLES = 1.0, 2  # a log-likelihood; without that, so many fatal samples in a row
_TAKEOVER_LOSSES = 0.5, 0.6
_FADING_BY = 0.15  # a motor that is plainly running down need not have lost that much yet
_SHIFTED, _MOST_SHIFT = 0.5, 0.8  # a loss is old if that much of it was there; no load can mimic a larger one
_SOME_LOSS = 0.35  # a healthy rotor at full power can seem to lack nearly this
_ESC_LOSS = 0.25  # is enough for a motor whose ESC reports a stall or a runaway


@dataclass(frozen=True, slots=True)
class Finding:
    motor: int
    loss: float  # the share of its thrust that is missing
    fatal: bool  # more than the autopilot can fly with
    steady: bool = False  # the loss has stopped growing, so the rotor may still give the rest
    brief: bool = False  # so far, so it may be a blow
    stuck_weights: float = 0.0  # what it gives, if it no longer follows its commands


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
        sums, variance = np.zeros((RING, COLUMNS)), np.full((len(WINDOWS), 4), _ROUGHEST_VARIANCE)
        self._memory = tuple(
            Memory(sums, variance, np.zeros((4, 4)), model.steady_errors, model.imu_position_m, model.health)
        )
        self._patterns = Patterns(model, self._memory)

    @property
    def suspicious(self) -> bool:
        """A rotor may be losing thrust, which must not be learned as the vehicle's own."""
        return self._doubts > 0.0 or self._fatal_samples > 0 or self._patterns.matches > 0

    @property
    def takeover_loss(self) -> float:
        """The autopilot can fly with a weak rotor that can still give its share."""
        if not self._config.by_authority:
            return self._config.takeover_loss
        return min(max(1.0 - self._model.hover_share, _TAKEOVER_LOSSES[0]), _TAKEOVER_LOSSES[1])

    def add_outputs(self, sample: MotorOutputs) -> None:
        self._model.add_outputs(sample)

    def add_esc_speeds(self, sample: EscSpeeds) -> None:
        self._escs.add(sample, self._model.speeds)

    def update(self, imu: ImuSample, flying: bool, spinning: bool = False) -> Finding | None:
        """It judges only while `flying`."""
        if (step := self._step(imu, flying, spinning)) is None:
            return None
        accused = self._escs.accused(imu.t_s)
        (motor, loss, lift_evidence, steady, brief), (weak_motor, weak_loss), self.nearness = _judge(
            self._model.numbers, self._memory, step, (self.takeover_loss, accused)
        )
        if not math.isfinite(loss):
            raise FloatingPointError("the detector's sums are not finite")
        self.evidence = (motor, loss) if motor else (weak_motor, weak_loss)
        self._fatal_samples = (self._fatal_samples + 1 if motor == self._fatal_motor else 1) if motor else 0
        self._fatal_motor = motor
        weight = (weak_loss - _GUST_LOSS) / (_CLEAR_LOSS - _GUST_LOSS)
        self._doubts += min(max(weight, 0.0), 1.0) if weak_motor else -0.5
        self._doubts = min(max(self._doubts, 0.0), 2.0 * _WEAK_SAMPLES)
        weak = (
            Finding(weak_motor, weak_loss, False, True)
            if weak_motor and self._doubts >= _WEAK_SAMPLES
            else None
        )
        sure = lift_evidence > _LIFT_EVIDENCE or self._fatal_samples >= _STUBBORN_SAMPLES or motor == accused
        if not (motor and sure):
            return self._unusual(step) or weak
        if brief and motor != accused:
            return self._unusual(step) or weak or Finding(motor, loss, True, steady, True)
        return (None if motor == accused else self._surge(step, motor)) or Finding(motor, loss, True, steady)

    def gauge(self, imu: ImuSample, motor: int) -> Reading | None:
        """In place of `update` after a takeover: what that rotor gives. None until there is a window."""
        step = self._step(imu, True, True)
        self.evidence, self.nearness = (0, 0.0), math.nan
        self._doubts, self._fatal_samples, self._patterns.matches = 0.0, 0, 0
        reading = Reading(*read_rotor(self._model.numbers, self._memory, step, motor - 1)) if step else None
        return reading if reading and reading.asked_n > 0.0 else None

    def answer(self) -> Answer | None:
        """After `gauge`, every few samples: how the body has answered all four rotors since the last."""
        if self._usable < ANSWER_STEPS or self._count % ANSWER_STEPS:
            return None
        return latest_answer(self._model.numbers, self._memory, self._last_step)

    def may_lack_thrust(self, motor: int) -> bool:
        """False if the longest window shows that rotor to be sound."""
        share = _long_share(self._model.numbers, self._memory, self._last_step, motor)
        return self._usable < WINDOWS[-1] or share > _SOME_LOSS

    def warm_up(self) -> None:
        """Compile what only a failure reaches."""
        self._patterns.warm_up(Step(*self._last_step))

    def forget_windows(self) -> None:
        """After a hand-back, so that the old loss is not found again."""
        self._usable = 0

    @property
    def _last_step(self) -> tuple[Any, ...]:
        """Enough of a `Step` to read windows by."""
        return self._count, self._usable, 0.0, *[self._speeds] * 5, False

    def _unusual(self, step: tuple[Any, ...]) -> Finding | None:
        motor, stuck_weights = self._patterns.look(Step(*step))
        if not motor:
            return None
        self.evidence, self.nearness = (motor, 1.0), 1.0
        return Finding(motor, 1.0, True, stuck_weights=stuck_weights)

    def _surge(self, step: tuple[Any, ...], motor: int) -> Finding | None:
        """What looks like that motor's loss may be its opposite's gain."""
        weights = self._patterns.surge_of(opposite := self._model.opposite(motor), Step(*step))
        return Finding(opposite, 1.0, True, stuck_weights=weights) if weights else None

    def _step(self, imu: ImuSample, flying: bool, spinning: bool) -> tuple[Any, ...] | None:
        """A `Step`, unless this sample cannot be judged."""
        model, last, self._last = self._model, self._last or imu, imu
        if self._alone:
            model.advance(imu, imu.gyro_rad_s, flying and not self.suspicious)
        before, self._speeds = self._speeds, model.speeds
        dt_s = imu.t_s - last.t_s
        if not flying or not 0.0 < dt_s < _OUTPUT_TIMEOUT_S or imu.t_s - model.outputs_s > _OUTPUT_TIMEOUT_S:
            self._usable, self._fatal_samples, self._patterns.matches, self.nearness = 0, 0, 0, math.nan
            self.evidence, self._doubts = (0, 0.0), self._doubts if flying else 0.0
            return None
        self._count += 1
        self._usable += 1
        motion = last.gyro_rad_s, imu.gyro_rad_s, 0.5 * (last.accel_mps2 + imu.accel_mps2)
        return self._count, self._usable, dt_s, before, model.speeds, *motion, spinning


@kernel
def _judge(
    numbers: AirframeNumbers, remembered: Any, stepped: Any, limits: tuple[float, int]
) -> tuple[tuple[int, float, float, bool, bool], tuple[int, float], float]:
    """A fatal loss: the motor or 0, the loss, how much the lift speaks for it, and if it is steady or brief.

    Then a weak motor and its loss. Last comes how near it came to a fatal loss that lasts.
    """
    airframe, memory, step = Airframe(*numbers), Memory(*remembered), Step(*stepped)
    signature, mass_kg = signatures(airframe), airframe.mass_kg
    row = add_step(airframe, memory, step, signature)
    motor, loss, lift_evidence, weak, nearness = 0, 0.0 * row.sum(), 0.0, (0, 0.0), 0.0
    for w in range(len(WINDOWS)):
        if WINDOWS[w] > step.usable:
            break
        window, variance = window_of(memory, step, 0, WINDOWS[w]), noise_of(memory, WINDOWS[w])
        suspect, share, sigma, by_lift = _fit(window, signature, variance)
        if suspect > 0:
            least = _ESC_LOSS if suspect == limits[1] else limits[0] - _FADING_BY
            fatal_share = max(least + 1.5 * sigma, (5.0 if step.spinning else 7.0) * sigma)
            nearness = max(nearness, share / fatal_share)
            if share > fatal_share:
                if not motor:
                    motor, loss = suspect, min(share, 1.0)
                lift_evidence = max(lift_evidence, by_lift) if suspect == motor else lift_evidence
            if w == len(WINDOWS) - 1 and share > max(_WEAK_LOSS + 2.0 * sigma, 5.0 * sigma):
                whole_yaw = -window[IMPULSE + suspect - 1] * signature[YAW, suspect - 1]
                half = WINDOWS[w] // 2  # a blow shows in one half alone
                newer = lost_share(memory, step, signature, suspect, 0, half)[0]
                older = lost_share(memory, step, signature, suspect, half, 2 * half)[0]
                if window[RESIDUAL + YAW] / whole_yaw > 0.35 * share and min(newer, older) > 0.5 * share:
                    weak = suspect, _sized(window, suspect, share, variance, mass_kg)
        _learn_noise(
            window, memory.figures[DRIFT], memory.variance[w], max(step.dt_s / 0.7, 2.0 / (step.number + 40))
        )
    if not motor:
        return (0, loss, 0.0, False, True), weak, 0.5 * nearness
    if is_unmistakable(airframe, memory, step, signature, motor):
        return (motor, loss, lift_evidence, False, False), weak, 1.0
    lasting, latest, steady = outlasts(memory, step, signature, motor)
    if weak[0] != motor and step.usable >= WINDOWS[-1]:
        # An old loss that leaves the yaw torque alone is a load that has shifted.
        old = lost_share(memory, step, signature, motor, WINDOWS[-2], WINDOWS[-1])[0]
        lasting = 0.0 if _SHIFTED * latest < old and latest < _MOST_SHIFT else lasting
    if lasting < limits[0]:  # a brief loss comes half-way
        return (motor, loss, lift_evidence, False, True), weak, 0.5 + 0.5 * lasting / limits[0]
    return (motor, min(latest, 1.0), lift_evidence, steady, False), weak, 1.0


@kernel
def _long_share(numbers: AirframeNumbers, remembered: Any, stepped: Any, motor: int) -> float:
    signature = signatures(Airframe(*numbers))
    return lost_share(Memory(*remembered), Step(*stepped), signature, motor, 0, WINDOWS[-1])[0]


@kernel
def _fit(window: Array, signature: Array, variance: Array) -> tuple[int, float, float, float]:
    """The motor whose loss best explains a window (0 if none does), the share lost, and its uncertainty.

    Last comes the log-likelihood of that loss against none, by the lift alone.
    """
    weight = weights_of(window, signature, variance)
    motor, loss, sigma, by_lift, best = 0, 0.0, 1.0, 0.0, 0.0
    residual = window[RESIDUAL : RESIDUAL + 3]
    for i in range(4):
        effect = -window[IMPULSE + i] * signature[:3, i]
        information = (weight * effect * effect).sum() + 1e-9
        share = (weight * effect * residual).sum() / information
        explained = share * share * information
        # The signature is known only to a quarter or so. A push from the ground or a knock does not fit.
        misfit = ((residual - share * effect) ** 2 / (1.0 / weight + (0.25 * share * effect) ** 2)).sum()
        if 0.0 < share < MOST_SHARE and explained > best and misfit < 9.0:
            # Lift alone names no motor, so the turning must be nearly as sure by itself.
            by_turning = 1.0 / math.sqrt((weight * effect * effect)[:LIFT].sum() + 1e-9)
            motor, loss, best = i + 1, share, explained
            sigma = max(1.0 / math.sqrt(information), 0.7 * by_turning)
            lost = min(share, 1.0) * effect[LIFT]
            by_lift = weight[LIFT] * lost * (residual[LIFT] - 0.5 * lost)
    return motor, loss, sigma, by_lift


@kernel
def _sized(window: Array, motor: int, share: float, variance: Array, mass_kg: float) -> float:
    """The turning gives the share only as well as the inertia is known, so the lift has its say."""
    whole_mps, doubt = window[IMPULSE + motor - 1] / mass_kg, (0.2 * share) ** 2
    by_lift = -window[RESIDUAL + LIFT] / whole_mps
    return min(share + (by_lift - share) * doubt / (doubt + 0.04**2 + variance[LIFT] / whole_mps**2), 1.0)


@kernel
def _learn_noise(window: Array, drift: Array, variance: Array, share: float) -> None:
    for axis in range(4):
        surprise = window[RESIDUAL + axis] - drift[axis] * window[TIME]
        # Clipped, so that a failure's own first samples do not pass for noise.
        variance[axis] += share * (min(surprise * surprise, 6.0 * variance[axis] + 1e-6) - variance[axis])
