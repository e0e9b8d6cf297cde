"""Names a failed motor from the IMU and the motor outputs, and from the ESCs' speeds where there are any.

Over windows of several lengths, the change in roll rate, pitch rate and vertical speed that did not happen is
fitted to each rotor's signature: the fit is the share of that rotor's thrust which is missing. Short windows
catch a total loss early, long ones see through vibration.

Three things can mimic a loss. A tone swings both ways, where a loss pushes one way. Flapping follows the
drag, and leaves the yaw torque alone. A blow is the hardest: see `blows`. A motor that
is stuck, and two opposite ones that are lost, look different: see `patterns`.
"""

import math
from typing import NamedTuple

from companion.config import DetectionConfig
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.supervision.blows import MOST_SHARE, is_unmistakable, outlasts
from companion.supervision.esc_watch import EscWatch
from companion.supervision.patterns import Patterns
from companion.supervision.residuals import (
    ANSWER_STEPS,
    IMPULSE,
    LIFT,
    PITCH,
    RESIDUAL,
    ROLL,
    TIME,
    WINDOWS,
    YAW,
    Answer,
    Memory,
    Reading,
    Step,
    add_step,
    fitted_share,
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
from spinhold.sample_structs import AnyImu
from spinhold.samples import EscSpeeds, MotorOutputs
from spinhold.structs import Struct, array, shared
from spinhold.triples import scaled

_WEAK_LOSS = 0.1  # one window names a weak motor only if its loss is surely above this
# Gusts and vibration can pass for the first loss. Between the two, a smaller loss must last longer.
_GUST_LOSS, _CLEAR_LOSS, _WEAK_SAMPLES = 0.17, 0.21, 15
_OUTPUT_TIMEOUT_S = 0.03
_LIFT_EVIDENCE, _STUBBORN_SAMPLES = 1.0, 2  # a log-likelihood; without that, so many fatal samples in a row
_TAKEOVER_LOSSES = 0.5, 0.6
_FADING_BY = 0.15  # a motor that is plainly running down need not have lost that much yet
_SHIFTED, _MOST_SHIFT = 0.5, 0.8  # a loss is old if that much of it was there; no load can mimic a larger one
_SOME_LOSS = 0.35  # a healthy rotor at full power can seem to lack nearly this
_ESC_LOSS = 0.25  # is enough for a motor whose ESC reports a stall or a runaway


class Finding(NamedTuple):
    motor: int
    loss: float  # the share of its thrust that is missing
    fatal: bool  # more than the autopilot can fly with
    steady: bool = False  # the loss has stopped growing, so the rotor may still give the rest
    brief: bool = False  # so far, so it may be a blow
    stuck_weights: float = 0.0  # what it gives, if it no longer follows its commands


NO_FINDING = Finding(0, 0.0, False)


class _Suspect(NamedTuple):
    motor: int
    loss: float


class FailureDetector(Struct):
    evidence: _Suspect  # the likeliest motor of the last sample, and its loss
    nearness: float  # of that loss to a fatal one, which is 1; NaN if it did not judge
    _memory: Memory
    _step: Step
    _patterns: Patterns
    _escs: EscWatch
    _fixed_loss: float  # that calls for a takeover, or NaN
    _t_s: float
    _accel_mps2: Array = array(3)
    _fatal_motor: int
    _fatal_samples: int
    _weak_samples: float

    def __init__(self, vehicle: Vehicle | VehicleModel, config: DetectionConfig) -> None:
        self._model = model = VehicleModel.of(vehicle)
        self._alone = model is not vehicle
        self._memory, self._step, self._escs = Memory(model), Step(), EscWatch()
        self._patterns, self._step.after = Patterns(self._memory), model.speeds
        self._fixed_loss = math.nan if config.by_authority else config.takeover_loss
        self.nearness, self._t_s = math.nan, -math.inf

    @property
    @shared
    def suspicious(self) -> bool:
        """A rotor may be losing thrust, which must not be learned as the vehicle's own."""
        return self._weak_samples > 0.0 or self._fatal_samples > 0 or self._patterns.matches > 0

    @property
    @shared
    def takeover_loss(self) -> float:
        """The autopilot can fly with a weak rotor that can still give its share."""
        if not math.isnan(self._fixed_loss):
            return self._fixed_loss
        return min(max(1.0 - self._memory.model.hover_share, _TAKEOVER_LOSSES[0]), _TAKEOVER_LOSSES[1])

    def add_outputs(self, sample: MotorOutputs) -> None:
        self._model.add_outputs(sample)

    def add_esc_speeds(self, sample: EscSpeeds) -> None:
        self._escs.add(sample, self._model.speeds)

    def update(self, imu: AnyImu, flying: bool, spinning: bool = False) -> Finding | None:
        """`judge`, for a program that has no core. A model that the detector made itself is advanced too."""
        if self._alone:
            self._model.advance(imu, imu.gyro_rad_s, flying and not self.suspicious)
        finding = self.judge(imu, flying, spinning)
        return finding if finding.motor else None

    @shared
    def judge(self, imu: AnyImu, flying: bool, spinning: bool) -> Finding:
        """Only while `flying`, and after the model has had this sample."""
        if not self._take(imu, flying, spinning):
            return NO_FINDING
        accused = self._escs.accused(imu.t_s)
        fatal, weakest, self.nearness = _judge(self._memory, self._step, self.takeover_loss, accused)
        motor, loss, lift_evidence, steady, brief = fatal
        if not math.isfinite(loss):
            raise FloatingPointError("the detector's sums are not finite")
        self.evidence = _Suspect(motor, loss) if motor else _Suspect(weakest[0], weakest[1])
        self._fatal_samples = (self._fatal_samples + 1 if motor == self._fatal_motor else 1) if motor else 0
        self._fatal_motor, weak = motor, self._weigh(weakest[0], weakest[1])
        sure = lift_evidence > _LIFT_EVIDENCE or self._fatal_samples >= _STUBBORN_SAMPLES or motor == accused
        if motor and sure and motor == accused:
            return Finding(motor, loss, True, steady, False, 0.0)
        if motor and sure and not brief:  # what looks like its loss may be its opposite's gain
            opposite = self._memory.model.opposite(motor)
            weights = self._patterns.surge_of(opposite, self._step)
            if weights:
                return Finding(opposite, 1.0, True, False, False, weights)
            return Finding(motor, loss, True, steady, False, 0.0)
        unusual, weights = self._patterns.look(self._step)
        if unusual:
            self.evidence, self.nearness = _Suspect(unusual, 1.0), 1.0
            return Finding(unusual, 1.0, True, False, False, weights)
        return Finding(motor, loss, True, steady, True, 0.0) if motor and sure and not weak.motor else weak

    @shared
    def gauge(self, imu: AnyImu, motor: int) -> Reading:
        """In place of `judge` after a takeover: what that rotor gives. All is 0 until there is a window."""
        is_usable = self._take(imu, True, True)
        self.evidence, self.nearness = _Suspect(0, 0.0), math.nan
        self._weak_samples, self._fatal_samples, self._patterns.matches = 0.0, 0, 0
        return read_rotor(self._memory, self._step, motor - 1) if is_usable else Reading(0.0, 0.0, 0.0)

    @property
    @shared
    def has_answer(self) -> bool:
        """After `gauge`, every few samples."""
        return self._step.usable >= ANSWER_STEPS and self._step.number % ANSWER_STEPS == 0

    @shared
    def answer(self) -> Answer:
        """How the body has answered all four rotors since the last."""
        return latest_answer(self._memory, self._step)

    @shared
    def may_lack_thrust(self, motor: int) -> bool:
        """False if the longest window shows that rotor to be sound."""
        return self._step.usable < WINDOWS[-1] or _long_share(self._memory, self._step, motor) > _SOME_LOSS

    def forget_windows(self) -> None:
        """After a hand-back, so that the old loss is not found again."""
        self._step.usable = 0

    @shared
    def _weigh(self, motor: int, loss: float) -> Finding:
        """A weak motor is named once it has seemed so for long enough."""
        weight = (loss - _GUST_LOSS) / (_CLEAR_LOSS - _GUST_LOSS)
        self._weak_samples += min(max(weight, 0.0), 1.0) if motor else -0.5
        self._weak_samples = min(max(self._weak_samples, 0.0), 2.0 * _WEAK_SAMPLES)
        is_named = motor and self._weak_samples >= _WEAK_SAMPLES
        return Finding(motor, loss, False, True, False, 0.0) if is_named else NO_FINDING

    @shared
    def _take(self, imu: AnyImu, flying: bool, spinning: bool) -> bool:
        """Fill the step. False if this sample cannot be judged."""
        model, step = self._memory.model, self._step
        step.dt_s, self._t_s, step.spinning = imu.t_s - self._t_s, imu.t_s, spinning
        step.before, step.before_rad_s = step.after, step.gyro_rad_s
        step.after, step.gyro_rad_s = model.speeds, imu.gyro_rad_s
        for i in range(3):
            step.accel_mps2[i] = 0.5 * (self._accel_mps2[i] + imu.accel_mps2[i])
        self._accel_mps2 = imu.accel_mps2
        if flying and 0.0 < step.dt_s < _OUTPUT_TIMEOUT_S and imu.t_s - model.outputs_s <= _OUTPUT_TIMEOUT_S:
            step.number, step.usable = step.number + 1, step.usable + 1
            return True
        step.usable, self._fatal_samples, self._patterns.matches, self.nearness = 0, 0, 0, math.nan
        self.evidence, self._weak_samples = _Suspect(0, 0.0), self._weak_samples if flying else 0.0
        return False


@kernel
def _judge(
    memory: Memory, step: Step, takeover_loss: float, accused: int
) -> tuple[tuple[int, float, float, bool, bool], tuple[int, float], float]:
    """A fatal loss: the motor or 0, the loss, how much the lift speaks for it, and if it is steady or brief.

    Then a weak motor and its loss. Last comes how near it came to a fatal loss that lasts.
    """
    airframe = memory.model.airframe
    signature, mass_kg = signatures(airframe), airframe.mass_kg
    row = add_step(airframe, memory, step, signature)
    motor, loss, lift_evidence, weak, nearness = 0, 0.0 * row.sum(), 0.0, (0, 0.0), 0.0
    for w in range(len(WINDOWS)):
        if WINDOWS[w] > step.usable:
            break
        window, variance = window_of(memory, step, 0, WINDOWS[w]), noise_of(memory, WINDOWS[w])
        suspect, share, sigma, by_lift = _fit(window, signature, variance)
        if suspect > 0:
            least = _ESC_LOSS if suspect == accused else takeover_loss - _FADING_BY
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
        _learn_noise(window, memory.drift, memory.variance[w], max(step.dt_s / 0.7, 2.0 / (step.number + 40)))
    if not motor:
        return (0, loss, 0.0, False, True), weak, 0.5 * nearness
    if is_unmistakable(airframe, memory, step, signature, motor):
        return (motor, loss, lift_evidence, False, False), weak, 1.0
    lasting, latest, steady = outlasts(memory, step, signature, motor)
    if weak[0] != motor and step.usable >= WINDOWS[-1]:
        # An old loss that leaves the yaw torque alone is a load that has shifted.
        old = lost_share(memory, step, signature, motor, WINDOWS[-2], WINDOWS[-1])[0]
        lasting = 0.0 if _SHIFTED * latest < old and latest < _MOST_SHIFT else lasting
    if lasting < takeover_loss:  # a brief loss comes half-way
        return (motor, loss, lift_evidence, False, True), weak, 0.5 + 0.5 * lasting / takeover_loss
    return (motor, min(latest, 1.0), lift_evidence, steady, False), weak, 1.0


@kernel
def _long_share(memory: Memory, step: Step, motor: int) -> float:
    signature = signatures(memory.model.airframe)
    return lost_share(memory, step, signature, motor, 0, WINDOWS[-1])[0]


@kernel
def _fit(window: Array, signature: Array, variance: Array) -> tuple[int, float, float, float]:
    """The motor whose loss best explains a window (0 if none does), the share lost, and its uncertainty.

    Last comes the log-likelihood of that loss against none, by the lift alone.
    """
    weight = weights_of(window, signature, variance)
    motor, loss, sigma, by_lift, best = 0, 0.0, 1.0, 0.0, 0.0
    for i in range(4):
        effect = scaled(-window[IMPULSE + i], signature[:, i])
        share, information = fitted_share(window, effect, weight)
        explained, misfit = share * share * information, 0.0
        # The signature is known only to a quarter or so. A push from the ground or a knock does not fit.
        for axis in range(3):
            expected = share * effect[axis]
            misfit += (window[RESIDUAL + axis] - expected) ** 2 / (
                1.0 / weight[axis] + (0.25 * expected) ** 2
            )
        if 0.0 < share < MOST_SHARE and explained > best and misfit < 9.0:
            # Lift alone names no motor, so the turning must be nearly as sure by itself.
            by_turning = 1.0 / math.sqrt(
                weight[ROLL] * effect[ROLL] ** 2 + weight[PITCH] * effect[PITCH] ** 2 + 1e-9
            )
            motor, loss, best = i + 1, share, explained
            sigma = max(1.0 / math.sqrt(information), 0.7 * by_turning)
            lost = min(share, 1.0) * effect[LIFT]
            by_lift = weight[LIFT] * lost * (window[RESIDUAL + LIFT] - 0.5 * lost)
    return motor, loss, sigma, by_lift


@kernel
def _sized(window: Array, motor: int, share: float, variance: Array, mass_kg: float) -> float:
    """The turning gives the share only as well as the inertia is known, so the lift has its say."""
    whole_mps, spread = window[IMPULSE + motor - 1] / mass_kg, (0.2 * share) ** 2
    by_lift = -window[RESIDUAL + LIFT] / whole_mps
    return min(share + (by_lift - share) * spread / (spread + 0.04**2 + variance[LIFT] / whole_mps**2), 1.0)


@kernel
def _learn_noise(window: Array, drift: Array, variance: Array, share: float) -> None:
    for axis in range(4):
        surprise = window[RESIDUAL + axis] - drift[axis] * window[TIME]
        # Clipped, so that a failure's own first samples do not pass for noise.
        variance[axis] += share * (min(surprise * surprise, 6.0 * variance[axis] + 1e-6) - variance[axis])
