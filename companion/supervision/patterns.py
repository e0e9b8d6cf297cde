"""Two failures that are no single rotor's loss. In both, the yaw torque tells them from a change of load."""

import numpy as np

from companion.supervision.residuals import (
    LIFT,
    RESIDUAL,
    YAW,
    Answer,
    Memory,
    Step,
    answer_of,
    noise_of,
    window_of,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array, dot

# In weights. Healthy flights on the built-in board come to less than half of these.
_IDLE, _TIPS, _TWISTS = 0.08, 0.13, 0.1
_SURGE_STEPS, _SURGE_SIGMAS, _SURGE_TIPS = 14, 3.0, 0.06
_LEAST_ASKED, _FALLING = 0.25, 0.72  # in weights: of the pair, and the most lift that is left without it
_LIFT_LOST, _TWIST_LOST = 0.75, 0.5  # shares of what the pair is asked


@kernel
def _surplus_at(answer: Answer, index: int) -> float:
    """By the torque in roll and pitch."""
    arm = answer.directions[:LIFT, index].copy()
    return dot(arm, answer.surplus[:LIFT]) / dot(arm, arm)


@kernel
def has_surged(memory: Memory, step: Step, signature: Array, index: int) -> bool:
    """That rotor has just gained thrust, which tips the body as its opposite's loss would."""
    now = window_of(memory, step, 0, _SURGE_STEPS)
    before = window_of(memory, step, 2 * _SURGE_STEPS, 3 * _SURGE_STEPS)
    if step.usable < 3 * _SURGE_STEPS:
        return False
    # The tip must be new too: beside a weak rotor, every change of its command moves the lift and the twist.
    tips = _surplus_at(answer_of(now, signature), index) - _surplus_at(answer_of(before, signature), index)
    change = (now - before)[RESIDUAL : RESIDUAL + 4] / np.sqrt(2.0 * noise_of(memory, _SURGE_STEPS))
    lift, twist = change[LIFT], change[YAW] * np.sign(signature[YAW, index])
    return tips > _SURGE_TIPS and min(lift, twist) > 0.0 and lift + twist > _SURGE_SIGMAS


def given_by(answer: Answer, index: int) -> float:
    """If the other three give what they are asked."""
    (x, y), (roll, pitch) = answer.directions[:LIFT, index].tolist(), answer.surplus[:LIFT].tolist()
    return answer.asked.item(index) + (x * roll + y * pitch) / (x * x + y * y)


@kernel
def stuck_motor(answer: Answer) -> tuple[int, float]:
    """One that the autopilot has idled, and that still tips and twists the body; or 0. Then what it gives."""
    index = int(answer.asked.argmin())
    surplus, twist = _surplus_at(answer, index), answer.surplus[YAW] * answer.directions[YAW, index]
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
        if is_lost and _surplus_at(answer, i) <= 0.0:  # of the two, the one that has lost more
            return i + 1
    return 0
