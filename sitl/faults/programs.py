"""Another program on the companion computer, which streams Offboard setpoints over the same link."""

import math
from typing import Literal

from pydantic import Field

from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink
from mavlink_bridge.px4.modes import Mode
from sitl.faults.fault import PassingFault
from sitl.world import World

_COMPONENT = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER2
_VELOCITY_ONLY, _ATTITUDE_ONLY = 0b110111000111, 0b111
_ASKS_AFTER_S = 0.5
_THRUST_PER_MPS = 0.1  # of sinking, for a program that must hold the height by itself


class OffboardProgram(PassingFault):
    """It asks the vehicle to stay as it is. Only PX4 takes notice of it: the built-in board does not."""

    kind: Literal["offboard_program"] = "offboard_program"
    setpoints: Literal["velocity", "attitude", "rates"] = "velocity"
    rate_hz: float = Field(20.0, ge=2, le=100)
    flies: bool = True  # it puts PX4 in Offboard, once
    yields: bool = False  # it stops when the companion's heartbeat tells of a takeover

    def begin(self, world: World) -> None:
        world.programs[id(self)] = _Running(self, world).packets

    def end(self, world: World) -> None:
        del world.programs[id(self)]


class _Running:
    def __init__(self, keys: OffboardProgram, world: World) -> None:
        self._keys, self._world, self._wire = keys, world, Wire(1, _COMPONENT)
        self._due_s, self._asks_s = world.t_s, world.t_s + _ASKS_AFTER_S if keys.flies else math.inf
        self._thrust = float(world.truth.outputs[-100:].mean())
        self._attitude = world.plant.world_from_body.tolist()

    def packets(self) -> list[bytes]:
        keys, world, mav = self._keys, self._world, self._wire.mav
        told = keys.yields and world.station.companion_state == mavlink.MAV_STATE_EMERGENCY
        if world.t_s < self._due_s or told:
            return []
        self._due_s = world.t_s + world.fault_rng.uniform(0.8, 1.2) / keys.rate_hz  # its clock is its own
        if keys.setpoints == "velocity":
            mav.set_position_target_local_ned_send(
                0, 1, AUTOPILOT, mavlink.MAV_FRAME_LOCAL_NED, _VELOCITY_ONLY, *[0.0] * 11
            )
        else:
            is_rates = keys.setpoints == "rates"
            mask = mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE if is_rates else _ATTITUDE_ONLY
            thrust = min(max(self._thrust + _THRUST_PER_MPS * world.plant.velocity_mps.item(2), 0.1), 0.9)
            mav.set_attitude_target_send(0, 1, AUTOPILOT, mask, self._attitude, 0.0, 0.0, 0.0, thrust)
        # At the end of a take-off PX4 goes to Hold, which would undo the request.
        if world.t_s >= self._asks_s and world.station.mode != Mode.TAKEOFF:
            self._asks_s, mode = math.inf, Mode.OFFBOARD.command_params
            mav.command_long_send(1, AUTOPILOT, mavlink.MAV_CMD_DO_SET_MODE, 0, *mode, 0, 0, 0, 0)
        return self._wire.drain()
