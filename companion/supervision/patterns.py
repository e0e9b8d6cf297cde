"""Two failures that are no single rotor's loss. In both, the yaw torque tells them from a change of load."""

import math

import numpy as np

from companion.supervision.residuals import (
    ANSWER_STEPS,
    LIFT,
    RESIDUAL,
    WINDOWS,
    YAW,
    Answer,
    Memory,
    Step,
    answer_of,
    latest_answer,
    noise_of,
    signatures,
    window_of,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot
from spinhold.structs import Struct, array, shared

_MATCHES = 5  # looks in a row, as rotors that lag in a wild swing can match a pattern for a moment
# A stuck motor, in weights. Healthy flights on the built-in board come to less than half of the last two.
_IDLE, _TIPS, _TWISTS = 0.08, 0.13, 0.1
_SURGE_STEPS, _SURGE_SIGMAS, _SURGE_TIPS = 14, 3.0, 0.06
# A lost pair.
_LEAST_ASKED, _FALLING = 0.25, 0.72  # in weights: of the pair, and the most lift that is left without it
_LIFT_LOST, _TWIST_LOST = 0.75, 0.5  # shares of what the pair is asked
_USUAL_SHARE = 0.02  # of each look, in a mean over about a second
_SWINGING_RAD_S = 2.0  # a slung load that snatches takes lift too, but it throws the body about


class Patterns(Struct):
    """Reads the detector's `Memory`, and is given its steps. Not in a drill, whose yaw torque is unsure."""

    matches: int  # in a row
    _memory: Memory
    _usual: Array = array(4)

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    @shared
    def look(self, step: Step) -> tuple[int, float]:
        """A motor that is stuck or one of a lost pair, or else 0. Then what it gives, in weights."""
        if step.number % ANSWER_STEPS or step.usable < WINDOWS[-1] or step.spinning:
            return 0, 0.0
        motor, weights = _match(self._memory, step, self._usual)
        self.matches = self.matches + 1 if motor else 0
        return (motor, weights) if self.matches >= _MATCHES else (0, 0.0)

    @shared
    def surge_of(self, motor: int, step: Step) -> float:
        """What it gives, in weights, if it has just gained thrust. That tips as its opposite's loss would."""
        if step.spinning or not _has_surged(self._memory, step, motor - 1):
            return 0.0
        return max(given_by(latest_answer(self._memory, step), motor - 1), 0.0)


@kernel
def given_by(answer: Answer, index: int) -> float:
    """If the other three give what they are asked."""
    return answer.asked[index] + _surplus_at(answer.directions, answer.surplus, index)


@kernel
def _surplus_at(directions: Array, surplus: Array, index: int) -> float:
    """By the torque in roll and pitch."""
    arm = directions[:LIFT, index].copy()
    return dot(arm, surplus[:LIFT]) / dot(arm, arm)


@kernel
def _has_surged(memory: Memory, step: Step, index: int) -> bool:
    signature = signatures(memory.model.airframe)
    if step.usable < 3 * _SURGE_STEPS:
        return False
    now = window_of(memory, step, 0, _SURGE_STEPS)
    before = window_of(memory, step, 2 * _SURGE_STEPS, 3 * _SURGE_STEPS)
    # The tip must be new too: beside a weak rotor, every change of its command moves the lift and the twist.
    answer = answer_of(now, signature)
    tips = _surplus_at(answer.directions, answer.surplus - answer_of(before, signature).surplus, index)
    change = (now - before)[RESIDUAL : RESIDUAL + 4] / np.sqrt(2.0 * noise_of(memory, _SURGE_STEPS))
    lift, twist = change[LIFT], change[YAW] * np.sign(signature[YAW, index])
    return tips > _SURGE_TIPS and min(lift, twist) > 0.0 and lift + twist > _SURGE_SIGMAS


@kernel
def _match(memory: Memory, step: Step, usual: Array) -> tuple[int, float]:
    """It keeps `usual`, the mean surplus, up to date."""
    signature = signatures(memory.model.airframe)
    recent = answer_of(window_of(memory, step, 0, WINDOWS[-2]), signature)
    fresh = step.usable < WINDOWS[-1] + ANSWER_STEPS
    swings = math.hypot(step.gyro_rad_s[0], step.gyro_rad_s[1]) > _SWINGING_RAD_S
    if of_pair := 0 if fresh or swings else motor_of_lost_pair(recent, usual):
        return of_pair, 0.0
    usual += (recent.surplus - usual) * (1.0 if fresh else _USUAL_SHARE)
    return stuck_motor(answer_of(window_of(memory, step, 0, WINDOWS[-1]), signature))


@kernel
def stuck_motor(answer: Answer) -> tuple[int, float]:
    """One that the autopilot has idled, and that still tips and twists the body; or 0. Then what it gives."""
    index = int(answer.asked.argmin())
    surplus = _surplus_at(answer.directions, answer.surplus, index)
    twist = answer.surplus[YAW] * answer.directions[YAW, index]
    pushes = surplus > _TIPS and twist > _TWISTS and answer.surplus[LIFT] > -_TIPS
    if answer.asked[index] < _IDLE and pushes:
        return index + 1, answer.asked[index] + surplus
    return 0, 0.0


@kernel
def motor_of_lost_pair(answer: Answer, usual: Array) -> int:
    """Two opposite rotors tip nothing as they go, but take their lift and twist with them. 0 if none has.

    Only a change from the `usual` surplus counts: an overloaded vehicle can lack as much of both for good.
    """
    if answer.asked.sum() + answer.surplus[LIFT] > _FALLING:  # a wrong model misses lift that is there
        return 0
    turns = answer.directions[YAW]
    for i in range(4):
        asked = answer.asked[turns * turns[i] > 0.0].sum()
        lift, twist = usual[LIFT] - answer.surplus[LIFT], turns[i] * (usual[YAW] - answer.surplus[YAW])
        is_lost = asked > _LEAST_ASKED and lift > _LIFT_LOST * asked and twist > _TWIST_LOST * asked
        if is_lost and _surplus_at(answer.directions, answer.surplus, i) <= 0.0:  # the one that lost more
            return i + 1
    return 0
