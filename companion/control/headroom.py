"""Makes room in PX4's allocator for all that three rotors can give.

Without airmode, PX4 mixes thrust, roll and pitch before yaw, and changes them if a motor is then out of its
range. With one output held at zero, that forbids just what a recovery needs: one neighbour at full and the
other off, or all three near full. A dead motor's output moves nothing, and raising it takes yaw out of the
mix. So it is raised, by no more than it takes, for as long as the other three ask for such a thing.
"""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array
from spinhold.thrust_curve import output_of_thrust, thrust_of_output


@kernel
def dead_motor_thrust_n(
    thrusts_n: Array, effectiveness: Array, dead: int, max_thrust_n: float, curve: float, trial_n: float = 0.0
) -> float:
    """What to command of the dead motor: the nearest to `trial_n` that leaves the other three alone."""
    opposite, neighbours, least, most = 0.0, 0.0, 1.0, 0.0
    for i, output in enumerate(output_of_thrust(thrusts_n / max_thrust_n, curve)):
        if effectiveness[3, i] * effectiveness[3, dead] < 0.0:
            neighbours, least, most = neighbours + output, min(least, output), max(most, output)
        elif i != dead:
            opposite = output
    needed = max(
        neighbours - opposite - 4.0 * least, 3.0 * opposite + neighbours - 4.0, (opposite - neighbours) / 3.0
    )
    allowed = min(
        3.0 * opposite + neighbours,
        (4.0 + opposite - neighbours) / 3.0,
        4.0 * (1.0 - most) + neighbours - opposite,
    )
    asked = output_of_thrust(np.full(1, min(trial_n / max_thrust_n, 1.0)), curve)[0]
    return (
        max_thrust_n * thrust_of_output(np.full(1, min(max(needed, min(asked, allowed), 0.0), 1.0)), curve)[0]
    )
