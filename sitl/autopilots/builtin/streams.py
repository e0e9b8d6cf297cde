"""The messages that the built-in board sends unasked."""

import math
from collections import deque

import numpy as np

from mavlink_bridge.link.wire import EscStatus, Wire, mavlink
from sitl.autopilots.builtin.commander import Commander
from sitl.autopilots.builtin.estimator import Estimator
from sitl.autopilots.interface import gps_course, gps_position
from sitl.sensors.suite import RANGE_LIMITS_M, Readings
from spinhold.rotations import Array

_DISARMED_PWM = 900
_DEFAULT_HZ = {mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: 50.0, mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: 10.0}


class SensorStreams:
    """What the companion flies on. The two fast streams are slow until it asks."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._period_s = {stream: 1 / rate_hz for stream, rate_hz in _DEFAULT_HZ.items()}
        self._sent_s = dict.fromkeys(_DEFAULT_HZ, -math.inf)
        self._recent: deque[Array] = deque(maxlen=3)
        self._altitude_m, self._fields = 0.0, 0

    def set_interval(self, stream: int, interval_us: float) -> None:
        self._period_s[stream] = math.inf if interval_us < 0 else interval_us * 1e-6

    def is_asked_for(self, stream: int) -> bool:
        return math.isfinite(self._period_s.get(stream, math.inf))

    def send(self, t_s: float, readings: Readings, outputs: Array | None, stalled: bool) -> None:
        """A stream sends only its newest sample, so those of a stall are never seen."""
        mav, time_us = self._wire.mav, round(t_s * 1e6)
        self._recent.append(np.concatenate([readings.accel_mps2, readings.gyro_rad_s]))
        if readings.altitude_m is not None:
            self._altitude_m, self._fields = readings.altitude_m, mavlink.HIGHRES_IMU_UPDATED_PRESSURE_ALT
        if stalled:
            return
        if len(self._recent) == 3 and self._is_due(mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, t_s):
            # PX4's driver and its integrator each average two neighbouring samples.
            mean = (0.25 * (self._recent[0] + self._recent[2]) + 0.5 * self._recent[1]).tolist()
            mav.highres_imu_send(
                time_us, *mean, 0.0, 0.0, 0.0, 0.0, 0.0, self._altitude_m, 20.0, 63 | self._fields
            )
            self._fields = 0
        if self._is_due(mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW, t_s):
            pulses = (
                [_DISARMED_PWM] * 4 if outputs is None else [round(1000 + 1000 * u) for u in outputs.tolist()]
            )
            mav.servo_output_raw_send(time_us % 2**32, 0, *pulses, 0, 0, 0, 0)
        if readings.range_m is not None:
            send_range(self._wire, t_s, readings.range_m)
        if readings.rpm is not None:
            self._wire.send_plain(EscStatus, time_us, *readings.rpm.astype(int).tolist(), *[0.0] * 8, 0)
        if fix := readings.gps:
            position = gps_position(fix)
            course = gps_course(fix.velocity_mps)
            mav.gps_raw_int_send(time_us, 3, *position, 70, 110, *course, 12, 0, round(fix.accuracy_m * 1e3))

    def _is_due(self, stream: int, t_s: float) -> bool:
        due = t_s - self._sent_s[stream] >= self._period_s[stream] - 1e-6
        if due:
            self._sent_s[stream] = t_s
        return due


def send_range(wire: Wire, t_s: float, range_m: float) -> None:
    low_cm, high_cm, range_cm = (round(100 * metres) for metres in (*RANGE_LIMITS_M, range_m))
    downward = mavlink.MAV_SENSOR_ROTATION_PITCH_270
    wire.mav.distance_sensor_send(round(t_s * 1e3), low_cm, high_cm, range_cm, 0, 0, downward, 4)


def send_heartbeat(wire: Wire, commander: Commander) -> None:
    flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * commander.armed
    state = mavlink.MAV_STATE_ACTIVE if commander.armed else mavlink.MAV_STATE_STANDBY
    wire.mav.heartbeat_send(
        mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, flags, commander.mode, state
    )


def send_health(wire: Wire, estimator: Estimator, battery_percent: int) -> None:
    wire.mav.sys_status_send(0, 0, 0, 0, 16000, -1, battery_percent, 0, 0, 0, 0, 0, 0)
    if origin := estimator.origin:
        home = round(origin.latitude_deg * 1e7), round(origin.longitude_deg * 1e7)
        wire.mav.home_position_send(
            *home, round(estimator.origin_altitude_m * 1e3), 0, 0, 0, (1, 0, 0, 0), 0, 0, 0
        )


def send_attitude(wire: Wire, t_s: float, estimator: Estimator) -> None:
    wire.mav.attitude_quaternion_send(round(t_s * 1e3), *estimator.world_from_body.tolist(), 0.0, 0.0, 0.0)


def send_position(wire: Wire, t_s: float, estimator: Estimator) -> None:
    if origin := estimator.origin:
        north_m, east_m, down_m = estimator.position_m.tolist()
        position = (round(degrees * 1e7) for degrees in origin.to_global(north_m, east_m))
        heights = round((estimator.origin_altitude_m - down_m) * 1e3), round(-down_m * 1e3)
        velocity = np.clip(estimator.velocity_mps * 100, -32000, 32000).astype(int).tolist()
        wire.mav.global_position_int_send(round(t_s * 1e3), *position, *heights, *velocity, 65535)


def send_target(wire: Wire, t_s: float, estimator: Estimator, target_m: Array) -> None:
    if origin := estimator.origin:
        place = (round(degrees * 1e7) for degrees in origin.to_global(*target_m[:2]))
        altitude_m, frame = estimator.origin_altitude_m - target_m[2], mavlink.MAV_FRAME_GLOBAL_INT
        wire.mav.position_target_global_int_send(round(t_s * 1e3), frame, 0, *place, altitude_m, *[0.0] * 8)
