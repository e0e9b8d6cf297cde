"""What a PX4 quadrotor can fly: the rules that hold for a mission from either file format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from mavlink_bridge.plans.plan import FRAMES_ABOVE_HOME, FRAMES_ABOVE_SEA, POSITION_COMMANDS, MissionItem
from spinhold.errors import InputError

MAX_ITEMS = 10_000
_FLOAT32_MAX = 3.4e38
_TAKEOFF, _LAND, _JUMP = mavlink.MAV_CMD_NAV_TAKEOFF, mavlink.MAV_CMD_NAV_LAND, mavlink.MAV_CMD_DO_JUMP

# From PX4 v1.16's mavlink_mission.cpp and FeasibilityChecker.cpp, less the VTOL commands.
_FLIGHT_COMMANDS = {16, 17, 19, 20, 21, 22, 31, 93, 177, 178, 179, 189, 4501}
_GIMBAL_COMMANDS = {195, 196, 197, 204, 205, 1000, 1001}
_CAMERA_COMMANDS = {200, 203, 206, 214, 260, 530, 531, 532, 534, 2000, 2001, 2003, 2500, 2501}
_PAYLOAD_COMMANDS = {187, 211, 42600}
_SUPPORTED = _FLIGHT_COMMANDS | _GIMBAL_COMMANDS | _CAMERA_COMMANDS | _PAYLOAD_COMMANDS


@dataclass(frozen=True, slots=True)
class Entry:
    """An item as its file gives it."""

    place: str  # the file, and where in it
    label: int | None  # what jumps call it
    item: MissionItem
    continues: bool


def command_name(command: int) -> str:
    return _name("MAV_CMD", command)


def frame_name(frame: int) -> str:
    return _name("MAV_FRAME", frame)


def _name(enum: str, number: int) -> str:
    entry = mavlink.enums[enum].get(number)
    return f"{entry.name.removeprefix(enum + '_') if entry else 'unknown'} ({number})"


def check_position(place: str, latitude_deg: float, longitude_deg: float, altitude_m: float) -> None:
    if not abs(latitude_deg) <= 90:
        raise InputError(f"{place}: the latitude must be from -90 to 90, not {latitude_deg:g}")
    if not abs(longitude_deg) <= 180:
        raise InputError(f"{place}: the longitude must be from -180 to 180, not {longitude_deg:g}")
    if not abs(altitude_m) < _FLOAT32_MAX:
        raise InputError(f"{place}: the altitude must be a number of metres, not {altitude_m:g}")


def flyable_items(
    source: object, entries: Sequence[Entry], home: tuple[float, float, float] | None
) -> tuple[MissionItem, ...]:
    """The items to upload, with jumps and "here" positions resolved."""
    if not entries:
        raise InputError(f"{source}: the mission has no items")
    if len(entries) > MAX_ITEMS:
        raise InputError(f"{source}: more than the limit of {MAX_ITEMS} items")
    indices: dict[float | None, list[int]] = {}
    for index, entry in enumerate(entries):
        _check(entry, is_last=entry is entries[-1])
        indices.setdefault(entry.label, []).append(index)

    positions = (entry.item.params[4:6] for entry in entries if _goes_somewhere(entry.item))
    here = home[:2] if home else next(positions, None)
    items = []
    for entry in entries:
        params = entry.item.params
        if entry.item.command == _JUMP:
            targets = indices.get(params[0], [])
            if len(targets) != 1:
                raise InputError(f"{entry.place}: jumps to {params[0]:g}, which names {len(targets)} items")
            params = (float(targets[0]), *params[1:])
        elif _goes_somewhere(entry.item):
            here = params[4:6]
        elif entry.item.command in (_TAKEOFF, _LAND):
            if here is None:
                raise InputError(f"{entry.place}: no position, and the file has no home")
            params = (*params[:4], *here, params[6])
        if entry.item.command in POSITION_COMMANDS:
            check_position(entry.place, *params[4:])
        items.append(replace(entry.item, params=params))
    return tuple(items)


def _has_position(item: MissionItem) -> bool:
    """Planners write zeros or nothing for "where the vehicle is"."""
    return not all(value == 0 or math.isnan(value) for value in item.params[4:6])


def _goes_somewhere(item: MissionItem) -> bool:
    return item.command in POSITION_COMMANDS and item.command in _FLIGHT_COMMANDS and _has_position(item)


def _check(entry: Entry, is_last: bool) -> None:
    item, name = entry.item, command_name(entry.item.command)
    if item.command not in _SUPPORTED:
        raise InputError(f"{entry.place}: a PX4 quadrotor cannot fly the command {name}")
    if any(abs(value) > _FLOAT32_MAX for value in item.params):
        raise InputError(f"{entry.place}: a parameter of {name} is too large")
    if not entry.continues and not is_last:
        raise InputError(f"{entry.place}: autocontinue is off, so the mission would stop here")
    if item.command not in POSITION_COMMANDS:
        return
    if item.frame not in FRAMES_ABOVE_SEA + FRAMES_ABOVE_HOME:
        raise InputError(
            f"{entry.place}: PX4 cannot fly {name} in the frame {frame_name(item.frame)}; "
            "give altitudes above home or above sea level"
        )
    if not _has_position(item) and item.command not in (_TAKEOFF, _LAND):
        raise InputError(f"{entry.place}: {name} has no position")
