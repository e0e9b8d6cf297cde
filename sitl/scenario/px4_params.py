"""A scenario's own PX4 parameters, from a mapping or from a file that QGroundControl saved."""

import functools
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from companion.config.files import load_vehicle
from companion.preflight.board_profiles import TITLES, profile
from mavlink_bridge.px4.param_file import read_params
from mavlink_bridge.table_text import parse_number
from sitl.autopilots.builtin.parameters import DEFAULTS
from sitl.autopilots.px4_process import build_folder
from spinhold.errors import InputError
from spinhold.settings import nearest

# In a real board's file these describe its own sensors, wiring and radios, which the simulator has not got.
_HARDWARE = (
    *("CAL_", "SYS_", "TC_", "SENS_BOARD_", "SENS_EN_", "SENS_MAG_", "GPS_", "LND_FLIGHT_", "_"),
    *("PWM_", "DSHOT_", "UAVCAN_", "SER_", "MAV_", "UXRCE_", "SDLOG_", "TRIG_"),
    *("RC", "BAT", "COM_RC_IN_", "COM_ARM_", "COM_POWER_", "CBRK_SUPPLY"),
    *("EKF2_MAG_", "EKF2_GPS_", "EKF2_OF_", "EKF2_RNG_", "EKF2_REQ_", "EKF2_HGT_", "EKF2_EV_"),
)
_LIMITS: dict[type, float] = {int: 2**31, float: 3.4e38}


@functools.cache
def known_types() -> dict[str, type]:
    """The built-in board's parameters, and all of PX4's if there is a build."""
    settings = [setting for name in TITLES for setting in profile(name, load_vehicle("paper"))]
    types: dict[str, type] = {name: type(value) for name, value in DEFAULTS.items()}
    types |= {setting.name: type(setting.value) for setting in settings}
    with suppress(InputError, OSError, ValueError):
        listed = json.loads((build_folder() / "parameters.json").read_text())["parameters"]
        types |= {entry["name"]: float if entry["type"] == "Float" else int for entry in listed}
    return types


def checked(values: Mapping[str, Any], place: str) -> dict[str, int | float]:
    """With each value in its parameter's own type."""
    types, result = known_types(), {}
    for name, value in values.items():
        if (kind := types.get(name)) is None:
            raise InputError(f"{place}{name}: unknown parameter; did you mean {nearest(name, types)}?")
        number = value if isinstance(value, int | float) else parse_number(str(value).strip(), place + name)
        if not -_LIMITS[kind] <= number < _LIMITS[kind]:
            raise InputError(f"{place}{name}: should be a finite number that fits 32 bits, not {value!s:.40}")
        if kind is int and number != int(number):
            raise InputError(f"{place}{name}: should be a whole number, not {value}")
        result[name] = kind(number)
    return result


def from_file(path: Path) -> dict[str, int | float]:
    types, values = known_types(), read_params(path).values
    return {
        name: types[name](value)
        for name, value in values.items()
        if name in types and not name.startswith(_HARDWARE)
    }
