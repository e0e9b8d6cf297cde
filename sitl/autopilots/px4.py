"""Real PX4 SITL behind the simulator, in lockstep over the HIL protocol.

PX4's outputs do not wait for its commander, its MAVLink threads or the one that integrates the IMU. So each
step also waits for those, or a busy host would show up as delay. The clock moves in two halves, since they
sleep on it.
"""

import select
import socket
from contextlib import ExitStack

import numpy as np

from mavlink_bridge.link.wire import Wire, mavlink
from mavlink_bridge.px4.mixer import Values
from sitl.autopilots.builtin.streams import send_range
from sitl.autopilots.interface import BoardStep, gps_course, gps_position
from sitl.autopilots.px4_links import LOOPBACK, Px4Links
from sitl.physics.plant import STEP_S
from sitl.sensors.suite import Readings

_IMU_FIELDS, _FIELD_FIELDS, _BARO_FIELDS = 0x3F, 0x1C0, 0x1A00
_BOOT_TIMEOUT_S = 30.0
_GYRO_LIMIT_RAD_S = 34.9  # PX4 SITL keeps a sample in 16 bits, scaled to 2000 degrees a second


class Px4Board(Px4Links):
    def __init__(self, boot_values: Values, save_stall_s: float = 0.0, step_s: float = STEP_S) -> None:
        self._step_s = step_s
        self._boot_s: float | None = None
        with ExitStack() as cleanup:
            self._listener = cleanup.enter_context(socket.create_server((LOOPBACK, 0)))
            self._listener.settimeout(_BOOT_TIMEOUT_S)
            companion, ground = (cleanup.enter_context(_udp_socket()) for _ in range(2))
            super().__init__(companion, ground, save_stall_s, cleanup)
            self._boot(boot_values)
            cleanup.callback(lambda: self._hil.close())
            self._cleanup = cleanup.pop_all()

    def reboot(self) -> None:
        self._process.stop()
        self._hil.close()
        self._boot({})

    def step(self, readings: Readings, from_companion: list[bytes]) -> BoardStep:
        if self._boot_s is None:
            self._boot_s = readings.t_s
        time_us = round((readings.t_s - self._boot_s) * 1e6)
        packets = self._deliver(readings.t_s, from_companion)
        if self._in_lockstep:
            self._read_outputs(0.0)  # one that came late would pass for this step's
        self._send_sensors(readings, time_us)
        self._await_outputs()
        packets += self._answers(readings.t_s)
        self._wire.mav.hil_sensor_send(time_us + round(self._step_s / 2 * 1e6), *[0.0] * 13, 0)
        self._send()
        return BoardStep(self._outputs, self._armed, packets + self._answers(readings.t_s + self._step_s / 2))

    def _boot(self, values: Values) -> None:
        with _udp_socket() as first, _udp_socket() as second:
            links = self._links(first.getsockname()[1], second.getsockname()[1])
        self._process.start(values, self._listener.getsockname()[1], links)
        try:
            self._hil = self._listener.accept()[0]
        except TimeoutError:
            raise self._failure("did not start") from None
        self._hil.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wire = Wire(1, 51, {mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS})
        self._boot_s, self._outputs, self._armed, self._in_lockstep = None, np.zeros(4), False, False

    def _send_sensors(self, readings: Readings, time_us: int) -> None:
        mav, fields = self._wire.mav, _IMU_FIELDS
        field_gauss, altitude_m = np.zeros(3), 0.0
        if readings.field_gauss is not None:
            field_gauss, fields = readings.field_gauss, fields | _FIELD_FIELDS
        if readings.altitude_m is not None:
            altitude_m, fields = readings.altitude_m, fields | _BARO_FIELDS
        pressure_hpa = 1013.25 * (1 - 2.25577e-5 * altitude_m) ** 5.25588
        gyro_rad_s = readings.gyro_rad_s.clip(-_GYRO_LIMIT_RAD_S, _GYRO_LIMIT_RAD_S)
        vectors = (*readings.accel_mps2.tolist(), *gyro_rad_s.tolist(), *field_gauss.tolist())
        mav.hil_sensor_send(time_us, *vectors, pressure_hpa, 0.0, altitude_m, 20.0, fields)
        if readings.range_m is not None:
            send_range(self._wire, time_us * 1e-6, readings.range_m)
        if fix := readings.gps:
            position = gps_position(fix)
            speed, course = gps_course(fix.velocity_mps)
            velocity = np.clip(fix.velocity_mps * 100, -32000, 32000).round().astype(int).tolist()
            accuracy_cm = round(fix.accuracy_m * 100)
            mav.hil_gps_send(0, 3, *position, accuracy_cm, 2 * accuracy_cm, speed, *velocity, course, 12)
        self._send()

    def _send(self) -> None:
        try:
            self._hil.sendall(b"".join(self._wire.drain()))
        except OSError:
            raise self._failure("stopped") from None

    def _read_outputs(self, timeout_s: float) -> bool:
        while select.select([self._hil], [], [], timeout_s)[0]:
            try:
                data = self._hil.recv(65536)
            except OSError:
                data = b""
            if not data:
                raise self._failure("stopped")
            if messages := self._wire.parse(data):
                self._in_lockstep = True
                self._outputs = np.clip(np.nan_to_num(messages[-1].controls[:4]), 0.0, 1.0)
                self._armed = bool(messages[-1].mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                return True
        return False


def _udp_socket() -> socket.socket:
    channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    channel.bind((LOOPBACK, 0))
    channel.setblocking(False)
    return channel
