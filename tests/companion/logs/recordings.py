"""One small flight, written in each format; by that format's own library where it has a writer."""

import datetime
import struct
from contextlib import closing

import dv_processing as dv
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from companion.config import CompanionConfig
from companion.config.files import load_vehicle
from companion.logs.flight_log import FlightLog
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from mavlink_bridge.link.wire import Wire
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import ImuSample

CONFIG = CompanionConfig(vehicle=load_vehicle("paper"))
START_S = 10.0
IMAGE = (np.arange(24 * 32) % 251).astype(np.uint8).reshape(24, 32)
EVENTS = [(3, 4, 100, True), (31, 23, 250, False), (0, 9, 900, True)]  # x, y, microseconds, polarity


def imu_samples(count=300):
    return [
        ImuSample(START_S + 0.004 * n, np.array([0.125, -0.25, 0.5 + n % 8]), np.array([0.5, 1.0, -9.75]))
        for n in range(count)
    ]


def read(path, kind=None, **topics):
    recording = Recording(path, topics)
    items = [item for item in read_recording(recording) if kind is None or isinstance(item, kind)]
    return items, recording


def write_mcap(path, items, config=CONFIG):
    with closing(FlightLog(path, config, lossless=True)) as log:
        for item in items:
            log.record(item)
    return path


def ulog_message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def write_ulog(path, samples, definitions=b"", rest=b""):
    layout = b"uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;uint8_t[4] _padding0;"
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), ulog_message("B", bytes(40)), definitions]
    parts += ulog_message("F", b"sensor_combined:" + layout), ulog_message("A", b"\0\0\0sensor_combined")
    for imu in samples:
        body = struct.pack("<HQ6f", 0, round(imu.t_s * 1e6), *imu.gyro_rad_s, *imu.accel_mps2)
        parts.append(ulog_message("D", body))
    path.write_bytes(b"".join(parts) + rest)
    return path


def write_tlog(path, samples, before=lambda mav: None, after=lambda mav: None):
    wire = Wire(1, 1)
    before(wire.mav)
    for imu in samples:
        wire.mav.highres_imu_send(round(imu.t_s * 1e6) + 4000, *imu.accel_mps2, *imu.gyro_rad_s, *[0] * 7, 63)
    after(wire.mav)
    stamps = range(1_700_000_000_000_000, 1_800_000_000_000_000, 253)  # some bytes look like a packet's start
    path.write_bytes(
        b"".join(struct.pack(">Q", t) + packet for t, packet in zip(stamps, wire.drain(), strict=False))
    )
    return path


def write_bag(path, samples, storage="ros1", compression=None, imu_topics=("/imu",)):
    store = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("uint16 x\nuint16 y\ntime ts\nbool polarity", "dvs_msgs/msg/Event"))
    array = "std_msgs/Header header\nuint32 height\nuint32 width\ndvs_msgs/Event[] events"
    store.register(get_types_from_msg(array, "dvs_msgs/msg/EventArray"))

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def stamp(t_s):
        return make("builtin_interfaces/Time", *divmod(round(t_s * 1e9), 10**9))

    def header(t_s):
        return make("std_msgs/Header", *[0][: storage == "ros1"], stamp(t_s), "base")

    def flu(vector):
        return make("geometry_msgs/Vector3", vector[0], -vector[1], -vector[2])

    events = [make("dvs_msgs/Event", x, y, stamp(START_S + us * 1e-6), on) for x, y, us, on in EVENTS]
    rgb, none = np.repeat(IMAGE.ravel(), 3), np.zeros(9)
    messages = [
        ("/camera", make("sensor_msgs/Image", header(START_S), 24, 32, "rgb8", 0, 96, rgb)),
        ("/range", make("sensor_msgs/Range", header(START_S), 1, 0.1, 0.25, 14.0, 2.5)),
        ("/events", make("dvs_msgs/EventArray", header(START_S), 24, 32, events)),
    ]
    level = make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    for imu in samples:
        for gain, topic in enumerate(imu_topics, 1):
            fields = level, none, flu(gain * imu.gyro_rad_s), none, flu(imu.accel_mps2), none
            messages.append((topic, make("sensor_msgs/Imu", header(imu.t_s), *fields)))
    if storage == "ros1":
        writer, serialise = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 8000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        serialise = store.serialize_cdr
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for count, (topic, message) in enumerate(messages):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], 10**10 + count, serialise(message, message.__msgtype__))
    return path


def write_aedat4(path, samples, compression="LZ4", size=(32, 24), events=None):
    """A colour camera that is no DAVIS346. The IMU is in the camera's axes; the writer keeps its numbers."""
    config = dv.io.MonoCameraWriter.DAVISConfig("Other_0001", size, getattr(dv.CompressionType, compression))
    path = path.with_suffix(".aedat4")  # dv aborts on any other
    writer = dv.io.MonoCameraWriter(str(path), config)
    writer.setPackagingCount(20)
    start_us = round(START_S * 1e6)
    store = dv.EventStore()
    for x, y, us, on in events or EVENTS:
        store.push_back(start_us + us, x, y, on)
    writer.writeEvents(store)
    frame = dv.Frame(start_us, np.dstack([np.resize(IMAGE, size[::-1])] * 3))
    frame.exposure = datetime.timedelta(milliseconds=2)
    writer.writeFrame(frame)
    for imu in samples:
        fields = *imu.accel_mps2 / GRAVITY_MPS2, *np.degrees(imu.gyro_rad_s)
        writer.writeImu(dv.IMU(round(imu.t_s * 1e6), 20.0, *fields, 0.0, 0.0, 0.0))
    del writer  # this closes the file
    return path


WRITERS = {
    "mcap": write_mcap,
    "ulog": write_ulog,
    "tlog": write_tlog,
    "aedat4": write_aedat4,
    "aedat4-plain": lambda path, samples: write_aedat4(path, samples, "NONE"),
    "ros1": write_bag,
    "ros1-lz4": lambda path, samples: write_bag(path, samples, compression="LZ4"),
    "ros2-sqlite": lambda path, samples: next(write_bag(path, samples, "SQLITE3").glob("*.db3")),
    "ros2-mcap": lambda path, samples: next(write_bag(path, samples, "MCAP").glob("*.mcap")),
}
