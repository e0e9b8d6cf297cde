"""The autopilot's sensor messages as samples. Non-finite and absurd values stop here."""

import math
from operator import attrgetter

import numpy as np

from mavlink_bridge.link.wire import EscStatus, Message, mavlink
from mavlink_bridge.px4.mixer import OutputMap
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    EscSpeeds,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)

SensorSample = ImuSample | BaroSample | RangeSample | GpsSample | MotorOutputs | AutopilotAttitude | EscSpeeds
_MAX_RATE_RAD_S, _MAX_ACCEL_MPS2 = 200.0, 2000.0
_BARO_UPDATED = mavlink.HIGHRES_IMU_UPDATED_PRESSURE_ALT
_GYRO, _ACCEL = attrgetter("xgyro", "ygyro", "zgyro"), attrgetter("xacc", "yacc", "zacc")
_UNKNOWN_U16 = 0xFFFF


class Decoder:
    def __init__(self, imu_delay_s: float = 0.0) -> None:
        """HIGHRES_IMU holds a mean over the past, whose middle is `imu_delay_s` before its timestamp."""
        self.outputs: OutputMap | None = None  # motor outputs are decoded once the board's parameters give it
        self.gps_delay_s = 0.11
        self.board_s = 0.0  # the latest IMU timestamp
        self._imu_delay_s = imu_delay_s

    def decode(self, message: Message) -> list[SensorSample]:
        match message.get_msgId():
            case mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
                return self._imu(message)
            case mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW if (
                self.outputs and message.port == self.outputs.port
            ):
                return [MotorOutputs(self._unwrap(message.time_usec, 1e-6), self.outputs.decode(message))]
            case mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR:
                return self._range(message)
            case EscStatus.id if self.outputs and message.first_index == 0:
                rpm = np.array([message.rpm_0, message.rpm_1, message.rpm_2, message.rpm_3], dtype=float)
                return [EscSpeeds(self.board_s, rpm[self.outputs.esc_order])] if rpm.any() else []
            case mavlink.MAVLINK_MSG_ID_GPS_RAW_INT:
                return self._gps(message)
            case mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION:
                quaternion = (message.q1, message.q2, message.q3, message.q4)
                if abs((length := math.hypot(*quaternion)) - 1.0) < 0.01:
                    t_s = self._unwrap(message.time_boot_ms, 1e-3)
                    return [AutopilotAttitude(t_s, np.array(quaternion) / length)]
        return []

    def _unwrap(self, ticks: int, tick_s: float) -> float:
        """A 32-bit count of microseconds wraps after 71 minutes."""
        t_s, period_s = ticks * tick_s, 2**32 * tick_s
        behind = (self.board_s - t_s) / period_s
        return t_s + period_s * round(behind) if behind > 0.5 else t_s

    def _imu(self, message: Message) -> list[SensorSample]:
        gyro, accel = _GYRO(message), _ACCEL(message)
        if not (math.hypot(*gyro) < _MAX_RATE_RAD_S and math.hypot(*accel) < _MAX_ACCEL_MPS2):
            return []
        self.board_s = message.time_usec * 1e-6
        imu = ImuSample(self.board_s - self._imu_delay_s, np.array(gyro), np.array(accel))
        if message.fields_updated & _BARO_UPDATED and math.isfinite(message.pressure_alt):
            return [BaroSample(self.board_s, message.pressure_alt), imu]
        return [imu]

    def _range(self, message: Message) -> list[SensorSample]:
        if message.orientation != mavlink.MAV_SENSOR_ROTATION_PITCH_270:
            return []
        valid = message.min_distance < message.current_distance < message.max_distance
        range_m = message.current_distance / 100 if valid and message.signal_quality != 1 else math.nan
        return [RangeSample(self._unwrap(message.time_boot_ms, 1e-3), range_m)]

    def _gps(self, message: Message) -> list[SensorSample]:
        if message.fix_type < mavlink.GPS_FIX_TYPE_3D_FIX or message.vel == _UNKNOWN_U16:
            return []
        if abs(message.lat) > 90e7 or (message.cog == _UNKNOWN_U16 and message.vel > 50):
            return []
        speed_mps, course_rad = message.vel / 100, math.radians(message.cog / 100)
        velocity_mps = speed_mps * math.cos(course_rad), speed_mps * math.sin(course_rad)
        accuracy_m = message.h_acc / 1000 or 2.0
        # Its own timestamp may be UTC, so it is placed by when it came.
        t_s = self.board_s - self.gps_delay_s
        return [GpsSample(t_s, message.lat / 1e7, message.lon / 1e7, *velocity_mps, accuracy_m)]
