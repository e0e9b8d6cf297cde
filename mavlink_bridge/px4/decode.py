"""The autopilot's sensor messages as samples. Non-finite and absurd values stop here."""

import math

import numpy as np

from mavlink_bridge.link.wire import EscStatus, Message, mavlink
from mavlink_bridge.px4.mixer import OutputMap
from spinhold.rotations import Array
from spinhold.sample_structs import AttitudeStruct, BaroStruct, ImuStruct, OutputsStruct, RangeStruct
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    EscSpeeds,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)
from spinhold.structs import Struct, array, shared

SensorSample = ImuSample | BaroSample | RangeSample | GpsSample | MotorOutputs | AutopilotAttitude | EscSpeeds
_MAX_RATE_RAD_S, _MAX_ACCEL_MPS2 = 200.0, 2000.0
_BARO_UPDATED = mavlink.HIGHRES_IMU_UPDATED_PRESSURE_ALT
IMU, OUTPUTS = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW
RANGE, ATTITUDE = mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR, mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION
_DOWNWARD, _UNKNOWN_U16 = mavlink.MAV_SENSOR_ROTATION_PITCH_270, 0xFFFF


class Decoder(Struct):
    """Each `take_` method fills one of its samples, unless it returns False.

    The message may be pymavlink's, or a kernel's view of the payload.
    """

    board_s: float  # the latest IMU timestamp
    imu: ImuStruct
    has_baro: bool  # with that sample
    baro: BaroStruct
    motors: OutputsStruct
    range: RangeStruct
    attitude: AttitudeStruct
    _imu_delay_s: float
    _port: int
    _channels: Array = array(4, int)
    _idle: Array = array(4)
    _span: Array = array(4)

    def __init__(self, imu_delay_s: float = 0.0) -> None:
        """HIGHRES_IMU holds a mean over the past, whose middle is `imu_delay_s` before its timestamp."""
        self.imu, self.baro, self.motors = ImuStruct(), BaroStruct(), OutputsStruct()
        self.range, self.attitude = RangeStruct(), AttitudeStruct()
        self.gps_delay_s, self._imu_delay_s, self._port = 0.11, imu_delay_s, -1
        self._outputs: OutputMap | None = None

    @property
    def outputs(self) -> OutputMap | None:
        """Motor outputs are decoded once the board's parameters give it."""
        return self._outputs

    @outputs.setter
    def outputs(self, outputs: OutputMap | None) -> None:
        self._outputs, self._port = outputs, outputs.port if outputs else -1
        if outputs:
            self._channels, self._idle, self._span = (
                outputs.channels,
                np.array(outputs.idle),
                np.array(outputs.span),
            )

    def decode(self, message: Message) -> list[SensorSample]:
        number = message.get_msgId()
        if number == mavlink.MAVLINK_MSG_ID_GPS_RAW_INT:
            return self._gps(message)
        if number == EscStatus.id and self._outputs and message.first_index == 0:
            rpm = np.array([message.rpm_0, message.rpm_1, message.rpm_2, message.rpm_3], dtype=float)
            return [EscSpeeds(self.board_s, rpm[self._outputs.esc_order])] if rpm.any() else []
        takes = {
            IMU: self.take_imu,
            OUTPUTS: self.take_outputs,
            RANGE: self.take_range,
            ATTITUDE: self.take_attitude,
        }
        return self.samples(number) if number in takes and takes[number](message) else []

    def samples(self, number: int) -> list[SensorSample]:
        """Those that the last message with this id has filled, to keep."""
        if number == IMU:
            baro = [BaroSample(self.baro.t_s, self.baro.altitude_m)] if self.has_baro else []
            return [*baro, self.imu.snapshot()]
        if number == OUTPUTS:
            return [MotorOutputs(self.motors.t_s, self.motors.outputs.copy())]
        if number == RANGE:
            return [RangeSample(self.range.t_s, self.range.range_m)]
        return [AutopilotAttitude(self.attitude.t_s, self.attitude.world_from_body.copy())]

    @shared
    def take_imu(self, message: Message) -> bool:
        gyro, accel = self.imu.gyro_rad_s, self.imu.accel_mps2
        gyro[0], gyro[1], gyro[2] = message.xgyro, message.ygyro, message.zgyro
        accel[0], accel[1], accel[2] = message.xacc, message.yacc, message.zacc
        if not ((gyro * gyro).sum() < _MAX_RATE_RAD_S**2 and (accel * accel).sum() < _MAX_ACCEL_MPS2**2):
            return False
        self.board_s = self.baro.t_s = message.time_usec * 1e-6
        self.imu.t_s, self.baro.altitude_m = self.board_s - self._imu_delay_s, message.pressure_alt
        self.has_baro = message.fields_updated & _BARO_UPDATED > 0 and math.isfinite(self.baro.altitude_m)
        return True

    @shared
    def take_outputs(self, message: Message) -> bool:
        if message.port != self._port:
            return False
        first = message.servo1_raw, message.servo2_raw, message.servo3_raw, message.servo4_raw
        last = message.servo5_raw, message.servo6_raw, message.servo7_raw, message.servo8_raw
        for i in range(4):
            channel = self._channels[i]
            raw = first[channel - 1] if channel <= 4 else last[channel - 5]
            self.motors.outputs[i] = min(max((raw - self._idle[i]) / self._span[i], 0.0), 1.0)
        self.motors.t_s = self._unwrap(message.time_usec, 1e-6)
        return True

    @shared
    def take_range(self, message: Message) -> bool:
        valid = message.min_distance < message.current_distance < message.max_distance
        self.range.range_m = (
            message.current_distance / 100 if valid and message.signal_quality != 1 else math.nan
        )
        self.range.t_s = self._unwrap(message.time_boot_ms, 1e-3)
        return bool(message.orientation == _DOWNWARD)

    @shared
    def take_attitude(self, message: Message) -> bool:
        turn, self.attitude.t_s = self.attitude.world_from_body, self._unwrap(message.time_boot_ms, 1e-3)
        turn[0], turn[1], turn[2], turn[3] = message.q1, message.q2, message.q3, message.q4
        length = math.sqrt((turn * turn).sum())
        if not abs(length - 1.0) < 0.01:
            return False
        self.attitude.world_from_body = turn / length
        return True

    @shared
    def _unwrap(self, ticks: int, tick_s: float) -> float:
        """A 32-bit count of microseconds wraps after 71 minutes."""
        t_s, period_s = ticks * tick_s, 2**32 * tick_s
        behind = (self.board_s - t_s) / period_s
        return t_s + period_s * round(behind) if behind > 0.5 else t_s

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
