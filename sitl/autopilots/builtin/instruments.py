"""What the built-in board sends only for people: the messages that a ground station's instruments show."""

import math

from mavlink_bridge.link.wire import Wire, mavlink
from sitl.autopilots.builtin import streams
from sitl.autopilots.builtin.commander import Commander
from sitl.autopilots.builtin.estimator import Estimator
from sitl.autopilots.interface import gps_course, gps_position
from sitl.sensors.suite import GpsFix

_INERTIAL = (
    mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG
    | mavlink.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE
)
_PLACED = (
    mavlink.MAV_SYS_STATUS_SENSOR_GPS
    | mavlink.MAV_SYS_STATUS_SENSOR_XY_POSITION_CONTROL
    | mavlink.MAV_SYS_STATUS_PREARM_CHECK
)
_NO_CELL = 0xFFFF


def send_motion(wire: Wire, t_s: float, estimator: Estimator, commander: Commander) -> None:
    w, x, y, z = estimator.world_from_body.tolist()
    roll_rad = math.atan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y))
    pitch_rad = math.asin(min(max(2.0 * (w * y - z * x), -1.0), 1.0))
    yaw_rad = math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
    if not math.isfinite(yaw_rad + estimator.state.sum()):
        return
    wire.mav.attitude_send(round(t_s * 1e3), roll_rad, pitch_rad, yaw_rad, 0.0, 0.0, 0.0)
    wire.mav.local_position_ned_send(round(t_s * 1e3), *estimator.state[:6].tolist())
    north_mps, east_mps, down_mps = estimator.velocity_mps.tolist()
    speed_mps, heading_deg = math.hypot(north_mps, east_mps), round(math.degrees(yaw_rad)) % 360
    altitude_m = estimator.origin_altitude_m - estimator.position_m.item(2)
    wire.mav.vfr_hud_send(math.nan, speed_mps, heading_deg, 0, altitude_m, -down_mps)
    streams.send_landed_state(wire, commander)


def send_fix(wire: Wire, t_s: float, fix: GpsFix) -> None:
    wire.mav.gps_raw_int_send(
        round(t_s * 1e6), 3, *gps_position(fix), 70, 110, *gps_course(fix.velocity_mps), 12
    )


def send_condition(wire: Wire, estimator: Estimator, battery_percent: int) -> None:
    """The board's health with its sensors named, and its battery's cells."""
    present, cells = _INERTIAL | _PLACED, [streams.MILLIVOLTS, *[_NO_CELL] * 9]
    streams.send_health(
        wire, estimator, battery_percent, present, present if estimator.has_position else _INERTIAL
    )
    wire.mav.battery_status_send(0, 0, 0, 0x7FFF, cells, -1, -1, -1, battery_percent)
