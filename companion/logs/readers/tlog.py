"""Reads a ground station's telemetry log: MAVLink packets, each after an 8-byte time."""

from collections.abc import Iterator

import numpy as np

from companion.config import LinkConfig
from companion.logs.recording import Item, Recording
from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink
from mavlink_bridge.px4.decode import Decoder
from mavlink_bridge.px4.mixer import OutputMap, motor_channels
from mavlink_bridge.px4.parameters import unpack_value
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import ImuSample

_BLOCK_BYTES, _MAX_PACKET_BYTES, _STAMP_BYTES = 1 << 14, 280, 8
_PREFER_HIGHRES_S = 2.0
_OUTPUT_PARAMETERS = ("PWM_MAIN_", "PWM_AUX_", "DSHOT_MIN")


def read_tlog(recording: Recording) -> Iterator[Item]:
    """It follows the first autopilot that it hears, on that autopilot's clock."""
    recording.format = "MAVLink .tlog"
    decoder = Decoder(LinkConfig.model_fields["imu_delay_s"].default)
    system_id, highres_s = 0, -np.inf
    parameters: dict[str, int | float] = {}
    mapped = True
    for message in _messages(recording):
        if message.get_srcComponent() != AUTOPILOT:
            continue
        system_id = system_id or message.get_srcSystem()
        if message.get_srcSystem() != system_id:
            recording.assume(f"Several vehicles are in the log; system {system_id}, the first, is read.")
        elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_PARAM_VALUE:
            if message.param_id.startswith(_OUTPUT_PARAMETERS):
                parameters[message.param_id], mapped = unpack_value(message), False
        elif message.get_msgId() in (mavlink.MAVLINK_MSG_ID_SCALED_IMU, mavlink.MAVLINK_MSG_ID_RAW_IMU):
            is_raw = message.get_msgId() == mavlink.MAVLINK_MSG_ID_RAW_IMU
            t_s = message.time_usec * 1e-6 if is_raw else message.time_boot_ms * 1e-3
            if abs(t_s - highres_s) > _PREFER_HIGHRES_S and not (is_raw and message.id):
                if is_raw:
                    recording.assume(
                        "RAW_IMU is from another autopilot than PX4. It is read in ArduPilot's units."
                    )
                decoder.board_s = t_s
                yield _scaled_imu(t_s, message)
        else:
            if message.get_msgId() == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
                highres_s = message.time_usec * 1e-6
            elif message.get_msgId() == mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW and not mapped:
                channels, mapped = motor_channels(parameters), True
                decoder.outputs = OutputMap.of(parameters, *channels) if channels else None
            yield from decoder.decode(message)


def _scaled_imu(t_s: float, message: Message) -> ImuSample:
    """From milliradians a second and thousandths of g."""
    gyro, accel = (message.xgyro, message.ygyro, message.zgyro), (message.xacc, message.yacc, message.zacc)
    return ImuSample(t_s, 1e-3 * np.array(gyro), 1e-3 * GRAVITY_MPS2 * np.array(accel))


def _messages(recording: Recording) -> Iterator[Message]:
    """The parser passes over the times as it does over damage, so damage is what the packets leave over."""
    wire, size, read_bytes = Wire(0, 0), recording.file.stat().st_size, 0
    first_loss_at, last_packet = None, b""
    with recording.file.open("rb") as file:
        while True:
            block = file.read(_BLOCK_BYTES)
            # At the end, padding releases what a false start of a packet was holding back.
            for message in wire.parse(block or bytes(_MAX_PACKET_BYTES)):
                last_packet = bytes(message.get_msgbuf())
                read_bytes += _STAMP_BYTES + len(last_packet)
                yield message
            if not block:
                break
            if first_loss_at is None and file.tell() - read_bytes > _MAX_PACKET_BYTES + _STAMP_BYTES:
                first_loss_at = file.tell() - len(block)
        file.seek(size - len(last_packet))
        ends_whole = file.read() == last_packet
    if last_packet and read_bytes < size and read_bytes + _foreign_bytes(recording) == size:
        return
    if not last_packet:
        recording.problems.add("no MAVLink packet in it")
    elif not ends_whole:
        recording.cut_off(size)
    if last_packet and size - read_bytes > (0 if ends_whole else _MAX_PACKET_BYTES + _STAMP_BYTES):
        place = "" if first_loss_at is None else f"near byte {first_loss_at}"
        recording.problems.add(f"{size - read_bytes} bytes of damaged or unknown packets skipped", place)


def _foreign_bytes(recording: Recording) -> int:
    """In the records of other dialects' messages, up to the first record that is out of step."""
    total = 0
    with recording.file.open("rb") as file:
        while len(head := file.read(_STAMP_BYTES + 10)[_STAMP_BYTES:]) == 10 and head[0] in b"\xfd\xfe":
            is_v2 = head[0] == 0xFD
            length = head[1] + (12 + 13 * (head[2] & 1) if is_v2 else 8)
            number = int.from_bytes(head[7:10], "little") if is_v2 else head[5]
            total += 0 if number in mavlink.mavlink_map else _STAMP_BYTES + length
            file.seek(length - 10, 1)
    return total
