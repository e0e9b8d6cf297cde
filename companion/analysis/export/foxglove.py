"""A flight's table as an MCAP file, with its poses and places in Foxglove's own schemas.

Foxglove draws z upward, so here the world is east, north, up and the body is forward, left, up.
"""

import json
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

from mcap.writer import Writer

from companion.analysis.export.table import NAMES, VERSION, FlightTable
from spinhold.axes import swap_frames
from spinhold.geodesy import Origin

_Row = dict[str, Any]
_DRAWN_PERIOD_S, _MAP_PERIOD_S = 0.015, 0.095
_NUMBER, _WHOLE, _TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}
_UNKNOWN, _APPROXIMATED = 0, 1  # of a covariance


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


_TIME = _object(sec=_WHOLE, nsec=_WHOLE) | {"title": "time"}
_VECTOR, _QUATERNION = _object(**dict.fromkeys("xyz", _NUMBER)), _object(**dict.fromkeys("xyzw", _NUMBER))
_SCHEMAS = {
    "spinhold.Row": _object(**dict.fromkeys(NAMES, _NUMBER) | {"phase": _TEXT}),
    "foxglove.PoseInFrame": _object(
        timestamp=_TIME, frame_id=_TEXT, pose=_object(position=_VECTOR, orientation=_QUATERNION)
    ),
    "foxglove.FrameTransform": _object(
        timestamp=_TIME,
        parent_frame_id=_TEXT,
        child_frame_id=_TEXT,
        translation=_VECTOR,
        rotation=_QUATERNION,
    ),
    "foxglove.LocationFix": _object(
        timestamp=_TIME,
        frame_id=_TEXT,
        **dict.fromkeys(("latitude", "longitude", "altitude"), _NUMBER),
        position_covariance={"type": "array", "items": _NUMBER, "minItems": 9, "maxItems": 9},
        position_covariance_type=_WHOLE,
    ),
}


def write_mcap(table: FlightTable, file: BinaryIO) -> None:
    writer, channels = Writer(file), dict[str, int]()
    writer.start(library="spinhold export")
    writer.add_metadata("spinhold_export", {"version": str(VERSION)})
    schemas = {
        name: writer.register_schema(name, "jsonschema", json.dumps({"title": name} | schema).encode())
        for name, schema in _SCHEMAS.items()
    }
    for t_s, topic, schema, message in _messages(table):
        if topic not in channels:
            channels[topic] = writer.register_channel(topic, "json", schemas[schema])
        time_ns = max(round(t_s * 1e9), 0)
        if schema != "spinhold.Row":
            message["timestamp"] = {"sec": time_ns // 10**9, "nsec": time_ns % 10**9}
        writer.add_message(channels[topic], time_ns, json.dumps(message).encode(), time_ns)
    writer.finish()  # type: ignore[no-untyped-call]


def _messages(table: FlightTable) -> Iterator[tuple[float, str, str, _Row]]:
    """JSON has no NaN, so what is not known is left out."""
    drawn_s = mapped_s = -math.inf
    for part in table.parts():
        for values in zip(*(column.tolist() for column in part.values()), strict=True):
            known = zip(NAMES, values, strict=True)
            row = {name: value for name, value in known if isinstance(value, str) or math.isfinite(value)}
            yield (t_s := row["t_s"]), "/flight", "spinhold.Row", row
            if t_s - drawn_s > _DRAWN_PERIOD_S:
                drawn_s = t_s
                yield from ((t_s, *message) for message in _poses(row))
            if t_s - mapped_s > _MAP_PERIOD_S:
                mapped_s = t_s
                yield from (
                    (t_s, topic, "foxglove.LocationFix", fix) for topic, fix in _fixes(row, table.home)
                )


def _poses(row: _Row) -> Iterator[tuple[str, str, _Row]]:
    for name in ("truth", "estimate", "reference"):
        if f"{name}_north_m" in row and f"{name}_down_m" in row:
            position = {"x": row[f"{name}_east_m"], "y": row[f"{name}_north_m"], "z": -row[f"{name}_down_m"]}
            attitude = (row.get(f"{name}_q{axis}", float(axis == "w")) for axis in "wxyz")
            turn = dict(zip("wxyz", swap_frames(*attitude), strict=True))
            pose = {"position": position, "orientation": turn}
            yield f"/{name}/pose", "foxglove.PoseInFrame", {"frame_id": "world", "pose": pose}
            frames = {"parent_frame_id": "world", "child_frame_id": name}
            yield "/tf", "foxglove.FrameTransform", frames | {"translation": position, "rotation": turn}


def _fixes(row: _Row, home: Origin | None) -> Iterator[tuple[str, _Row]]:
    """An altitude is the height above the take-off point, as the log has no other."""
    if "gps_latitude_deg" in row:
        place = row["gps_latitude_deg"], row["gps_longitude_deg"]
        yield "/gps/fix", _fix("estimate", place, row, row.get("gps_accuracy_m", 0.0))
    for name in ("truth", "estimate"):
        if home and f"{name}_north_m" in row:
            yield (
                f"/{name}/fix",
                _fix(name, home.to_global(row[f"{name}_north_m"], row[f"{name}_east_m"]), row, 0.0),
            )


def _fix(frame: str, place_deg: tuple[float, float], row: _Row, accuracy_m: float) -> _Row:
    return {
        "frame_id": frame,
        "latitude": place_deg[0],
        "longitude": place_deg[1],
        "altitude": -row.get(f"{frame}_down_m", 0.0),
        "position_covariance": [accuracy_m**2 * (n % 4 == 0) for n in range(9)],
        "position_covariance_type": _APPROXIMATED if accuracy_m else _UNKNOWN,
    }
