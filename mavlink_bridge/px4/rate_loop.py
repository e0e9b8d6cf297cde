"""A copy of PX4's rate loop, run backwards: the setpoint that makes the untouched loop give wanted outputs.

PX4 gives `torque = K P (setpoint - rate) + integral - K D slope + FF setpoint`. The rate and its slope come
from the predicted gyro through copies of the board's filters, and the integral from a copy that the motor
outputs keep true. What is left of the prediction's error passes through PX4's own feedback.

Yaw needs less than that. In airmodes 0 and 1, the allocator adds yaw last, and only until a motor reaches
idle. So while one motor should idle, the copy asks for too much yaw toward it. That pins the motor at idle,
and the outputs no longer depend on the yaw filter, the yaw integral or a saturated gyro.
"""

import math
from typing import NamedTuple

import numpy as np

from mavlink_bridge.link.wire import Wire
from mavlink_bridge.px4.allocator import WEAKEST_SHARE, allocate
from mavlink_bridge.px4.command import CommandStruct
from mavlink_bridge.px4.command import MotorCommand as MotorCommand  # release 0.2 had it here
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
from mavlink_bridge.px4.offboard import Offboard
from spinhold.compiled import kernel
from spinhold.records import layout
from spinhold.rotations import Array, dot
from spinhold.sample_structs import AnyOutputs
from spinhold.samples import ImuSample, MotorOutputs
from spinhold.structs import Struct, array, shared
from spinhold.thrust_curve import thrust_of_output
from spinhold.triples import store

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
_AT_AN_END, _SOME_TORQUE = 0.002, 0.05
_KEPT = 32  # commands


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


class RateLoop(Struct):
    gap: float  # how far the last outputs' roll, pitch or thrust was from what our setpoint should give
    # The board's parameters: its `Gains`, its `GyroFilters` and its allocator's.
    _p: Array = array(3)
    _i: Array = array(3)
    _d: Array = array(3)
    _ff: Array = array(3)
    _integral_limit: Array = array(3)
    _sections: Array = array((3, 5))
    _slope_share: float
    _mix: Array = array((4, 4))
    _wrench_from_motors: Array = array((4, 4))
    _airmode: int
    _curve: float
    _yaw_lag_s: float
    # The copy's state.
    _filtered: Array = array((3, 9))
    _integrals: Array = array(3)
    _short: Array = array(3)  # the sign of each torque that the allocator could not give, by the last outputs
    _yaw_torque: float  # filtered
    _sample_s: float
    _outputs_s: float
    _delay_s: float
    # A ring of the last commands: when each acts, its pinned motor, and what the allocator will make of it.
    _commands: int
    _sent: Array = array(_KEPT, layout(acts_s=float, pinned=int))
    _wrenches: Array = array((_KEPT, 4))

    def __init__(self, values: Values) -> None:
        self._outputs_s, self._delay_s = -math.inf, _USUAL_STEP_S
        self.configure(values)

    def configure(self, values: Values) -> None:
        """At any time. The integral carries over, as it does on the board."""
        self._mix, self._airmode = mixing_matrix(values), int(values["MC_AIRMODE"])
        self._wrench_from_motors, self._curve = np.linalg.inv(self._mix), values["THR_MDL_FAC"]
        self._yaw_lag_s = time_constant_s(values.get("MC_YAW_TQ_CUTOFF", 0.0))
        self._p, self._i, self._d, self._ff, self._integral_limit = Gains.of(values)
        self._sections, self._slope_share, _ = GyroFilters.of(values, _FILTER_STEP_S)
        self._sample_s = -math.inf

    def reset(self) -> None:
        """PX4 clears its integrals while it is disarmed."""
        self._integrals[:] = self._yaw_torque = 0.0

    def setpoint(self, command: MotorCommand, may_stall: bool = False) -> tuple[float, float, float, float]:
        """Three rates and a thrust. If the link `may_stall`, it is one that does little harm when held."""
        return self.invert(CommandStruct.of(command), bool(may_stall))

    def correct(self, sample: AnyOutputs, obeyed: bool) -> None:
        self.learn(float(sample.t_s), sample.outputs, bool(obeyed))

    @kernel
    def invert(self, command: CommandStruct, may_stall: bool) -> tuple[float, float, float, float]:
        dt_s, seen = self._filter_gyro(command)
        pinned, thrusts = self._pinned(command.idle_motor), thrust_of_output(command.outputs, self._curve)
        wrench = self._wrench(thrusts)
        gently = command.wakes_soon or may_stall or thrusts.max() > _NEAR_FULL
        wrench[2] = self._yaw_input(wrench[2], pinned, gently, _STALLING_LEAD if may_stall else _LEAD)
        self._yaw_torque += (wrench[2] - self._yaw_torque) * dt_s / (dt_s + self._yaw_lag_s)
        gains, integrals, rates = self._gains, self._integrals, np.empty(3)
        for axis in range(3):
            feedback = gains.p[axis] * seen[axis, RATE] + gains.d[axis] * seen[axis, SLOPE] - integrals[axis]
            rates[axis] = (wrench[axis] + feedback) / (gains.p[axis] + gains.ff[axis])
            error_rad_s = rates[axis] - seen[axis, RATE]
            # PX4 does not integrate toward a torque that it cannot give.
            if (axis < 2 or pinned < 0) and self._short[axis] * error_rad_s <= 0.0:
                integrals[axis] = integrate(gains, axis, integrals[axis], error_rad_s, dt_s)
        wrench[2] = self._yaw_torque
        if math.isfinite(rates.sum() + wrench[3]):
            self._remember(command.imu.t_s + command.delay_s, pinned, wrench)
        else:
            self._discard_what_is_not_finite()
        return rates[0], rates[1], rates[2], wrench[3]

    @kernel
    def learn(self, t_s: float, outputs: Array, obeyed: bool) -> None:
        """From what the motors got. Unless our setpoints are `obeyed`, PX4 follows its own."""
        dt_s, self._outputs_s, self.gap = min(abs(t_s - self._outputs_s), _MAX_STEP_S), t_s, 0.0
        thrusts = thrust_of_output(outputs, self._curve)
        self._note_saturation(thrusts)
        if not obeyed:
            self._follow(self._wrench(thrusts), dt_s)
            return
        for number in range(self._commands - 1, max(self._commands - _KEPT, 0) - 1, -1):
            sent = self._sent[number % _KEPT]
            if sent.acts_s <= t_s + 0.5 * _USUAL_STEP_S:
                if t_s - sent.acts_s < 2.0 * _USUAL_STEP_S:  # any older, the link had stalled
                    self._compare(thrusts, self._wrenches[number % _KEPT], sent.pinned)
                return

    @property
    @shared
    def _gains(self) -> Gains:
        return Gains(self._p, self._i, self._d, self._ff, self._integral_limit)

    @shared
    def _wrench(self, thrusts: Array) -> Array:
        wrench = np.empty(4)
        for row in range(4):
            wrench[row] = dot(self._wrench_from_motors[row], thrusts)
        return wrench

    @shared
    def _pinned(self, idle_motor: int) -> int:
        """Its index, or -1."""
        can_pin = idle_motor and self._airmode < 2 and abs(self._mix[idle_motor - 1, 2]) >= WEAKEST_SHARE
        return idle_motor - 1 if can_pin else -1

    @shared
    def _filter_gyro(self, command: CommandStruct) -> tuple[float, Array]:
        """The step's length, and the filters as they will be when the command acts."""
        filters, imu = GyroFilters(self._sections, self._slope_share, _FILTER_STEP_S), command.imu
        dt_s, self._sample_s, self._delay_s = imu.t_s - self._sample_s, imu.t_s, command.delay_s
        if 0.0 <= dt_s < _MAX_STEP_S:
            advance(filters, self._filtered, imu.gyro_rad_s, dt_s)
        else:
            settle(filters, self._filtered, imu.gyro_rad_s)
            dt_s = _USUAL_STEP_S
        seen = self._filtered.copy()
        advance(filters, seen, command.expected_rad_s, command.delay_s)
        return dt_s, seen

    @shared
    def _yaw_input(self, torque: float, pinned: int, gently: bool, free_lead: float) -> float:
        """To PX4's yaw filter, for it to give that torque or to pin the idle motor."""
        if pinned >= 0 and gently:
            torque -= math.copysign(_GENTLE_PINNING_YAW, self._mix[pinned, 2])
        elif pinned >= 0:
            torque = -math.copysign(_PINNING_YAW, self._mix[pinned, 2])
        limit = _PINNING_LEAD if pinned >= 0 else free_lead
        return torque + min(max((torque - self._yaw_torque) * self._yaw_lag_s / _USUAL_STEP_S, -limit), limit)

    @shared
    def _remember(self, acts_s: float, pinned: int, wrench: Array) -> None:
        index, self._commands = self._commands % _KEPT, self._commands + 1
        self._sent[index].acts_s, self._sent[index].pinned = acts_s, pinned
        store(self._wrenches[index], 0, self._wrench(allocate(self._mix, self._airmode, wrench)))

    @shared
    def _discard_what_is_not_finite(self) -> None:
        """It must not spoil the next setpoint."""
        for axis in range(3):
            self._integrals[axis] = self._integrals[axis] if math.isfinite(self._integrals[axis]) else 0.0
        self._yaw_torque, self._sample_s = (
            self._yaw_torque if math.isfinite(self._yaw_torque) else 0.0,
            -math.inf,
        )

    @shared
    def _follow(self, wrench: Array, dt_s: float) -> None:
        """The torque that the integral does not explain tells the rate error, and so what it gains."""
        gains, integrals, self._yaw_torque = self._gains, self._integrals, wrench[2]
        for axis in range(3):
            error_rad_s = (wrench[axis] - integrals[axis]) / (gains.p[axis] + gains.ff[axis])
            integrals[axis] = integrate(gains, axis, integrals[axis], error_rad_s, dt_s)

    @shared
    def _note_saturation(self, thrusts: Array) -> None:
        """With motors at both ends of their range, the roll or pitch that parts them is surely cut short."""
        ends = np.empty(4)
        for i in range(4):
            ends[i] = 1.0 if thrusts[i] > 1.0 - _AT_AN_END else -1.0 if thrusts[i] < _AT_AN_END else 0.0
        for axis in range(2):
            torque = dot(self._wrench_from_motors[axis], ends) if ends.max() > 0.0 > ends.min() else 0.0
            self._short[axis] = math.copysign(1.0, torque) if abs(torque) > _SOME_TORQUE else 0.0

    @shared
    def _compare(self, thrusts: Array, expected_wrench: Array, pinned: int) -> None:
        wrench = self._wrench(thrusts)
        miss = wrench - expected_wrench
        for axis in range(2 if pinned >= 0 else 3):
            self._integrals[axis] += _CORRECTION * min(max(miss[axis], -_MAX_GAP), _MAX_GAP)
        if pinned < 0:
            gap = min(max(miss[2], -_MAX_GAP), _MAX_GAP)
            self._yaw_torque += gap * _FILTER_CORRECTION_S / max(self._delay_s, 0.02)
        elif thrusts[pinned] > _RUNNING:
            self._yaw_torque = wrench[2]
        self.gap = max(abs(miss[0]), abs(miss[1]), abs(miss[3]))


def warm_up() -> None:
    """Compile what a command needs, which otherwise happens at the takeover."""
    square = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [1, -1, -1, 1], [-1, 1, -1, 1]], dtype=float)
    loop = RateLoop(dict.fromkeys(LOOP_NAMES, 1.0) | dict(zip(ROTOR_NAMES, square.ravel(), strict=True)))
    still, outputs = np.zeros(3), np.full(4, 0.5)
    loop.setpoint(MotorCommand(outputs, ImuSample(0.0, still, still), still, 0.0))
    loop.correct(MotorOutputs(0.0, outputs), True)
    Offboard(Wire(1, 1), 1).command((0.0, 0.0, 0.0, 0.0), False, 0.0)


@kernel
def integrate(gains: Gains, axis: int, integral: float, error_rad_s: float, dt_s: float) -> float:
    """PX4's integrator, which slows down as the error grows."""
    share = max(0.0, 1.0 - (error_rad_s / _NO_INTEGRATION_RAD_S) ** 2)
    limit = gains.integral_limit[axis]
    return min(max(integral + share * gains.i[axis] * error_rad_s * dt_s, -limit), limit)
