"""ESCs, battery and rotor lag: from the board's outputs to rotor speeds. Every engine uses these."""

import math
from typing import Any

import numpy as np

from sitl.physics.body import SUBSTEP_S, SUBSTEPS, Body, Effects
from spinhold.compiled import kernel
from spinhold.rotations import Array

_QUEUED = 16  # substeps of outputs on their way through the ESCs


class Rotors:
    def __init__(self) -> None:
        self.speed = np.zeros(4)  # as shares of full speed
        self.motor_share = np.ones(4)  # of the commanded speed that each motor reaches
        self._signals = np.zeros((_QUEUED, 4))

    def step(self, body: Body, effects: Effects, outputs: Array, powered: bool) -> Array:
        """A row of speeds for the step's start, and one for the end of each substep."""
        state = self.speed, self.motor_share, self._signals
        return _spin(body.thrust_curve, body.rotor_lag_s, tuple(effects), state, outputs, powered)


@kernel
def _spin(curve: float, lag_s: float, numbers: Any, state: Any, outputs: Array, powered: bool) -> Array:
    effects, (speed, motor_share, signals) = Effects(*numbers), state
    speeds, late = np.empty((SUBSTEPS + 1, 4)), min(round(effects.esc_delay_s / SUBSTEP_S), _QUEUED - 1)
    speeds[0] = speed
    for k in range(SUBSTEPS):
        voltage = 1.0 - effects.voltage_droop * 0.25 * (speed**3).sum() / (1.0 - effects.voltage_droop) ** 3
        for i in range(4):
            for row in range(late, 0, -1):
                signals[row, i] = signals[row - 1, i]
            signals[0, i] = effects.idle + (1.0 - effects.idle) * outputs[i] if powered else 0.0
            signal = signals[late, i]
            target = voltage * motor_share[i] * math.sqrt(curve * signal**2 + (1.0 - curve) * signal)
            slowness = effects.braking_lag if target < speed[i] else 1.0
            speed[i] += (target - speed[i]) * (1.0 - math.exp(-SUBSTEP_S / (slowness * lag_s)))
        speeds[k + 1] = speed
    return speeds
