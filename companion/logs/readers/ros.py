"""ROS messages as samples: Imu, Image, Range and dvs_msgs/EventArray."""

import math
import struct
from collections.abc import Iterator
from functools import cache
from typing import Any

import cv2
import numpy as np

from companion.logs.dv import to_event_batch, to_grey
from companion.logs.readers.bag_files import BagMessage, bag_messages
from companion.logs.recording import Item, Recording
from spinhold.errors import InputError
from spinhold.rotations import Array
from spinhold.samples import EventBatch, Frame, ImuSample, RangeSample

try:
    from rosbags.typesys import Stores, get_typestore
except ImportError:
    raise InputError("reading ROS bags needs an extra: pip install 'spinhold[ros]'") from None

_ROLES = {
    "sensor_msgs/Imu": "imu",
    "sensor_msgs/Image": "image",
    "sensor_msgs/Range": "range",
    "dvs_msgs/EventArray": "events",
}
_CHANNELS = {
    "mono8": 1,
    "8UC1": 1,
    "mono16": 1,
    "16UC1": 1,
    "bgr8": 3,
    "8UC3": 3,
    "rgb8": 3,
    "bgra8": 4,
    "rgba8": 4,
}
_ROS1_EVENT = np.dtype([("x", "<u2"), ("y", "<u2"), ("s", "<u4"), ("ns", "<u4"), ("polarity", "u1")])
_CDR_EVENT = np.dtype([("unused", "V2"), *_ROS1_EVENT.descr, ("padding", "V1")])
_EVENT = np.dtype([("timestamp", "<i8"), ("x", "<u2"), ("y", "<u2"), ("polarity", "u1")])
_typestore = cache(get_typestore)


def read_bag(recording: Recording) -> Iterator[Item]:
    """Unless a topic is named, the first usable one of each type is read."""
    chosen = {role: "/" + topic.lstrip("/") for role, topic in recording.topics.items()}
    found: dict[str, set[str]] = {role: set() for role in _ROLES.values()}
    for message in bag_messages(recording):
        if (role := _ROLES.get(message.type_name)) is None:
            continue
        topic = "/" + message.topic.lstrip("/")
        found[role].add(topic)
        if chosen.get(role, topic) != topic:
            continue
        try:
            item = _events(message, recording) if role == "events" else _sample(role, message, recording)
        except Exception:  # rosbags reports a bad message by several types, AssertionError among them
            recording.problems.add(f"unreadable message on {topic} skipped", f"{message.received_s:.3f} s")
            continue
        if item:
            chosen[role] = topic
            yield item
    for role, topic in chosen.items():
        others = ", ".join(sorted(found[role] - {topic}))
        if topic not in found[role]:
            raise InputError(f"{recording.path}: no {role} topic {topic}; it has {others or 'none'}")
        if others and role not in recording.topics:
            recording.assume(f"The {role} topic is {topic}. --{role}-topic can name another: {others}.")


def _sample(role: str, message: BagMessage, recording: Recording) -> Item | None:
    content = _deserialised(message)
    t_s = content.header.stamp.sec + 1e-9 * content.header.stamp.nanosec or message.received_s
    if role == "range":
        return RangeSample(
            t_s, content.range if content.min_range < content.range < content.max_range else math.nan
        )
    if role == "imu":
        recording.assume("The IMU's axes are the vehicle's, in ROS's convention: forward, left, up.")
        return ImuSample(t_s, _frd(content.angular_velocity), _frd(content.linear_acceleration))
    if content.encoding not in _CHANNELS:
        recording.problems.add(f"images encoded as {content.encoding:.20} are left out", message.topic)
        return None
    return Frame(t_s, _grey(content), 0.0)


def _deserialised(message: BagMessage) -> Any:
    name = message.type_name.replace("/", "/msg/")
    if not message.is_cdr:
        return _typestore(Stores.ROS1_NOETIC).deserialize_ros1(message.data, name)
    # Range gained a last field after Humble, which an older message lacks and we do not read.
    for data in (message.data, message.data + bytes(4)):
        try:
            return _typestore(Stores.ROS2_JAZZY).deserialize_cdr(data, name)
        except Exception:
            if name != "sensor_msgs/msg/Range" or data is not message.data:
                raise


def _frd(vector: Any) -> Array:
    return np.array([vector.x, -vector.y, -vector.z])


def _grey(image: Any) -> Array:
    channels, rows = _CHANNELS[image.encoding], image.data.reshape(image.height, image.step)
    if image.encoding in ("mono16", "16UC1"):
        rows = (
            np.ascontiguousarray(rows[:, : 2 * image.width])
            .view(">u2" if image.is_bigendian else "<u2")
            .astype(np.uint16)
        )
    pixels = np.ascontiguousarray(rows[:, : image.width * channels]).reshape(image.height, image.width, -1)
    return to_grey(cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR) if image.encoding.startswith("rgb") else pixels)


def _events(message: BagMessage, recording: Recording) -> EventBatch | None:
    """Read as an array: rosbags would make two objects of each event."""
    data = message.data
    at = 16 + struct.unpack_from("<I", data, 12)[0]  # past the header, in both encodings
    at += -at % 4 if message.is_cdr else 0
    height, width, count = struct.unpack_from("<III", data, at)
    at += 12
    if not count:
        return None
    if message.is_cdr:
        # After the first event, x and y come two bytes early, and padding then aligns the time.
        shifted = (
            np.frombuffer(bytes(2) + data[at:] + bytes(2), np.uint16, 8 * count).reshape(count, 8).copy()
        )
        shifted[1:, 1:3] = shifted[1:, 0:2].copy()
        raw = shifted.view(_CDR_EVENT)[:, 0]
    else:
        raw = np.frombuffer(data, _ROS1_EVENT, count, at)
    events = np.empty(count, _EVENT)
    events["timestamp"] = raw["s"].astype(np.int64) * 1_000_000 + raw["ns"] // 1000
    events["x"], events["y"], events["polarity"] = raw["x"], raw["y"], raw["polarity"] != 0
    recording.event_resolution = recording.event_resolution or (width, height)
    return to_event_batch(events[np.argsort(events["timestamp"], kind="stable")])
