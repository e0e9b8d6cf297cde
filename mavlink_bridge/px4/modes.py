"""PX4's flight modes, as `custom_mode` carries them."""

from enum import IntEnum


def custom_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


def command_params(mode: int) -> tuple[int, int, int]:
    """For MAV_CMD_DO_SET_MODE."""
    return 1, mode >> 16 & 0xFF, mode >> 24


class Mode(IntEnum):
    POSITION = custom_mode(3)
    TAKEOFF = custom_mode(4, 2)
    HOLD = custom_mode(4, 3)
    MISSION = custom_mode(4, 4)
    RETURN = custom_mode(4, 5)
    LAND = custom_mode(4, 6)
    OFFBOARD = custom_mode(6)
    TERMINATION = custom_mode(10)

    @property
    def command_params(self) -> tuple[int, int, int]:
        return command_params(self)
