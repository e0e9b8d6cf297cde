"""The flight log's messages: one topic a type, in the ROS 1 encoding, which keeps every bit of a number."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from companion.events import Event, Kind
from companion.model.vehicle_model import ModelPrior, ModelState
from companion.results import (
    Aid,
    CameraFit,
    Decision,
    Estimate,
    Evidence,
    Innovation,
    Late,
    Phase,
    Reset,
    TrackedImage,
    Uncertainty,
    VisionResult,
)
from spinhold.rotations import Array
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    EscSpeeds,
    EventBatch,
    Frame,
    GoTo,
    GpsSample,
    ImuSample,
    Limits,
    MotorOutputs,
    OperatorOrder,
    Order,
    Permission,
    RangeSample,
    Route,
    Sticks,
)

FORMAT_NAME, FORMAT_VERSION = "spinhold", 3
# Version 2 adds /event and /model, and names the code that flew. Version 3 adds /permission, /limits,
# /estimator and /late.
READABLE_VERSIONS = ("1", "2", "3")
_CODES = {"float64": "d", "bool": "?", "int32": "i", "int16": "h", "int8": "b", "uint8": "B"}
_FLOAT = np.dtype("d")
_COUNT = struct.Struct("<I")
_IMAGE_HEAD = struct.Struct("<III I4s II I5s BI I")
_IMAGE_FIELDS = (
    "std_msgs/Header header\nuint32 height\nuint32 width\nstring encoding\n"
    "uint8 is_bigendian\nuint32 step\nuint8[] data\n"
)
_HEADER_TYPE = "=" * 80 + "\nMSG: std_msgs/Header\nuint32 seq\ntime stamp\nstring frame_id\n"


@dataclass(slots=True)
class Dropped:
    """How many records the log has left out so far."""

    t_s: float
    camera: int
    other: int


class Codec:
    """A message holds its scalars, then its vectors of fixed length, then its lists.

    `fields` is ROS 1 definitions joined by commas. A table is the list of its rows' values, and is marked
    with its number of columns, as in `float64[] rally 2`.
    """

    def __init__(self, kind: type, topic: str, fields: str, build: Callable[..., Any] | None = None) -> None:
        self.kind, self.topic, self.schema_name = kind, topic, f"spinhold/{kind.__name__}"
        self._build = build or kind
        self.definition = ""
        self._scalars: list[str] = []
        self._arrays: list[tuple[str, np.dtype[Any], int, int]] = []  # name, type, length or 0, columns or 0
        codes, paths = "<", []
        for field in fields.split(","):
            ros_type, path, *columns = field.split()
            base, is_array, length = ros_type.removesuffix("]").partition("[")
            name = path.rpartition(".")[2]
            self.definition += f"{ros_type} {name}\n"
            if base == "string":
                continue
            paths.append(path)
            if is_array:
                dtype = np.dtype(_CODES[base])
                self._arrays.append((name, dtype, int(length or 0), int(columns[0]) if columns else 0))
            else:
                self._scalars.append(name)
                codes += _CODES[base]
        self._head, get = struct.Struct(codes), attrgetter(*paths)
        self._values: Callable[[Any], Any] = get if len(paths) > 1 else lambda item: (get(item),)
        # Most messages have no lists, and only float vectors. Those are packed and unpacked in one piece.
        self._slices, self._floats = {}, 0
        self._is_fixed = all(length and dtype is _FLOAT for _, dtype, length, _ in self._arrays)
        for name, _, count, _ in self._arrays:
            self._slices[name] = slice(self._floats, self._floats + count)
            self._floats += count

    def layout(self, **lengths: int) -> list[tuple[Any, ...]]:
        """A message's fields for numpy, with its lists of these lengths. Each has a `_count` before it."""
        fields: list[tuple[Any, ...]] = list(zip(self._scalars, self._head.format[1:], strict=True))
        for name, dtype, length, _ in self._arrays:
            fields += [] if length else [(f"{name}_count", "I")]
            fields.append((name, dtype, length or lengths[name]))
        return fields

    def encode(self, item: Any) -> bytes:
        values, first = self._values(item), len(self._scalars)
        data = self._head.pack(*values[:first])
        if self._is_fixed:
            for array in values[first:]:
                data += (array if array.dtype is _FLOAT else array.astype(_FLOAT)).tobytes()
            return data
        parts: list[bytes | memoryview] = [data]
        for array, (_, dtype, length, _) in zip(values[first:], self._arrays, strict=True):
            if not length:
                parts.append(_COUNT.pack(array.size))
            parts.append(np.ascontiguousarray(array, dtype).data)
        return b"".join(parts)

    def decode(self, data: bytes | memoryview) -> Any:
        """Raises ValueError or struct.error if the bytes are not such a message."""
        return self._build(**self._fields(data, 0)[0])

    def _fields(self, data: bytes | memoryview, at: int) -> tuple[dict[str, Any], int]:
        fields = dict(zip(self._scalars, self._head.unpack_from(data, at), strict=True))
        at += self._head.size
        # Arrays are copied, because kernels are compiled for aligned, writable ones.
        if self._is_fixed and self._floats:
            floats = np.frombuffer(data, _FLOAT, self._floats, at).copy()
            for name, place in self._slices.items():
                fields[name] = floats[place]
            return fields, at + floats.nbytes
        for name, dtype, length, columns in self._arrays:
            if not length:
                (length,), at = _COUNT.unpack_from(data, at), at + _COUNT.size
            array = np.frombuffer(data, dtype, length, at).copy()
            fields[name], at = array.reshape(-1, columns) if columns else array, at + array.nbytes
        return fields, at


class _ImageCodec(Codec):
    """A sensor_msgs/Image, which viewers know by its name, with the type's other fields after it."""

    def __init__(self, kind: type, topic: str, fields: str) -> None:
        super().__init__(kind, topic, fields)
        self.schema_name = "sensor_msgs/Image"
        self.definition = _IMAGE_FIELDS + self.definition + _HEADER_TYPE

    def encode(self, item: Any) -> bytes:
        image: Array = np.ascontiguousarray(item.image, np.uint8)
        height, width = image.shape
        stamp = divmod(max(round(item.t_s * 1e9), 0), 10**9)
        head = _IMAGE_HEAD.pack(0, *stamp, 4, b"view", height, width, 5, b"mono8", 0, width, image.size)
        return b"".join((head, image.data, super().encode(item)))

    def decode(self, data: bytes | memoryview) -> Any:
        height, width = _IMAGE_HEAD.unpack_from(data)[5:7]
        size = _IMAGE_HEAD.unpack_from(data)[-1]
        image = np.frombuffer(data, np.uint8, size, _IMAGE_HEAD.size).reshape(height, width).copy()
        return self.kind(image=image, **self._fields(data, _IMAGE_HEAD.size + size)[0])


class _DecisionCodec(Codec):
    """Its last field is the notices, one a line."""

    def encode(self, item: Any) -> bytes:
        text = "\n".join(item.notices).encode()
        return super().encode(item) + _COUNT.pack(len(text)) + text

    def decode(self, data: bytes | memoryview) -> Any:
        """Written out, as there is one for each IMU sample."""
        t_s, phase, motor, *rest = self._head.unpack_from(data)
        floats = np.frombuffer(data, _FLOAT, self._floats, self._head.size).copy()
        estimate = Estimate(t_s, floats[:3], floats[3:6], floats[6:10], floats[10:13], *rest)
        text = data[self._head.size + floats.nbytes + _COUNT.size :]
        notices = tuple(str(text, "utf-8").split("\n")) if text else ()
        return Decision(estimate, Phase(phase), motor, floats[13:17], floats[17:], notices)


class _EventCodec(Codec):
    """Its last field is the kind's name, and on a second line the detail."""

    def encode(self, item: Any) -> bytes:
        text = f"{item.kind.name}\n{item.detail}".encode()
        return super().encode(item) + _COUNT.pack(len(text)) + text

    def decode(self, data: bytes | memoryview) -> Any:
        fields, at = self._fields(data, 0)
        kind, _, detail = str(data[at + _COUNT.size :], "utf-8").partition("\n")
        return Event(kind=Kind[kind], detail=detail, **fields)


_MODEL_FIELDS = (
    "float64 t_s, float64[4] health, float64[13] learned, float64[13] learned_sigma, float64[5] mounting,"
    "float64[5] mounting_sigma, float64[3] missed_rad_s2"
)
CODECS = (
    Codec(ImuSample, "/imu", "float64 t_s, float64[3] gyro_rad_s, float64[3] accel_mps2"),
    Codec(RangeSample, "/range", "float64 t_s, float64 range_m"),
    Codec(BaroSample, "/baro", "float64 t_s, float64 altitude_m"),
    Codec(
        GpsSample,
        "/gps",
        "float64 t_s, float64 latitude_deg, float64 longitude_deg, float64 north_mps, float64 east_mps,"
        "float64 accuracy_m",
    ),
    Codec(MotorOutputs, "/motor_outputs", "float64 t_s, float64[4] outputs"),
    Codec(AutopilotAttitude, "/autopilot_attitude", "float64 t_s, float64[4] world_from_body"),
    Codec(
        BoardStatus,
        "/board_status",
        "float64 t_s, bool armed, bool airborne, bool killed, bool ready, bool in_pass_through,"
        "float64 battery_fraction, int32 mission_index, float64 command_delay_s",
    ),
    Codec(
        OperatorOrder,
        "/order",
        "float64 t_s, uint8 order, int32 motor",
        lambda t_s, order, motor: OperatorOrder(t_s, Order(order), motor),
    ),
    Codec(
        Route,
        "/route",
        "float64 t_s, bool ends_at_home, float64[2] home, float64[] waypoints 4, float64[] rally 2,"
        "float64[] fence 5",
    ),
    Codec(
        VisionResult,
        "/vision",
        "float64 t_s, bool tracking, int32 epoch, float64 sigma_m, int32 features, float64 time_offset_s,"
        "float64 gyro_scale, float64[3] position_m, float64[3] velocity_mps, float64[4] world_from_body",
    ),
    _DecisionCodec(
        Decision,
        "/decision",
        "float64 estimate.t_s, uint8 phase, uint8 failed_motor, float64 estimate.height_m,"
        "bool estimate.horizontal_valid, bool estimate.vertical_valid, float64[3] estimate.position_m,"
        "float64[3] estimate.velocity_mps, float64[4] estimate.world_from_body,"
        "float64[3] estimate.rate_rad_s, float64[4] thrusts_n, float64[3] reference_m, string notices",
    ),
    _ImageCodec(Frame, "/camera/frame", "float64 t_s, float64 exposure_s"),
    _ImageCodec(TrackedImage, "/camera/tracked", "float64 t_s, float64[] pixels 3"),
    Codec(
        EventBatch, "/camera/events", "float64 t_s, int32[] offset_us, int16[] x, int16[] y, int8[] polarity"
    ),
    Codec(Dropped, "/dropped", "float64 t_s, int32 camera, int32 other"),
    _EventCodec(Event, "/event", "float64 t_s, int32 motor, float64 value, string kind"),
    Codec(ModelState, "/model", _MODEL_FIELDS),
    Codec(ModelPrior, "/model_prior", _MODEL_FIELDS),
    Codec(CameraFit, "/camera/fit", "float64 t_s, float64[5] values, float64[5] sigma"),
    Codec(Evidence, "/evidence", "float64 t_s, uint8 motor, float64 loss"),
    Codec(GoTo, "/go_to", "float64 t_s, float64 latitude_deg, float64 longitude_deg"),
    Codec(Sticks, "/sticks", "float64 t_s, float64 forward, float64 right, float64 up"),
    Codec(EscSpeeds, "/esc_speeds", "float64 t_s, float64[4] rpm"),
    Codec(Permission, "/permission", "float64 t_s, bool to_act"),
    Codec(Limits, "/limits", "float64 t_s, float64 height_m, float64 returns_s"),
    Codec(
        Innovation,
        "/estimator/innovation",
        "float64 t_s, uint8 source, bool fused, float64[3] values, float64[3] variances",
        lambda source, **fields: Innovation(source=Aid(source), **fields),
    ),
    Codec(
        Reset,
        "/estimator/reset",
        "float64 t_s, uint8 source, int32 count, float64 height_m, float64[3] turn_rad,"
        "float64[3] velocity_mps, float64[3] position_m",
        lambda source, **fields: Reset(source=Aid(source), **fields),
    ),
    Codec(
        Uncertainty,
        "/estimator/uncertainty",
        "float64 t_s, float64 height_m2, float64[] motion 9, float64[2] wind_mps",
    ),
    Codec(Late, "/late", "float64 t_s"),
)
CODEC_OF = {codec.kind: codec for codec in CODECS}
