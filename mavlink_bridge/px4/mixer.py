"""How PX4 turns normalised torque and thrust into motor outputs, from the board's own parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mavlink_bridge.link.wire import Message
from spinhold.rotations import Array
from spinhold.thrust_curve import output_of_thrust as output_of_thrust  # release 0.1 had both here
from spinhold.thrust_curve import thrust_of_output as thrust_of_output

Values = Mapping[str, int | float]
ROTOR_NAMES = tuple(f"CA_ROTOR{n}_{field}" for n in range(4) for field in ("PX", "PY", "KM", "CT"))
_BANKS = ("PWM_MAIN", "PWM_AUX")
FUNCTION_NAMES = tuple(f"{bank}_FUNC{channel}" for bank in _BANKS for channel in range(1, 9))
_GAZEBO_BANK = "SIM_GZ_EC"
GAZEBO_NAMES = tuple(f"{_GAZEBO_BANK}_FUNC{channel}" for channel in range(1, 9))
IO_WITNESS = "PWM_MAIN_FAIL1"  # beside an AUX bank, in use only if the IO chip's driver runs
_MOTOR_1_FUNCTION = 101
_DSHOT_MAX = 1999
_DSHOT_TIMERS = range(-8, -1)  # the values of PWM_*_TIMn that select a DShot speed


def rotor_geometry(values: Values) -> Array:
    """A row a motor, of PX, PY, KM and CT."""
    return np.array([values[name] for name in ROTOR_NAMES], dtype=float).reshape(4, 4)


def mixing_matrix(values: Values) -> Array:
    """Motor setpoints from roll, pitch, yaw and thrust, scaled as ControlAllocationPseudoInverse does."""
    x, y, moment, thrust = rotor_geometry(values).T
    mix = np.linalg.pinv(np.array([-y * thrust, x * thrust, moment * thrust, thrust]))
    pairs = np.maximum((np.abs(mix[:, :2]) > 1e-3).sum(axis=0), 1) / 2  # a "+" has one for each axis
    mix[:, :2] /= np.sqrt((mix[:, :2] ** 2).sum(axis=0) / pairs).max()
    mix[:, 2] /= mix[:, 2].max()
    mix[:, 3] /= np.abs(mix[:, 3]).mean()
    return mix


def motor_channels(values: Values) -> tuple[str, tuple[int, ...]] | None:
    """The bank that holds all four motors, and the channel of each."""
    for bank in (*_BANKS, _GAZEBO_BANK):
        channel_of = {values.get(f"{bank}_FUNC{channel}"): channel for channel in range(8, 0, -1)}
        channels = tuple(channel_of.get(_MOTOR_1_FUNCTION + n, 0) for n in range(4))
        if all(channels):
            return bank, channels
    return None


def aux_channels(values: Values) -> tuple[str, tuple[int, ...]] | None:
    """With no IO chip the MAIN outputs do not exist, whatever is assigned to them, and AUX is port 0."""
    return motor_channels({name: values[name] for name in values if name.startswith("PWM_AUX")})


def range_names(bank: str, channels: tuple[int, ...]) -> list[str]:
    """The parameters that `OutputMap.of` needs, of which a board has only some."""
    limits = [f"{bank}_{limit}{channel}" for limit in ("MIN", "MAX") for channel in channels]
    return [*limits, *(f"{bank}_TIM{timer}" for timer in range(3)), f"{bank}_REV", "DSHOT_MIN"]


@dataclass(frozen=True)
class OutputMap:
    """Where SERVO_OUTPUT_RAW carries each motor, and between which values."""

    port: int
    fields: tuple[str, ...]
    idle: tuple[float, ...]
    span: tuple[float, ...]  # from idle to full
    escs_by_motor: bool = False  # in ESC_STATUS; if not, they are in the order of their channels

    @classmethod
    def of(cls, values: Values, bank: str, channels: tuple[int, ...]) -> "OutputMap":
        # Which timer drives which channel differs by board, so the motors' bank must not mix protocols.
        if any(values.get(f"{bank}_TIM{timer}") in _DSHOT_TIMERS for timer in range(3)):
            idle, full = np.full(4, int(values.get("DSHOT_MIN", 0.055) * _DSHOT_MAX)), np.full(4, _DSHOT_MAX)
        else:
            idle = np.array([values.get(f"{bank}_MIN{channel}", 1000) for channel in channels])
            full = np.array([values.get(f"{bank}_MAX{channel}", 2000) for channel in channels])
        flipped = np.array([int(values.get(f"{bank}_REV", 0)) >> (channel - 1) & 1 for channel in channels])
        idle, full = np.where(flipped, full, idle), np.where(flipped, idle, full)
        fields = tuple(f"servo{channel}_raw" for channel in channels)
        span = np.where(full == idle, 1, full - idle)
        return cls(int(bank == "PWM_AUX"), fields, tuple(idle.tolist()), tuple(span.tolist()))

    @property
    def esc_order(self) -> Array:
        """For each motor, its place in ESC_STATUS."""
        return np.arange(4) if self.escs_by_motor else np.argsort(np.argsort(self.fields))

    @property
    def channels(self) -> Array:
        """Of each motor, counted from 1."""
        return np.array([int(field.removeprefix("servo").removesuffix("_raw")) for field in self.fields])

    def decode(self, message: Message) -> Array:
        """As release 0.2 had it. In flight, a `Decoder` does this."""
        raw = np.array([getattr(message, field) for field in self.fields])
        return np.asarray((raw - self.idle) / self.span).clip(0.0, 1.0)
