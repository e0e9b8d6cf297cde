"""PX4's allocator for multirotors: what the motors get when a torque and a thrust do not all fit."""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array

WEAKEST_SHARE = 0.2  # PX4 relieves no motor along an axis in which it has less of a share
_YAW_MARGIN = 0.15


@kernel
def allocate(mix: Array, airmode: int, wrench: Array) -> Array:
    """Each motor's share of full thrust, for normalised roll, pitch and yaw torque and thrust."""
    roll, pitch, yaw, lift = mix[:, 0], mix[:, 1], mix[:, 2], mix[:, 3]
    motors = roll * wrench[0] + pitch * wrench[1] + lift * wrench[3]
    if airmode == 2:
        motors += yaw * wrench[2]
        _relieve(motors, lift, 1.0, False)
        _relieve(motors, yaw, 1.0, False)
    else:
        _relieve(motors, lift, 1.0, airmode == 0)
        if airmode == 0:
            _relieve(motors, roll, 1.0, False)
            _relieve(motors, pitch, 1.0, False)
        motors += yaw * wrench[2]
        _relieve(motors, yaw, 1.0 + _YAW_MARGIN, False)
        _relieve(motors, lift, 1.0, True)
    return np.minimum(np.maximum(motors, 0.0), 1.0)


@kernel
def _relieve(motors: Array, direction: Array, top: float, only_down: bool) -> None:
    """Slide the motors along a direction to lessen the worst violations: once in full, then once by half."""
    for share in (1.0, 0.5):
        lowest = highest = 0.0
        for i in range(4):
            if abs(direction[i]) >= WEAKEST_SHARE:
                needed = (min(max(motors[i], 0.0), top) - motors[i]) / direction[i]
                lowest, highest = min(lowest, needed), max(highest, needed)
        if only_down and share == 1.0 and lowest + highest > 0.0:
            return
        for i in range(4):
            motors[i] += share * (lowest + highest) * direction[i]
