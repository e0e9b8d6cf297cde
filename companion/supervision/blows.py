"""Tells a rotor's loss from a blow at its hub.

A blow from above is much like a lost propeller, except that it ends. To wait for that costs a real failure
some 30 ms, and a metre of height. So a loss need not wait if it has a size and a twist that few blows have.
"""

from companion.model.airframe import Airframe
from companion.supervision.residuals import (
    IMPULSE,
    RESIDUAL,
    SPEED,
    YAW,
    Memory,
    Step,
    lost_share,
    noise_of,
    steps_before,
    window_of,
)
from spinhold.compiled import kernel
from spinhold.rotations import Array

MOST_SHARE = 2.2  # the model's errors can make a total loss look as large as this
_EARLY_S, _BLOW_S, _LATE_S = 0.011, 0.0275, 0.007  # a loss that lasts shows in each of these spans in turn
_WHOLE = 0.9, 1.4  # how a lost propeller mostly looks
_FADED = 0.4, 1.3  # and a motor, by the time that its fading shows


@kernel
def outlasts(memory: Memory, step: Step, signature: Array, motor: int) -> tuple[float, float, bool]:
    """The loss that has surely outlasted a blow, or 0. Then the likeliest, and if it has stopped growing."""
    late = steps_before(memory, step, 0, _LATE_S)
    between = steps_before(memory, step, late, _BLOW_S)
    early = steps_before(memory, step, between, _EARLY_S) if between else 0
    if not early:
        return 0.0, 0.0, False
    middle = (late + between) // 2
    first, first_sigma = lost_share(memory, step, signature, motor, between, early)
    second = lost_share(memory, step, signature, motor, middle, between)[0]
    third = lost_share(memory, step, signature, motor, late, middle)[0]
    last, last_sigma = lost_share(memory, step, signature, motor, 0, late)
    if first > max(2.5 * first_sigma, 0.12 * last) and second > 0.15 and third > 0.3 and last < MOST_SHARE:
        return max(last - last_sigma, 0.0), 0.5 * (third + last), max(third, last) < 1.1 * min(first, second)
    return 0.0, 0.0, False


@kernel
def is_unmistakable(airframe: Airframe, memory: Memory, step: Step, signature: Array, motor: int) -> bool:
    """A propeller takes just its thrust and its torque with it. A motor's thrust fades, after its torque."""
    if step.usable < 8:
        return False
    now = lost_share(memory, step, signature, motor, 0, 2)[0]
    before = lost_share(memory, step, signature, motor, 2, 4)[0]
    earlier, earlier_sigma = lost_share(memory, step, signature, motor, 4, 6)
    fades = max(0.2 * now, 2.0 * earlier_sigma) < earlier < before < 0.88 * now
    if fades and _FADED[0] < now < _FADED[1]:
        missing, whole, sigma = _twist(airframe, memory, step, signature, motor, 6)
        if missing - sigma > 0.8 * whole:
            return True
    newest = lost_share(memory, step, signature, motor, 0, 1)[0]
    is_level = abs(newest - now) < 0.08 * now and 0.4 * now < before and max(before, earlier) < 1.1 * now
    missing, whole, sigma = _twist(airframe, memory, step, signature, motor, 4)
    return is_level and _WHOLE[0] < now < _WHOLE[1] and abs(missing - whole) < 1.3 * sigma + 0.4 * abs(whole)


@kernel
def _twist(
    airframe: Airframe, memory: Memory, step: Step, signature: Array, motor: int, steps: int
) -> tuple[float, float, float]:
    """In yaw rate, the way that this rotor turns the body: what is missing, its due, and the noise."""
    window, per_impulse = window_of(memory, step, 0, steps), signature[YAW, motor - 1]
    reaction = airframe.rotor_momentum_nms * window[SPEED + motor - 1] / airframe.inertia_kg_m2[2]
    missing = -window[RESIDUAL + YAW] * per_impulse / abs(per_impulse)
    return (
        missing,
        abs(per_impulse) * window[IMPULSE + motor - 1] + reaction,
        noise_of(memory, steps)[YAW] ** 0.5,
    )
