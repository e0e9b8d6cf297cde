"""A copy of PX4's rate loop, run backwards: the setpoint that makes the untouched loop give wanted outputs.

PX4 gives `torque = K P (setpoint - rate) + integral - K D slope + FF setpoint`. The rate and its slope come
from the predicted gyro through copies of the board's filters, and the integral from a copy that the motor
outputs keep true. What is left of the prediction's error passes through PX4's own feedback.

Yaw needs less than that. In airmodes 0 and 1, the allocator adds yaw last, and only until a motor reaches
idle. So while one motor should idle, the copy asks for too much yaw toward it. That pins the motor at idle,
and the outputs no longer depend on the yaw filter, the yaw integral or a saturated gyro.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mavlink_bridge.px4.allocator import WEAKEST_SHARE, allocate
from mavlink_bridge.px4.gyro_filters import (
    FILTER_NAMES,
    RATE,
    SLOPE,
    GyroFilters,
    advance,
    settle,
    time_constant_s,
)
from mavlink_bridge.px4.mixer import ROTOR_NAMES, Values, mixing_matrix
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot
from spinhold.samples import ImuSample, MotorOutputs
from spinhold.thrust_curve import thrust_of_output

_AXES = ("ROLL", "PITCH", "YAW")
ALLOCATOR_NAMES = (*ROTOR_NAMES, "MC_AIRMODE")
LOOP_NAMES = (
    *(f"MC_{axis}RATE_{term}" for axis in _AXES for term in ("K", "P", "I", "D", "FF")),
    *(f"MC_{axis[0]}R_INT_LIM" for axis in _AXES),
    *FILTER_NAMES,
    "MC_YAW_TQ_CUTOFF",
    "THR_MDL_FAC",
    *ALLOCATOR_NAMES,
)
_FILTER_STEP_S = 0.001  # a real board filters every raw sample, at several kilohertz
_USUAL_STEP_S, _MAX_STEP_S = 0.004, 0.05
_PINNING_YAW = 1.0  # idling one motor takes up to 0.5, and the integral may be 0.3 off
# With another motor near full, any more would pass the allocator's margin for yaw, and cost thrust.
_NEAR_FULL, _GENTLE_PINNING_YAW = 0.85, 0.12
# The most by which the yaw filter's input may lead its output. A link that stalls holds that input.
_PINNING_LEAD, _LEAD, _STALLING_LEAD = 10.0, 1.5, 0.25
_NO_INTEGRATION_RAD_S = math.radians(400.0)
_CORRECTION, _FILTER_CORRECTION_S, _MAX_GAP = 0.02, 0.002, 0.1
_RUNNING = 0.02  # of full thrust: a motor that should be pinned, and is not
_YAW = 3  # the memory is the three integrals, then the filtered yaw torque


class Gains(NamedTuple):
    """Each has a value for roll, pitch and yaw, with K multiplied in."""

    p: Array
    i: Array
    d: Array
    ff: Array
    integral_limit: Array

    @classmethod
    def of(cls, values: Values) -> "Gains":
        k, p, i, d, ff = (
            np.array([values[f"MC_{axis}RATE_{term}"] for axis in _AXES], dtype=float)
            for term in ("K", "P", "I", "D", "FF")
        )
        limits = np.array([values[f"MC_{axis[0]}R_INT_LIM"] for axis in _AXES], dtype=float)
        return cls(k * p, k * i, k * d, ff, limits)


class _Mixing(NamedTuple):
    mix: Array
    wrench_from_motors: Array
    airmode: int
    curve: float
    yaw_lag_s: float


@dataclass(slots=True)
class MotorCommand:
    outputs: Array  # each motor's share of its full signal
    imu: ImuSample  # the sample that this answers
    expected_rad_s: Array  # what the gyro will read when the command acts
    delay_s: float  # from the sample until then
    idle_motor: int = 0  # 1-4, if one stays at idle for more than a moment
    wakes_soon: bool = False  # it may be needed at any time, and PX4's yaw filter is slow to let go of it


class RateLoop:
    def __init__(self, values: Values) -> None:
        self._filtered, self._memory = np.zeros((3, 9)), np.zeros(4)
        self._sent: deque[tuple[float, Array, int]] = deque(maxlen=32)  # when it acts, its wrench, the pin
        self._sample_s = self._outputs_s = -math.inf
        self._delay_s = _USUAL_STEP_S
        self.gap = (
            0.0  # how far the last outputs' roll, pitch or thrust was from what our setpoint should give
        )
        self.configure(values)

    def configure(self, values: Values) -> None:
        """At any time. The integral carries over, as it does on the board."""
        mix, airmode = mixing_matrix(values), int(values["MC_AIRMODE"])
        yaw_lag_s = time_constant_s(values.get("MC_YAW_TQ_CUTOFF", 0.0))
        # numba takes a plain tuple from Python ten times faster than a named one.
        self._mixing = tuple(
            _Mixing(mix, np.linalg.inv(mix), airmode, float(values["THR_MDL_FAC"]), yaw_lag_s)
        )
        self._gains, self._filters = tuple(Gains.of(values)), tuple(GyroFilters.of(values, _FILTER_STEP_S))
        self._pinnable = [False, *(airmode < 2 and abs(share) >= WEAKEST_SHARE for share in mix[:, 2])]
        self._sample_s = -math.inf

    def reset(self) -> None:
        """PX4 clears its integrals while it is disarmed."""
        self._memory[:] = 0.0

    def setpoint(self, command: MotorCommand, may_stall: bool = False) -> tuple[float, float, float, float]:
        """Three rates and a thrust. If the link `may_stall`, it is one that does little harm when held."""
        t_s, self._delay_s = command.imu.t_s, command.delay_s
        dt_s, self._sample_s = t_s - self._sample_s, t_s
        pinned = command.idle_motor - 1 if self._pinnable[command.idle_motor] else -1
        wrench = np.empty(4)
        setpoint = _invert(
            (self._gains, self._filters, self._mixing),
            (self._filtered, self._memory),
            (command.imu.gyro_rad_s, dt_s, command.expected_rad_s, command.delay_s),
            command.outputs,
            (pinned, command.wakes_soon or may_stall, _STALLING_LEAD if may_stall else _LEAD),
            wrench,
        )
        if math.isfinite(sum(setpoint)):
            self._sent.append((t_s + command.delay_s, wrench, pinned))
        else:  # it must not spoil the next one
            self._memory[:], self._sample_s = np.nan_to_num(self._memory, posinf=0.0, neginf=0.0), -math.inf
        return setpoint

    def correct(self, sample: MotorOutputs, obeyed: bool) -> None:
        """Learn from what the motors got. Unless our setpoints are `obeyed`, PX4 follows its own."""
        dt_s, self._outputs_s = min(abs(sample.t_s - self._outputs_s), _MAX_STEP_S), sample.t_s
        self.gap = 0.0
        if not obeyed:
            _follow(self._gains, self._mixing, self._memory, sample.outputs, dt_s)
            return
        for acts_s, wrench, pinned in reversed(self._sent):
            if acts_s <= sample.t_s + 0.5 * _USUAL_STEP_S:
                if sample.t_s - acts_s < 2.0 * _USUAL_STEP_S:  # any older, the link had stalled
                    self.gap = _correct(
                        self._mixing, self._memory, sample.outputs, wrench, pinned, self._delay_s
                    )
                return


def warm_up() -> None:
    """Compile what a command needs, which otherwise happens at the takeover."""
    square = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [1, -1, -1, 1], [-1, 1, -1, 1]], dtype=float)
    loop = RateLoop(dict.fromkeys(LOOP_NAMES, 1.0) | dict(zip(ROTOR_NAMES, square.ravel(), strict=True)))
    still, outputs = np.zeros(3), np.full(4, 0.5)
    loop.setpoint(MotorCommand(outputs, ImuSample(0.0, still, still), still, 0.0))
    for obeyed in (False, True):
        loop.correct(MotorOutputs(0.0, outputs), obeyed)


@kernel
def integrate(gains: Gains, axis: int, integral: float, error_rad_s: float, dt_s: float) -> float:
    """PX4's integrator, which slows down as the error grows."""
    share = max(0.0, 1.0 - (error_rad_s / _NO_INTEGRATION_RAD_S) ** 2)
    limit = gains.integral_limit[axis]
    return min(max(integral + share * gains.i[axis] * error_rad_s * dt_s, -limit), limit)


@kernel
def _wrench(mixing: _Mixing, thrusts: Array) -> Array:
    wrench = np.empty(4)
    for row in range(4):
        wrench[row] = dot(mixing.wrench_from_motors[row], thrusts)
    return wrench


@kernel
def _invert(
    board: tuple[Any, Any, Any],
    state: tuple[Array, Array],
    motion: tuple[Array, float, Array, float],
    outputs: Array,
    pin: tuple[int, bool, float],
    expected_wrench: Array,
) -> tuple[float, float, float, float]:
    """Also fills `expected_wrench` with what the allocator will make of the setpoint."""
    gains, filters, mixing = Gains(*board[0]), GyroFilters(*board[1]), _Mixing(*board[2])
    (filtered, memory), (pinned, gently, free_lead) = state, pin
    gyro_rad_s, dt_s, expected_rad_s, delay_s = motion
    if 0.0 <= dt_s < _MAX_STEP_S:
        advance(filters, filtered, gyro_rad_s, dt_s)
    else:
        settle(filters, filtered, gyro_rad_s)
        dt_s = _USUAL_STEP_S
    seen = filtered.copy()
    advance(filters, seen, expected_rad_s, delay_s)

    thrusts = thrust_of_output(outputs, mixing.curve)
    wrench = _wrench(mixing, thrusts)
    torque = wrench[:3].copy()
    if pinned >= 0 and (gently or thrusts.max() > _NEAR_FULL):
        torque[2] -= math.copysign(_GENTLE_PINNING_YAW, mixing.mix[pinned, 2])
    elif pinned >= 0:
        torque[2] = -math.copysign(_PINNING_YAW, mixing.mix[pinned, 2])
    if mixing.yaw_lag_s > 0.0:
        limit = _PINNING_LEAD if pinned >= 0 else free_lead
        lead = (torque[2] - memory[_YAW]) * mixing.yaw_lag_s / _USUAL_STEP_S
        torque[2] += min(max(lead, -limit), limit)
    memory[_YAW] += (torque[2] - memory[_YAW]) * dt_s / (dt_s + mixing.yaw_lag_s)
    wrench[2] = memory[_YAW]
    expected_wrench[:] = _wrench(mixing, allocate(mixing.mix, mixing.airmode, wrench))

    rates = np.empty(3)
    for axis in range(3):
        feedback = gains.p[axis] * seen[axis, RATE] + gains.d[axis] * seen[axis, SLOPE] - memory[axis]
        rates[axis] = (torque[axis] + feedback) / (gains.p[axis] + gains.ff[axis])
        if axis < 2 or pinned < 0:  # PX4 does not integrate toward a torque that it cannot give
            memory[axis] = integrate(gains, axis, memory[axis], rates[axis] - seen[axis, RATE], dt_s)
    return rates[0], rates[1], rates[2], wrench[3]


@kernel
def _follow(gain_numbers: Any, mixing_numbers: Any, memory: Array, outputs: Array, dt_s: float) -> None:
    """The torque that the integral does not explain tells the rate error, and so what the integral gains."""
    gains, mixing = Gains(*gain_numbers), _Mixing(*mixing_numbers)
    wrench = _wrench(mixing, thrust_of_output(outputs, mixing.curve))
    for axis in range(3):
        error_rad_s = (wrench[axis] - memory[axis]) / (gains.p[axis] + gains.ff[axis])
        memory[axis] = integrate(gains, axis, memory[axis], error_rad_s, dt_s)
    memory[_YAW] = wrench[2]


@kernel
def _correct(
    mixing_numbers: Any, memory: Array, outputs: Array, expected_wrench: Array, pinned: int, delay_s: float
) -> float:
    mixing = _Mixing(*mixing_numbers)
    thrusts = thrust_of_output(outputs, mixing.curve)
    wrench = _wrench(mixing, thrusts)
    gap = np.minimum(np.maximum(wrench - expected_wrench, -_MAX_GAP), _MAX_GAP)
    for axis in range(2 if pinned >= 0 else 3):
        memory[axis] += _CORRECTION * gap[axis]
    if pinned < 0:
        memory[_YAW] += gap[2] * _FILTER_CORRECTION_S / max(delay_s, 0.02)
    elif thrusts[pinned] > _RUNNING:
        memory[_YAW] = wrench[2]
    miss = np.abs(wrench - expected_wrench)
    return float(max(miss[0], miss[1], miss[3]))
