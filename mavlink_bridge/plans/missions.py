"""Keeps a copy of the board's mission, fence and rally points, and reads each again when it changes."""

import math
import struct
from collections.abc import Iterable

import numpy as np

from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Message, Wire, mavlink
from mavlink_bridge.plans.plan import (
    FRAMES_ABOVE_HOME,
    FRAMES_ABOVE_SEA,
    POSITION_COMMANDS,
    MissionItem,
    Plan,
)
from spinhold.samples import Route

MISSION, FENCE, RALLY = range(3)  # MAV_MISSION_TYPE
_FLOWN_TO = (
    mavlink.MAV_CMD_NAV_WAYPOINT,
    mavlink.MAV_CMD_NAV_LOITER_UNLIM,
    mavlink.MAV_CMD_NAV_LOITER_TIME,
    mavlink.MAV_CMD_NAV_LOITER_TO_ALT,
    mavlink.MAV_CMD_NAV_TAKEOFF,
    mavlink.MAV_CMD_NAV_LAND,
)
_POLYGONS = (
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
)
_CIRCLES = (mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION)
_TRIES = 10


def item_of(message: Message) -> MissionItem:
    """Of a MISSION_ITEM_INT."""
    scale = 1e-7 if message.command in POSITION_COMMANDS else 1.0
    params = (message.param1, message.param2, message.param3, message.param4)
    return MissionItem(
        message.command, message.frame, (*params, message.x * scale, message.y * scale, message.z)
    )


def integer_position(item: MissionItem) -> tuple[int, int]:
    """The x and y of an item's MISSION_ITEM_INT."""
    scale = 1e7 if item.command in POSITION_COMMANDS else 1.0
    x, y = (
        round(value * scale) if abs(value * scale) < 2**31 - 1 else 2**31 - 1 for value in item.params[4:6]
    )
    return x, y


def route_of(plan: Plan, home: tuple[float, float, float]) -> Route:
    return make_route(0.0, [list(plan.items), list(plan.fence), list(plan.rally)], home)


def cruise_speeds_mps(items: Iterable[MissionItem], cruise_mps: float) -> list[float]:
    """At which it flies to each item."""
    speeds_mps = []
    for item in items:
        if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED and item.params[1] > 0:
            cruise_mps = item.params[1]
        speeds_mps.append(cruise_mps)
    return speeds_mps


def make_route(t_s: float, lists: list[list[MissionItem]], home: tuple[float, float, float]) -> Route:
    """The mission is flown once, to its first landing or return: jumps and loiter times are left out."""
    waypoints, ends_at_home = [], False
    for index, item in enumerate(lists[MISSION]):
        latitude_deg, longitude_deg, altitude_m = item.params[4:]
        lands = item.command == mavlink.MAV_CMD_NAV_LAND
        if item.command in _FLOWN_TO and (latitude_deg or longitude_deg) and abs(latitude_deg) <= 90:
            base_m = (
                0.0
                if item.frame in FRAMES_ABOVE_HOME
                else home[2]
                if item.frame in FRAMES_ABOVE_SEA
                else math.nan
            )
            waypoints.append((index, latitude_deg, longitude_deg, math.nan if lands else altitude_m - base_m))
        ends_at_home = item.command == mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH
        if ends_at_home or lands:
            break
    fence, shape, vertices_left = [], 0, 0
    for item in lists[FENCE]:
        if item.command in _POLYGONS + _CIRCLES and 0 < item.params[0] < 1e7:
            is_circle = item.command in _CIRCLES
            if vertices_left <= 0:
                shape, vertices_left = shape + 1, 1 if is_circle else int(item.params[0])
            vertices_left -= 1
            stays_in = item.command in (_POLYGONS[0], _CIRCLES[0])
            fence.append((shape, stays_in, *item.params[4:6], item.params[0] if is_circle else 0.0))
    rally = [item.params[4:6] for item in lists[RALLY]]
    return Route(
        t_s,
        np.array(waypoints, dtype=float).reshape(-1, 4),
        np.array(rally, dtype=float).reshape(-1, 2),
        np.array(fence, dtype=float).reshape(-1, 5),
        np.array(home[:2]),
        ends_at_home,
    )


class MissionReader:
    def __init__(self, wire: Wire, system_id: int) -> None:
        self.index = 0  # of the item that PX4 flies to
        self._wire, self._system_id = wire, system_id
        self._lists: list[list[MissionItem]] = [[], [], []]
        self._ids: tuple[int, ...] = (0, 0, 0)
        self._stale = [MISSION, FENCE, RALLY]
        self._home = (math.nan, math.nan, math.nan)
        self._changed, self._radius_m = False, math.inf
        self._count: int | None = None
        self._items: list[MissionItem] = []
        self._asked_s, self._tries = -math.inf, 0

    def handle(self, message: Message, now_s: float) -> None:
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_CURRENT:
            self._on_current(message, now_s)
        elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_HOME_POSITION:
            home = (message.latitude * 1e-7, message.longitude * 1e-7, message.altitude * 1e-3)
            self._changed |= home[:2] != self._home[:2]
            self._home = home
        elif self._stale and (message.target_component, message.mission_type) == (COMPANION, self._stale[0]):
            if message.get_msgId() == mavlink.MAVLINK_MSG_ID_MISSION_COUNT:
                self._count, self._items = message.count, []
            elif self._count is not None and message.seq == len(self._items):
                self._items.append(item_of(message))
            else:
                return
            self._asked_s, self._tries = -math.inf, 0

    def keep_within(self, radius_m: float) -> None:
        """Of home. That circle joins the fence, unless it is infinite."""
        self._changed |= radius_m != self._radius_m
        self._radius_m = radius_m

    def poll(self, now_s: float, board_s: float, timeout_s: float) -> Route | None:
        """The route, when a whole new one is in."""
        if not self._stale:
            changed, self._changed = self._changed, False
            return self._route(board_s) if changed else None
        mav, kind = self._wire.mav, self._stale[0]
        if self._count == len(self._items):
            mav.mission_ack_send(self._system_id, AUTOPILOT, mavlink.MAV_MISSION_ACCEPTED, kind)
            self._lists[self._stale.pop(0)], self._changed = self._items, True
            self._start_over(-math.inf)
        elif self._tries > _TRIES:
            self._start_over(now_s + 1.0)
        elif now_s - self._asked_s > timeout_s + 0.1:
            self._asked_s, self._tries = now_s, self._tries + 1
            if self._count is None:
                mav.mission_request_list_send(self._system_id, AUTOPILOT, kind)
            else:
                mav.mission_request_int_send(self._system_id, AUTOPILOT, len(self._items), kind)
        return None

    def _route(self, board_s: float) -> Route:
        route = make_route(board_s, self._lists, self._home)
        if math.isfinite(self._radius_m + self._home[0]):
            circle = route.fence[:, 0].max(initial=0) + 1, True, *self._home[:2], self._radius_m
            route.fence = np.vstack([route.fence, circle])
        return route

    def _start_over(self, asked_s: float) -> None:
        self._count, self._items = None, []
        self._asked_s, self._tries = asked_s, 0

    def _on_current(self, message: Message, now_s: float) -> None:
        self.index = message.seq
        # PX4 adds a checksum of each list, in extension fields that pymavlink's definition lacks.
        packet = message.get_msgbuf()
        ids = struct.unpack_from("<3I", bytes(packet[10 : 10 + packet[1]]).ljust(18, b"\0"), 6)
        for kind in (MISSION, FENCE, RALLY):
            if ids[kind] != self._ids[kind]:
                if self._stale[:1] == [kind]:
                    self._start_over(now_s)
                if kind not in self._stale:
                    self._stale.append(kind)
        self._ids = ids
