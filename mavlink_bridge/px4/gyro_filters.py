"""The filters between PX4's gyro and its rate loop: two notches, a low-pass, and a filtered derivative.

PX4's dynamic notches are left out. They sit at the rotors' speed, and hardly delay the body's motion.
"""

import math
from typing import NamedTuple

import numpy as np

from mavlink_bridge.px4.mixer import Values
from spinhold.compiled import kernel
from spinhold.rotations import Array

FILTER_NAMES = (
    *(f"IMU_GYRO_NF{n}_{field}" for n in range(2) for field in ("FRQ", "BW")),
    "IMU_GYRO_CUTOFF",
    "IMU_DGYRO_CUTOFF",
)
RATE, SLOPE, INPUT = 6, 7, 8  # columns of an axis's memory, after two for each section
_NO_SECTION = (1.0, 0.0, 0.0, 0.0, 0.0)


class GyroFilters(NamedTuple):
    sections: Array  # a row for each second-order section: b0, b1, b2, a1, a2
    slope_share: float  # of each new derivative that the slope takes up
    step_s: float

    @classmethod
    def of(cls, values: Values, step_s: float) -> "GyroFilters":
        notches = [
            _notch(values[f"IMU_GYRO_NF{n}_FRQ"] * step_s, values[f"IMU_GYRO_NF{n}_BW"] * step_s)
            for n in range(2)
        ]
        sections = np.array([*notches, _low_pass(values["IMU_GYRO_CUTOFF"] * step_s)])
        return cls(sections, step_s / (step_s + time_constant_s(values["IMU_DGYRO_CUTOFF"])), step_s)


def time_constant_s(cutoff_hz: float) -> float:
    """Of a first-order filter. A cut-off of zero turns it off."""
    return 1.0 / (2.0 * math.pi * cutoff_hz) if cutoff_hz > 0.0 else 0.0


def _low_pass(cycles_a_step: float) -> tuple[float, ...]:
    """Butterworth, by the bilinear transform."""
    if not 0.0 < cycles_a_step < 0.5:
        return _NO_SECTION
    warped = math.tan(math.pi * cycles_a_step)
    square, middle = warped * warped, math.sqrt(2.0) * warped
    terms = square, 2.0 * square, square, 2.0 * (square - 1.0), 1.0 - middle + square
    return tuple(term / (1.0 + middle + square) for term in terms)


def _notch(cycles_a_step: float, width: float) -> tuple[float, ...]:
    if not (0.0 < cycles_a_step < 0.5 and 0.0 < width < 0.5):
        return _NO_SECTION
    warped, middle = math.tan(math.pi * width), -2.0 * math.cos(2.0 * math.pi * cycles_a_step)
    return tuple(term / (1.0 + warped) for term in (1.0, middle, 1.0, middle, 1.0 - warped))


@kernel
def settle(filters: GyroFilters, memory: Array, gyro_rad_s: Array) -> None:
    """Fill `memory`, of 3 by 9, as if the gyro had always read this."""
    for axis in range(3):
        value = gyro_rad_s[axis]
        for n in range(3):
            b0, _, b2, _, a2 = filters.sections[n]
            memory[axis, 2 * n], memory[axis, 2 * n + 1] = (1.0 - b0) * value, (b2 - a2) * value
        memory[axis, RATE], memory[axis, SLOPE], memory[axis, INPUT] = value, 0.0, value


@kernel
def advance(filters: GyroFilters, memory: Array, gyro_rad_s: Array, dt_s: float) -> None:
    """Run the filters for `dt_s`, in which the gyro goes evenly from its last reading to this one."""
    steps, sections = max(1, round(dt_s / filters.step_s)), filters.sections
    for axis in range(3):
        row = memory[axis]
        change = (gyro_rad_s[axis] - row[INPUT]) / steps
        for _ in range(steps):
            row[INPUT] += change
            value = row[INPUT]
            for n in range(3):
                output = sections[n, 0] * value + row[2 * n]
                row[2 * n] = sections[n, 1] * value - sections[n, 3] * output + row[2 * n + 1]
                row[2 * n + 1] = sections[n, 2] * value - sections[n, 4] * output
                value = output
            row[SLOPE] += filters.slope_share * ((value - row[RATE]) / filters.step_s - row[SLOPE])
            row[RATE] = value
