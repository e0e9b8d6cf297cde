"""PX4's model of a rotor, whose `curve` is THR_MDL_FAC. Thrusts and outputs are shares of the most."""

import numpy as np

from spinhold.compiled import kernel
from spinhold.rotations import Array


@kernel
def thrust_of_output(outputs: Array, curve: float) -> Array:
    return (curve * outputs + (1.0 - curve)) * outputs


@kernel
def output_of_thrust(thrusts: Array, curve: float) -> Array:
    if curve < 1e-6:
        return thrusts
    half = (1.0 - curve) / (2.0 * curve)
    return np.sqrt(half * half + thrusts / curve) - half
