"""Failures on demand. PX4 stops no motor for MAV_CMD_INJECT_FAILURE, so the simulator answers for it."""

import math
from collections.abc import Callable

from mavlink_bridge.link.wire import AUTOPILOT, Message, Wire, mavlink, message_id
from sitl.faults.equipment import CameraStop, GpsLoss
from sitl.faults.rotors import Motor, Stuck
from sitl.world import World

_COMMANDS = {mavlink.MAVLINK_MSG_ID_COMMAND_LONG, mavlink.MAVLINK_MSG_ID_COMMAND_INT}
_OK, _OFF, _STUCK = mavlink.FAILURE_TYPE_OK, mavlink.FAILURE_TYPE_OFF, mavlink.FAILURE_TYPE_STUCK
_SENSORS: dict[float, type[GpsLoss | CameraStop]] = {
    mavlink.FAILURE_UNIT_SENSOR_GPS: GpsLoss,
    mavlink.FAILURE_UNIT_SENSOR_VIO: CameraStop,
}
_MOTORS = 1, 2, 3, 4
_SURPRISE_ABOVE_M = 2.0


class Injector:
    def __init__(self, world: World, reply: Callable[[bytes], None]) -> None:
        self._world, self._reply, self._wire = world, reply, Wire(1, AUTOPILOT)
        self._surprise_motor, self._surprise_in_s = 0, math.inf
        self._failed: dict[int, float] = {}  # each motor's type of failure

    def is_for_the_board(self, frame: bytes) -> bool:
        """False for a command that has been dealt with here, and that the board must not learn of."""
        for message in Wire(0, 0).parse(frame) if message_id(frame) in _COMMANDS else ():
            if (
                message.command == mavlink.MAV_CMD_INJECT_FAILURE
                and (result := self._inject(message)) is not None
            ):
                sender = message.get_srcSystem(), message.get_srcComponent()
                self._wire.mav.command_ack_send(message.command, result, 0, 0, *sender)
                self._reply(b"".join(self._wire.drain()))
                return False
        return True

    def surprise(self, within_s: float, motor: int = 0) -> None:
        """That motor, or any, stops at a random moment of the next `within_s` of flight."""
        rng = self._world.fault_rng
        self._surprise_motor = motor or int(rng.choice(_MOTORS))
        self._surprise_in_s = rng.uniform(0.0, within_s)

    def poll(self) -> None:
        """At each step of the world."""
        if self._world.height_m > _SURPRISE_ABOVE_M:
            self._surprise_in_s -= self._world.plant.step_s
            if self._surprise_in_s <= 0.0:
                self._surprise_in_s = math.inf
                self._set_motor(self._surprise_motor, _OFF)

    def _inject(self, message: Message) -> int | None:
        """A MAV_RESULT, or None for what is left to the autopilot."""
        unit, kind, instance, within_s = message.param1, message.param2, message.param3, message.param4
        if message.target_system > 1:
            return None
        if unit in _SENSORS and kind in (_OK, _OFF):
            fault = _SENSORS[unit](from_takeoff=True)
            self._world.bring_about(fault) if kind == _OFF else fault.end(self._world)
            return int(mavlink.MAV_RESULT_ACCEPTED)
        if unit != mavlink.FAILURE_UNIT_SYSTEM_MOTOR:
            return None
        if kind not in (_OK, _OFF, _STUCK):
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        if instance not in (0, *_MOTORS):
            return int(mavlink.MAV_RESULT_DENIED)
        if kind == _OFF and 0.0 < within_s < math.inf:
            self.surprise(within_s, int(instance))
        else:
            self._surprise_in_s = math.inf if kind == _OK else self._surprise_in_s
            for motor in [int(instance)] if instance else _MOTORS:
                self._set_motor(motor, kind)
        return int(mavlink.MAV_RESULT_ACCEPTED)

    def _set_motor(self, motor: int, kind: float) -> None:
        """A command that is sent again changes nothing."""
        if self._failed.get(motor, _OK) == kind:
            return
        self._failed[motor], world = kind, self._world
        world.power_motor(motor, 1.0)
        world.plant.rotors.free(motor - 1)
        if kind != _OK:
            world.bring_about((Motor if kind == _OFF else Stuck)(motor=motor, from_takeoff=True))
