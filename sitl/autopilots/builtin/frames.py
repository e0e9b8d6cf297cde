"""The three messages that pass at the IMU's rate, packed and unpacked by kernels.

A frame is built in a slot of bytes, placed so that its payload is aligned. Tests hold these to pymavlink.
"""

from typing import Any

import numpy as np

from mavlink_bridge.link.digests import checksum
from mavlink_bridge.link.wire import AUTOPILOT, mavlink
from spinhold.compiled import kernel
from spinhold.rotations import Array

SLOT_BYTES, START, _PAYLOAD = 96, 6, 16
_HEADER_BYTES, _V2 = 10, mavlink.PROTOCOL_MARKER_V2


def _facts(kind: Any) -> tuple[int, int, int]:
    return kind.id, kind.crc_extra, kind.unpacker.size


_IMU = _facts(mavlink.MAVLink_highres_imu_message)
_OUTPUTS = _facts(mavlink.MAVLink_servo_output_raw_message)
_SETPOINT = _facts(mavlink.MAVLink_set_attitude_target_message)
SETPOINT_BYTES = _HEADER_BYTES + _SETPOINT[2] + 2
_RATES_AT, _TARGET_AT = 20, 36  # in a setpoint's payload


@kernel
def pack_imu(slot: Array, sequence: int, time_us: int, sample: Array, altitude_m: float, fields: int) -> int:
    """`sample` is the accelerometer and the gyro. Returns where the frame ends in the slot."""
    slot[:] = 0
    slot[_PAYLOAD : _PAYLOAD + 8].view(np.uint64)[0] = time_us
    values = slot[_PAYLOAD + 8 : _PAYLOAD + 60].view(np.float32)
    for i in range(6):
        values[i] = sample[i]
    values[11], values[12] = altitude_m, 20.0
    slot[_PAYLOAD + 60 : _PAYLOAD + 62].view(np.uint16)[0] = fields
    return _seal(slot, _IMU, sequence)


@kernel
def pack_outputs(slot: Array, sequence: int, time_us: int, outputs: Array, armed: bool) -> int:
    slot[:] = 0
    slot[_PAYLOAD : _PAYLOAD + 4].view(np.uint32)[0] = time_us % 2**32
    pulses = slot[_PAYLOAD + 4 : _PAYLOAD + 12].view(np.uint16)
    for i in range(4):
        pulses[i] = round(1000.0 + 1000.0 * outputs[i]) if armed else 900
    return _seal(slot, _OUTPUTS, sequence)


class SetpointReader:
    def __init__(self) -> None:
        self._bytes = bytearray(SLOT_BYTES)
        self._slot = np.frombuffer(self._bytes, np.uint8)

    def read(self, data: bytes, setpoint: Array) -> bool:
        """Fill in three rates and a thrust, if `data` starts with a sound, unsigned setpoint for us."""
        if len(data) < SETPOINT_BYTES:
            return False
        self._bytes[START : START + SETPOINT_BYTES] = data[:SETPOINT_BYTES]
        return _unpack_setpoint(self._slot, setpoint)


@kernel
def _unpack_setpoint(slot: Array, setpoint: Array) -> bool:
    (number, extra, size), header = _SETPOINT, slot[START:]
    end = _PAYLOAD + size
    is_setpoint = (header[0], header[1], header[2]) == (_V2, size, 0) and header[7] == number
    is_ours = slot[_PAYLOAD + _TARGET_AT] == 1 and slot[_PAYLOAD + _TARGET_AT + 1] == AUTOPILOT
    is_sound = (
        header[8] == header[9] == 0
        and checksum(slot[START + 1 : end], extra) == slot[end] + 256 * slot[end + 1]
    )
    if not (is_setpoint and is_ours and is_sound):
        return False
    values = slot[_PAYLOAD + _RATES_AT : _PAYLOAD + _TARGET_AT].view(np.float32)
    for i in range(4):
        setpoint[i] = values[i]
    return True


@kernel
def _seal(slot: Array, facts: tuple[int, int, int], sequence: int) -> int:
    number, extra, size = facts
    while size > 1 and slot[_PAYLOAD + size - 1] == 0:  # MAVLink 2 leaves trailing zeros out
        size -= 1
    for i, value in enumerate((_V2, size, 0, 0, sequence % 256, 1, AUTOPILOT, number, 0, 0)):
        slot[START + i] = value
    end = _PAYLOAD + size
    slot[end + 1], slot[end] = divmod(checksum(slot[START + 1 : end], extra), 256)
    return end + 2
