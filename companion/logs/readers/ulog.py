"""Reads a PX4 ULog as a stream. pyulog would hold the whole log in memory."""

import math
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from companion.logs.readers.ulog_motors import Fields, MotorSources
from companion.logs.readers.ulog_status import StatusSources
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample

_FILE_HEADER_BYTES, _BLOCK_BYTES, _MAX_MESSAGE_BYTES = 16, 1 << 18, 65538
_KINDS = b"BFIMPQARDLCSO"
_ANY_KIND = range(ord("A"), ord("Z") + 1)  # a later version may add some, which a reader must pass over
_DATA = ord("D")
_SIZES = {"int8_t": "b", "uint8_t": "B", "int16_t": "h", "uint16_t": "H", "int32_t": "i", "uint32_t": "I"}
_CODES = _SIZES | {"int64_t": "q", "uint64_t": "Q", "float": "f", "double": "d", "bool": "?", "char": "B"}
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,4})\])? (\w+)")
_FACING_DOWN, _MAX_PARAMETERS = 25, 10_000
_GPS_DELAY_S = 0.11  # the default of EKF2_GPS_DELAY


@dataclass(slots=True)
class _Subscription:
    topic: str
    names: list[str]
    layout: struct.Struct


def read_ulog(recording: Recording) -> Iterator[Item]:
    recording.format = "PX4 ULog"
    with recording.file.open("rb") as file:
        yield from _Reader(recording).items(file)


class _Reader:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._formats: dict[str, str] = {}
        self._sizes: dict[int, int] = {}  # of each subscription's messages, from the first one
        self._wanted: dict[int, _Subscription] = {}
        self._subscribed: set[int] = set()
        self._motors = motors = MotorSources(recording)
        self._appended_at: list[int] = []  # the bytes at which data was added later, as after a crash
        self._converters: dict[str, Callable[[float, Fields], Item | None]] = {
            "sensor_combined": _imu,
            "vehicle_attitude": lambda t_s, f: AutopilotAttitude(t_s, _vector(f, "q", 4)),
            "vehicle_air_data": lambda t_s, f: BaroSample(t_s, f["baro_alt_meter"]),
            "vehicle_gps_position": _gps,
            "distance_sensor": _range,
            "actuator_motors": motors.motors,
            "actuator_outputs": motors.outputs,
            "vehicle_thrust_setpoint": motors.thrust,
            "vehicle_torque_setpoint": motors.torque,
        }
        if recording.wants_status:
            status = StatusSources()
            self._converters |= {
                "actuator_armed": status.arming,
                "vehicle_land_detected": status.land_detector,
            }

    def items(self, file: BinaryIO) -> Iterator[Item]:
        for kind, body in self._messages(file):
            if kind != _DATA:
                self._define(chr(kind), body)
            elif wanted := self._wanted.get(body[0] | body[1] << 8):
                fields = dict(zip(wanted.names, wanted.layout.unpack_from(body, 2), strict=True))
                try:
                    item = self._converters[wanted.topic](fields["timestamp"] * 1e-6, fields)
                except KeyError as error:
                    self._recording.problems.add(f"{wanted.topic} has no field {error}, and is left out")
                    continue
                if item:
                    yield item

    def _messages(self, file: BinaryIO) -> Iterator[tuple[int, bytes]]:
        """After damage, it goes on at the next data message or subscription that fits what came before."""
        base, data, at, lost = file.seek(_FILE_HEADER_BYTES), b"", 0, False
        while True:
            if len(data) - at < _MAX_MESSAGE_BYTES and (more := file.read(_BLOCK_BYTES)):
                base, data, at = base + at, data[at:] + more, 0
            if len(data) - at < 5:
                break
            size, kind = data[at] | data[at + 1] << 8, data[at + 2]
            end = at + 3 + size
            if (
                self._appended_at
                and base + end > self._appended_at[0]
                and (not lost or base + at >= self._appended_at[0])
            ):
                at = max(self._appended_at.pop(0) - base, at)  # the message before it may be cut short
                lost = False
                continue
            if kind == _DATA:
                sound = self._fits(data[at + 3] | data[at + 4] << 8, size, lost)
            else:
                follows = end + 2 >= len(data) or data[end + 2] in (_ANY_KIND if kind in _KINDS else _KINDS)
                follows |= bool(self._appended_at) and base + end + 3 > self._appended_at[0]
                sound = (
                    kind in _ANY_KIND and follows and not (lost and not self._is_definition(kind, data, at))
                )
            if sound and end > len(data) and not lost:
                break
            if sound and end <= len(data):
                yield kind, data[at + 3 : end]
                at, lost = end, False
                continue
            if not lost:
                self._recording.damaged(base + at)
            at, lost = at + 1, True
        if at < len(data) and not lost:
            self._recording.cut_off(base + at)

    def _fits(self, identity: int, size: int, lost: bool) -> bool:
        if identity in self._sizes:
            return size == self._sizes[identity]
        wanted = self._wanted.get(identity)
        if lost or identity not in self._subscribed or size < 2 + (wanted.layout.size if wanted else 0):
            return False
        self._sizes[identity] = size
        return True

    def _is_definition(self, kind: int, data: bytes, at: int) -> bool:
        text = data[at + 3 : at + 3 + min(data[at] | data[at + 1] << 8, 100)].decode("latin-1")
        if kind == ord("A"):
            return text[3:] in self._formats
        return kind == ord("F") and re.match(r"\w+:uint64_t timestamp;", text) is not None

    def _define(self, kind: str, body: bytes) -> None:
        if kind == "F":
            name, _, fields = body.decode("latin-1").partition(":")
            self._formats[name] = fields
        elif kind == "A" and len(body) > 3:
            identity, topic = body[1] | body[2] << 8, body[3:].decode("latin-1")
            self._subscribed.add(identity)
            self._sizes.pop(identity, None)
            instance = self._motors.bank if topic == "actuator_outputs" else 0
            # Any instance of a range sensor may be the one that faces down.
            if topic in self._converters and (body[0] == instance or topic == "distance_sensor"):
                self._subscribe(identity, topic)
        elif kind == "P" and len(body) > 5:
            type_name, _, name = body[1:-4].decode("latin-1").partition(" ")
            value = struct.unpack("<f" if type_name == "float" else "<i", body[-4:])[0]
            if len(self._recording.parameters) < _MAX_PARAMETERS and math.isfinite(value):
                self._recording.parameters[name] = value
        elif kind == "B" and len(body) >= 16:
            if (incompatible := int.from_bytes(body[8:16], "little")) > 1:
                raise InputError(
                    f"{self._recording.path}: its flags mark a ULog version that is too new to read"
                )
            if incompatible and len(body) >= 40:
                self._appended_at = sorted(filter(None, struct.unpack_from("<3Q", body, 16)))

    def _subscribe(self, identity: int, topic: str) -> None:
        """None of the topics that we read has a nested type."""
        fields = _FIELD.findall(self._formats.get(topic, ""))
        while fields and fields[-1][2].startswith("_padding"):  # the logger leaves it out
            fields.pop()
        if not fields or any(kind not in _CODES for kind, _, _ in fields):
            self._recording.problems.add(f"the definition of {topic} is damaged, and it is left out")
            return
        names = [
            f"{name}[{i}]" if count else name for _, count, name in fields for i in range(int(count or 1))
        ]
        layout = struct.Struct("<" + "".join(count + _CODES[kind] for kind, count, _ in fields))
        self._wanted[identity] = _Subscription(topic, names, layout)


def _vector(fields: Fields, name: str, length: int) -> np.ndarray:
    return np.array([fields[f"{name}[{i}]"] for i in range(length)], float)


def _imu(t_s: float, fields: Fields) -> ImuSample:
    return ImuSample(t_s, _vector(fields, "gyro_rad", 3), _vector(fields, "accelerometer_m_s2", 3))


def _gps(t_s: float, fields: Fields) -> GpsSample | None:
    if fields["fix_type"] < 3:
        return None
    if "lat" in fields:  # before PX4 1.15
        latitude_deg, longitude_deg = fields["lat"] / 1e7, fields["lon"] / 1e7
    else:
        latitude_deg, longitude_deg = fields["latitude_deg"], fields["longitude_deg"]
    velocity_mps = fields["vel_n_m_s"], fields["vel_e_m_s"]
    return GpsSample(t_s - _GPS_DELAY_S, latitude_deg, longitude_deg, *velocity_mps, fields["eph"])


def _range(t_s: float, fields: Fields) -> RangeSample | None:
    if fields["orientation"] != _FACING_DOWN:
        return None
    range_m = fields["current_distance"]
    valid = fields["min_distance"] < range_m < fields["max_distance"] and fields.get("signal_quality") != 0
    return RangeSample(t_s, range_m if valid else math.nan)
