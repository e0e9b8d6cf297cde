"""What each rotor can give. All that learn something of a rotor tell it here, and the allocator reads it."""

import math
from enum import Enum, auto

from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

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


_USES = tuple(Use)


class Rotors(Struct):
    """Motors are numbered from 1."""

    health: Array = array(4)  # the share that each gives of the thrust that it is asked for
    full_weights: float  # a healthy rotor's most thrust, over the vehicle's weight
    stuck_shares: Array = array(4)  # of the most thrust, that each gives whatever it is asked; or NaN
    second: int  # a motor that is lost as well as the one that failed
    _uses: Array = array(4, int)
    _failures: Array = array(4, int)

    def __init__(self) -> None:
        self.full_weights = 1.0
        self.restore()

    @property
    def stuck(self) -> dict[int, float]:
        """The motors that are stuck, with their shares."""
        shares = enumerate(self.stuck_shares.tolist(), 1)
        return {motor: share for motor, share in shares if not math.isnan(share)}

    @shared
    def is_stuck(self, motor: int) -> bool:
        return not math.isnan(self.stuck_shares[motor - 1])

    @shared
    def use(self, motor: int) -> Use:
        return _USES[self._uses[motor - 1] - 1]

    @shared
    def bounds(self, motor: int) -> tuple[float, float]:
        """The least and the most that it is counted on for, as shares of a healthy rotor's most thrust."""
        if self.is_stuck(motor):
            return self.stuck_shares[motor - 1], self.stuck_shares[motor - 1]
        health = self.health[motor - 1]
        if self.use(motor) is Use.FULL:
            return 0.0, health
        steady = min(health, _STEADY_WEIGHTS / self.full_weights)
        return steady, steady

    def has_relapsed(self, motor: int) -> bool:
        """It has failed more than once in this flight."""
        return self._failures.item(motor - 1) > 1

    @shared
    def rate(self, motor: int, health: float) -> None:
        index, health = motor - 1, min(health, 1.0) if health > _DEAD_BELOW else 0.0
        needed = _STEERS_DOWN_TO if self.use(motor) is Use.FULL else _STEERS_FROM
        self.health[index], self.stuck_shares[index] = health, math.nan
        use = Use.FULL if health * self.full_weights > needed else Use.STEADY
        self._uses[index] = (use if health else Use.NONE).value

    @shared
    def let_steer(self, motor: int, health: float) -> None:
        """Take it back as if it had never stopped steering, unless it is too weak to go on."""
        if health * self.full_weights > _STEERS_DOWN_TO:
            self._uses[motor - 1] = Use.FULL.value
            self.rate(motor, health)

    def fail(self, motor: int, health: float) -> None:
        """From now on the other three count as healthy."""
        self.restore()
        self.rate(motor, health)
        self._failures[motor - 1] += 1

    @shared
    def stick(self, motor: int, share: float) -> None:
        """It gives this share of the most thrust, and counts as a healthy rotor that is asked for that."""
        index, share = motor - 1, min(max(share, 0.0), 1.0)
        needed = _LEVEL_DOWN_TO if self.use(motor) is Use.LEVEL else _LEVEL_FROM
        self.stuck_shares[index], self.health[index] = share, 1.0
        self._uses[index] = (Use.LEVEL if share * self.full_weights > needed else Use.STEADY).value

    @shared
    def lose_second(self, motor: int) -> None:
        self.second = motor
        self.rate(motor, 0.0)

    def acquit(self, motor: int) -> None:
        """Its last failure was a false alarm."""
        self._failures[motor - 1] = max(self._failures.item(motor - 1) - 1, 0)

    @shared
    def restore(self) -> None:
        self.second = 0
        for i in range(4):
            self.health[i], self.stuck_shares[i], self._uses[i] = 1.0, math.nan, Use.FULL.value

    def begin_flight(self) -> None:
        self.restore()
        self._failures[:] = 0
