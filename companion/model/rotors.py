"""What each rotor can give. All that learn something of a rotor tell it here, and the allocator reads it."""

from enum import Enum, auto

import numpy as np

_DEAD_BELOW = 0.15  # of what it is asked
_STEERS_FROM, _STEERS_DOWN_TO = 0.2, 0.16  # of the vehicle's weight, at full power
_STEADY_WEIGHTS = 0.11  # any more, and too little spin is left to hold the vehicle steady
_LEVEL_FROM, _LEVEL_DOWN_TO = 0.14, 0.11  # of the weight, from a rotor that is stuck


class Use(Enum):
    """What a rotor is good for."""

    NONE = auto()
    STEADY = auto()  # it gives a steady thrust, and the other three steer the spin
    FULL = auto()  # it steers with the others, which hold the vehicle level
    LEVEL = auto()  # it is stuck at so much thrust that the other three can hold the vehicle level


class Rotors:
    """Motors are numbered from 1."""

    def __init__(self) -> None:
        self.health = np.ones(4)  # the share that each gives of the thrust that it is asked for
        self.full_weights = 1.0  # a healthy rotor's most thrust, over the vehicle's weight
        self.stuck: dict[int, float] = {}  # what a motor gives whatever it is asked, as a share of the most
        self.second = 0  # a motor that is lost as well as the one that failed
        self._uses, self._failures = [Use.FULL] * 4, [0] * 4

    def use(self, motor: int) -> Use:
        return self._uses[motor - 1]

    def bounds(self, motor: int) -> tuple[float, float]:
        """The least and the most that it is counted on for, as shares of a healthy rotor's most thrust."""
        if motor in self.stuck:
            return self.stuck[motor], self.stuck[motor]
        health = self.health.item(motor - 1)
        if self._uses[motor - 1] is Use.FULL:
            return 0.0, health
        steady = min(health, _STEADY_WEIGHTS / self.full_weights)
        return steady, steady

    def has_relapsed(self, motor: int) -> bool:
        """It has failed more than once in this flight."""
        return self._failures[motor - 1] > 1

    def rate(self, motor: int, health: float) -> None:
        index, health = motor - 1, min(health, 1.0) if health > _DEAD_BELOW else 0.0
        needed = _STEERS_DOWN_TO if self._uses[index] is Use.FULL else _STEERS_FROM
        self.health[index] = health
        self.stuck.pop(motor, None)
        if health:
            self._uses[index] = Use.FULL if health * self.full_weights > needed else Use.STEADY
        else:
            self._uses[index] = Use.NONE

    def fail(self, motor: int, health: float) -> None:
        """From now on the other three count as healthy."""
        self.restore()
        self.rate(motor, health)
        self._failures[motor - 1] += 1

    def stick(self, motor: int, share: float) -> None:
        """It gives this share of the most thrust, and counts as a healthy rotor that is asked for that."""
        index, share = motor - 1, min(max(share, 0.0), 1.0)
        needed = _LEVEL_DOWN_TO if self._uses[index] is Use.LEVEL else _LEVEL_FROM
        self.stuck[motor], self.health[index] = share, 1.0
        self._uses[index] = Use.LEVEL if share * self.full_weights > needed else Use.STEADY

    def lose_second(self, motor: int) -> None:
        self.second = motor
        self.rate(motor, 0.0)

    def acquit(self, motor: int) -> None:
        """Its last failure was a false alarm."""
        self._failures[motor - 1] = max(self._failures[motor - 1] - 1, 0)

    def restore(self) -> None:
        self.health[:], self._uses = 1.0, [Use.FULL] * 4
        self.stuck, self.second = {}, 0

    def begin_flight(self) -> None:
        self.restore()
        self._failures = [0] * 4
