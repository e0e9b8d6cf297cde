"""Reads mission files: QGroundControl's .plan, and the `QGC WPL 110` table."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from mavlink_bridge.plans.plan import MissionItem, Plan
from mavlink_bridge.plans.plan_rules import MAX_ITEMS, Entry, check_position, flyable_items
from mavlink_bridge.table_text import parse_number, parse_whole, table_rows
from spinhold.errors import InputError
from spinhold.textfile import read_text

MAX_PLAN_BYTES = 8 << 20
MAX_PLAN_DEPTH = 20
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]')
_WPL_COLUMNS = 12


def read_plan(path: Path) -> Plan:
    """The format is told from the content, not from the file's name."""
    text = read_text(path, MAX_PLAN_BYTES)
    if text.lstrip().startswith(("{", "[")):
        return _from_json(_Node(path, "", _parse_json(text, path)))
    return _from_wpl(text, path)


def _from_wpl(text: str, path: Path) -> Plan:
    rows = table_rows(text, path)
    place, header = next(rows, (str(path), []))
    if [word.upper() for word in header[:2]] != ["QGC", "WPL"]:
        raise InputError(f"{place}: expected a QGroundControl .plan, or a first line of `QGC WPL 110`")
    if header[2:] != ["110"]:
        raise InputError(f"{place}: only `QGC WPL 110` is supported, not `{' '.join(header):.40}`")
    entries: list[Entry] = []
    for place, fields in rows:
        if len(entries) > MAX_ITEMS:
            raise InputError(f"{place}: more than the limit of {MAX_ITEMS} items")
        if len(fields) != _WPL_COLUMNS:
            raise InputError(f"{place}: expected {_WPL_COLUMNS} columns, found {len(fields)}")
        index, _, frame, command, continues = (parse_whole(word, place) for word in [*fields[:4], fields[11]])
        previous = entries[-1].label if entries else None
        if index not in ((0, 1) if previous is None else (previous + 1,)):
            raise InputError(f"{place}: item {index} is out of sequence; a row is missing or repeated")
        params = tuple(parse_number(word, place) for word in fields[4:11])
        entries.append(Entry(place, index, MissionItem(command, frame, params), bool(continues)))
    home = None
    if entries and _is_home_row(entries[0]):
        row = entries.pop(0)
        home = _home(row.place, *row.item.params[4:])
    return Plan(flyable_items(path, entries, home), home=home)


def _is_home_row(entry: Entry) -> bool:
    """Mission Planner writes home as waypoint 0 above sea level, or as a row of zeros when it has none."""
    is_waypoint = entry.item.command in (0, mavlink.MAV_CMD_NAV_WAYPOINT)
    return entry.label == 0 and is_waypoint and entry.item.frame == mavlink.MAV_FRAME_GLOBAL


def _home(
    place: str, latitude_deg: float, longitude_deg: float, altitude_m: float
) -> tuple[float, float, float] | None:
    """QGroundControl saves null for what it does not know: the altitude offline, and all with no mission."""
    if all(value == 0 or math.isnan(value) for value in (latitude_deg, longitude_deg)):
        return None
    check_position(place, latitude_deg, longitude_deg, 0.0 if math.isnan(altitude_m) else altitude_m)
    return latitude_deg, longitude_deg, altitude_m


def _parse_json(text: str, path: Path) -> Any:
    """Every number becomes a float, and every key lower case."""
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MAX_PLAN_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}: line {line}: nested deeper than {MAX_PLAN_DEPTH} levels")

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = {}
        for key, value in pairs:
            if key.lower() in result:
                raise InputError(f"{path}: {key:.40}: given twice")
            result[key.lower()] = value
        return result

    try:
        return json.loads(text, parse_int=float, object_pairs_hook=mapping)
    except json.JSONDecodeError as error:
        cause = "the file is cut short" if depth > 0 else error.msg
        raise InputError(f"{path}: line {error.lineno}: not valid JSON: {cause}") from None


@dataclass(frozen=True, slots=True)
class _Node:
    """A JSON value that knows where it is, so that each refusal can say so."""

    path: Path
    key: str
    value: Any

    @property
    def place(self) -> str:
        return f"{self.path}: {self.key}" if self.key else str(self.path)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def _as(self, kind: type, description: str) -> Any:
        if not isinstance(self.value, kind):
            self.refuse(f"expected {description}, not {json.dumps(self.value):.40}")
        return self.value

    def has(self, key: str) -> bool:
        return self._as(dict, "an object").get(key.lower()) is not None

    def child(self, key: str, default: Any = None) -> "_Node":
        value = self.value[key.lower()] if self.has(key) else default
        node = _Node(self.path, f"{self.key}.{key}".lstrip("."), value)
        if value is None:
            node.refuse("missing")
        return node

    def children(self) -> list["_Node"]:
        if len(self._as(list, "a list")) > MAX_ITEMS:
            self.refuse(f"more than the limit of {MAX_ITEMS} items")
        return [_Node(self.path, f"{self.key}[{i}]", value) for i, value in enumerate(self.value)]

    def word(self) -> str:
        return self._as(str, "text").strip().lower()

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def number(self) -> float:
        return math.nan if self.value is None else self._as(float, "a number")

    def whole(self) -> int:
        if not self.number().is_integer():
            self.refuse(f"expected a whole number, not {self.number():g}")
        return int(self.value)

    def numbers(self, count: int) -> tuple[float, ...]:
        if len(children := self.children()) != count:
            self.refuse(f"expected {count} numbers, found {len(children)}")
        return tuple(child.number() for child in children)

    def position(self, with_altitude: bool = False) -> tuple[float, ...]:
        position = self.numbers(3) if with_altitude else (*self.numbers(2), 0.0)
        check_position(self.place, *position)
        return position

    def check_version(self, newest: int) -> None:
        version = self.child("version", float(newest))
        if not 1 <= version.whole() <= newest:
            version.refuse(f"{version.whole()} is not supported; the newest known is {newest}")


def _from_json(root: _Node) -> Plan:
    if root.has("items") and not root.has("mission"):
        root.refuse("an old .mission file; open it in QGroundControl, and save it as a .plan")
    if (kind := root.child("fileType")).word() != "plan":
        kind.refuse(f"expected Plan, not {kind.value!r:.40}")
    root.check_version(1)
    mission = root.child("mission")
    mission.check_version(2)
    planned_home = mission.child("plannedHomePosition", [0.0, 0.0, 0.0])
    home = _home(planned_home.place, *planned_home.numbers(3))
    entries = [_entry(node) for item in mission.child("items").children() for node in _simple_items(item)]
    rally, fence = tuple(_rally(root.child("rallyPoints", {}))), tuple(_fence(root.child("geoFence", {})))
    items = () if not entries and (rally or fence) else flyable_items(root.path, entries, home)
    return Plan(items, rally, fence, home)


def _simple_items(item: _Node) -> list[_Node]:
    """Surveys and corridor scans store the items that QGroundControl generated; no other pattern does."""
    if item.child("type").word() != "complexitem":
        return [item]
    kind = item.child("complexItemType")
    if kind.word() not in ("survey", "corridorscan"):
        item.refuse(f"{kind.value:.40} stores no mission items; replace it with waypoints or a survey")
    stored = item.child("TransectStyleComplexItem", {}).child("Items", []).children()
    if not stored:
        item.refuse(f"this {kind.value} stores no mission items; save it again in a current QGroundControl")
    return stored


def _entry(node: _Node) -> Entry:
    if (kind := node.child("type")).word() != "simpleitem":
        kind.refuse(f"expected SimpleItem, not {kind.value!r:.40}")
    if node.has("coordinate"):  # older files keep the position apart
        params = node.child("params").numbers(4) + node.child("coordinate").numbers(3)
    else:
        params = node.child("params").numbers(7)
    item = MissionItem(node.child("command").whole(), node.child("frame").whole(), params)
    label = node.child("doJumpId").whole() if node.has("doJumpId") else None
    return Entry(node.place, label, item, node.child("autoContinue", True).flag())


def _marker(command: int, frame: int, size: float, position: tuple[float, ...]) -> MissionItem:
    return MissionItem(command, frame, (size, 0.0, 0.0, 0.0, *position))


def _rally(rally: _Node) -> Iterator[MissionItem]:
    rally.check_version(2)
    for point in rally.child("points", []).children():
        position = point.position(with_altitude=True)
        yield _marker(mavlink.MAV_CMD_NAV_RALLY_POINT, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT, 0.0, position)


def _fence(fence: _Node) -> Iterator[MissionItem]:
    fence.check_version(2)
    if fence.child("polygon", []).children():  # version 1 has one polygon, to stay inside
        yield from _polygon(fence.child("polygon"), stay_inside=True)
    for shape in fence.child("polygons", []).children():
        yield from _polygon(shape.child("polygon"), shape.child("inclusion").flag())
    for shape in fence.child("circles", []).children():
        circle = shape.child("circle")
        if not 0 < (radius := circle.child("radius")).number() < math.inf:
            radius.refuse(f"must be above 0, not {radius.number():g}")
        command = (
            mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION
            if shape.child("inclusion").flag()
            else mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION
        )
        yield _marker(command, mavlink.MAV_FRAME_GLOBAL, radius.number(), circle.child("center").position())


def _polygon(polygon: _Node, stay_inside: bool) -> Iterator[MissionItem]:
    if len(vertices := polygon.children()) < 3:
        polygon.refuse(f"a fence needs at least 3 vertices, found {len(vertices)}")
    command = (
        mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION
        if stay_inside
        else mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION
    )
    for vertex in vertices:
        yield _marker(command, mavlink.MAV_FRAME_GLOBAL, float(len(vertices)), vertex.position())
