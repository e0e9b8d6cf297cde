"""Between PX4's axes, which have z down, and those of ROS, Gazebo and Foxglove, which have it up."""

import math


def swap_frames(w: float, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """An attitude in north-east-down and forward-right-down as one in east-north-up and forward-left-up.

    The same swap takes it back.
    """
    half = math.sqrt(0.5)
    return half * (w + z), half * (x + y), half * (x - y), half * (w - z)
