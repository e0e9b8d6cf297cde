"""The messages that the built-in board sends unasked."""

import math

import numpy as np

from mavlink_bridge.link.wire import EscStatus, Wire, mavlink
from mavlink_bridge.px4.modes import Mode
from sitl.autopilots.builtin.commander import Commander
from sitl.autopilots.builtin.estimator import Estimator
from sitl.autopilots.builtin.frames import SLOT_BYTES, START, pack_imu, pack_outputs
from sitl.autopilots.interface import gps_course, gps_position
from sitl.sensors.suite import RANGE_LIMITS_M, Readings
from spinhold.compiled import kernel
from spinhold.records import Record, layout, new_record, views
from spinhold.rotations import Array

MILLIVOLTS = 16000
_PERIOD_OF = {
    mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: "imu_period_s",
    mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: "outputs_period_s",
}
_MOTION_FIELDS, _ALTITUDE_FIELD = 63, mavlink.HIGHRES_IMU_UPDATED_PRESSURE_ALT
_STREAMS = layout(
    imu_period_s=float,
    outputs_period_s=float,
    imu_sent_s=float,
    outputs_sent_s=float,
    altitude_m=2,  # the last, and one that has not been sent yet or NaN
    recent=(3, 6),  # of the accelerometer and the gyro, the newest first
    mean=6,
)
_RANGE_LIMITS_CM = tuple(round(100 * metres) for metres in RANGE_LIMITS_M)
_RANGE_KIND = (0, 0, mavlink.MAV_SENSOR_ROTATION_PITCH_270, 4, *[0.0] * 6, 0)  # and its variance, in cm2


class SensorStreams:
    """What the companion flies on. The two fast streams are slow until it asks."""

    def __init__(self, wire: Wire) -> None:
        self.asked_for: set[int] = set()
        self._wire = wire
        self.record = new_record(_STREAMS, imu_period_s=0.02, outputs_period_s=0.1, outputs_sent_s=-math.inf)
        self._bytes = bytearray(2 * SLOT_BYTES)
        self.slots, (self._altitude_m,) = (
            np.frombuffer(self._bytes, np.uint8),
            views(self.record, "altitude_m"),
        )
        self._altitude_m[1] = math.nan

    def set_interval(self, stream: int, interval_us: float) -> None:
        if stream in _PERIOD_OF:
            self.record[_PERIOD_OF[stream]] = math.inf if interval_us < 0 else interval_us * 1e-6
        (self.asked_for.discard if interval_us < 0 else self.asked_for.add)(stream)

    def note_altitude(self, altitude_m: float) -> None:
        self._altitude_m[1] = altitude_m

    def send_fast(self, imu_end: int, outputs_end: int) -> None:
        """The frames that `pack_fast_streams` has left in the slots."""
        data, wire = bytes(self._bytes), self._wire
        if imu_end:
            wire.write(data[START:imu_end])
        if outputs_end:
            wire.write(data[SLOT_BYTES + START : SLOT_BYTES + outputs_end])
        wire.mav.seq = (wire.mav.seq + (imu_end > 0) + (outputs_end > 0)) % 256

    def send_slow(self, t_s: float, readings: Readings) -> None:
        if readings.range_m is not None:
            send_range(self._wire, t_s, readings.range_m)
        if readings.rpm is not None:
            self._wire.send_plain(
                EscStatus, round(t_s * 1e6), *readings.rpm.astype(int).tolist(), *[0.0] * 8, 0
            )
        if fix := readings.gps:
            solution = *gps_position(fix), 70, 110, *gps_course(fix.velocity_mps), 3, 12
            accuracy = 0, round(fix.accuracy_m * 1e3), 0, 0, 0, 0
            self._wire.send_plain(mavlink.MAVLink_gps_raw_int_message, round(t_s * 1e6), *solution, *accuracy)


@kernel
def remember(streams: Record, gyro_rad_s: Array, accel_mps2: Array) -> None:
    """PX4's driver and its integrator each average two neighbouring samples."""
    recent = streams.recent
    for i in range(6):
        recent[2, i], recent[1, i] = recent[1, i], recent[0, i]
        recent[0, i] = accel_mps2[i] if i < 3 else gyro_rad_s[i - 3]
        streams.mean[i] = 0.25 * (recent[0, i] + recent[2, i]) + 0.5 * recent[1, i]


@kernel
def pack_fast_streams(
    streams: Record, slots: Array, sequence: int, t_s: float, outputs: Array, armed: bool
) -> tuple[int, int]:
    imu_end, outputs_end, time_us, altitude_m = 0, 0, round(t_s * 1e6), streams.altitude_m
    if t_s - streams.imu_sent_s >= streams.imu_period_s - 1e-6:
        fields, streams.imu_sent_s = _MOTION_FIELDS, t_s
        if not math.isnan(altitude_m[1]):
            fields, altitude_m[0], altitude_m[1] = fields | _ALTITUDE_FIELD, altitude_m[1], math.nan
        imu_end = pack_imu(slots[:SLOT_BYTES], sequence, time_us, streams.mean, altitude_m[0], fields)
    if t_s - streams.outputs_sent_s >= streams.outputs_period_s - 1e-6:
        streams.outputs_sent_s = t_s
        outputs_end = pack_outputs(slots[SLOT_BYTES:], sequence + (imu_end > 0), time_us, outputs, armed)
    return imu_end, outputs_end


def send_range(wire: Wire, t_s: float, range_m: float) -> None:
    kind = mavlink.MAVLink_distance_sensor_message
    wire.send_plain(kind, round(t_s * 1e3), *_RANGE_LIMITS_CM, round(100 * range_m), *_RANGE_KIND)


def send_heartbeat(wire: Wire, commander: Commander) -> None:
    flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * commander.armed
    state = mavlink.MAV_STATE_ACTIVE if commander.armed else mavlink.MAV_STATE_STANDBY
    state = mavlink.MAV_STATE_FLIGHT_TERMINATION if commander.mode == Mode.TERMINATION else state
    wire.mav.heartbeat_send(
        mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, flags, commander.mode, state
    )


def send_landed_state(wire: Wire, commander: Commander) -> None:
    landed = mavlink.MAV_LANDED_STATE_IN_AIR if commander.flying else mavlink.MAV_LANDED_STATE_ON_GROUND
    wire.send_plain(mavlink.MAVLink_extended_sys_state_message, mavlink.MAV_VTOL_STATE_UNDEFINED, landed)


def send_health(
    wire: Wire, estimator: Estimator, battery_percent: int, present: int = 0, healthy: int = 0
) -> None:
    """`present` and `healthy` are sets of MAV_SYS_STATUS_SENSOR."""
    wire.mav.sys_status_send(present, present, healthy, 0, MILLIVOLTS, -1, battery_percent, 0, 0, 0, 0, 0, 0)
    if origin := estimator.origin:
        home = round(origin.latitude_deg * 1e7), round(origin.longitude_deg * 1e7)
        wire.mav.home_position_send(
            *home, round(estimator.origin_altitude_m * 1e3), 0, 0, 0, (1, 0, 0, 0), 0, 0, 0
        )


def send_attitude(wire: Wire, t_s: float, estimator: Estimator) -> None:
    kind = mavlink.MAVLink_attitude_quaternion_message
    wire.send_plain(kind, round(t_s * 1e3), *estimator.world_from_body.tolist(), *[0.0] * 7)


def send_position(wire: Wire, t_s: float, estimator: Estimator) -> None:
    if origin := estimator.origin:
        north_m, east_m, down_m = estimator.position_m.tolist()
        position = (round(degrees * 1e7) for degrees in origin.to_global(north_m, east_m))
        heights = round((estimator.origin_altitude_m - down_m) * 1e3), round(-down_m * 1e3)
        velocity = (int(min(max(100 * speed, -32000), 32000)) for speed in estimator.velocity_mps.tolist())
        kind = mavlink.MAVLink_global_position_int_message
        wire.send_plain(kind, round(t_s * 1e3), *position, *heights, *velocity, 65535)


def send_target(wire: Wire, t_s: float, estimator: Estimator, target_m: Array) -> None:
    if origin := estimator.origin:
        place = (round(degrees * 1e7) for degrees in origin.to_global(*target_m[:2]))
        altitude_m, frame = estimator.origin_altitude_m - target_m[2], mavlink.MAV_FRAME_GLOBAL_INT
        wire.mav.position_target_global_int_send(round(t_s * 1e3), frame, 0, *place, altitude_m, *[0.0] * 8)
