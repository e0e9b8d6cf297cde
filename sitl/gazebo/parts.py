"""Gazebo as the three parts of a world that it replaces: the board, the physics engine and the camera.

In the board's part of a step, Gazebo goes on to the next IMU sample, and PX4 answers it. The engine then
drives the motors for the rest of the step. So the truth is always a millisecond older than its row says.
"""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import cv2
import numpy as np

from companion.config.camera import CameraCalibration
from mavlink_bridge.link.wire import mavlink, message_id
from mavlink_bridge.px4.mixer import Values
from sitl.autopilots.interface import BoardStep
from sitl.autopilots.px4_links import Px4Links
from sitl.gazebo.installation import models_folder
from sitl.gazebo.server import Server
from sitl.gazebo.world_file import (
    FULL_RAD_S,
    IDLE_RAD_S,
    IMAGE_PERIOD_S,
    MODEL,
    SUBSTEP_S,
    WORLD,
    Fitting,
    write_world,
)
from sitl.physics.engine import Loads, Motion
from sitl.physics.plant import STEP_S, Plant
from sitl.sensors.suite import Readings
from spinhold.errors import InputError
from spinhold.rotations import Array, quat_matrix
from spinhold.samples import CameraSample, Frame

_AIRFRAME, _PORTS = "4001", (14581, 14582)
_TOUCHING_M, _DELIVERY_S, _FIRST_IMAGE_S = 0.002, 0.01, 1.0


def start_gazebo(plant: Plant, fitting: Fitting, seed: int, cleanup: ExitStack) -> Server:
    """From now on it moves the plant."""
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="spinhold-gazebo-")))
    world_file, corners_m = write_world(folder, models_folder(), fitting)
    server = Server(world_file, seed, cleanup)
    plant.engine = GazeboEngine(server, plant, corners_m)
    return server


class GazeboBoard(Px4Links):
    def __init__(self, server: Server, boot_values: Values, has_gps: Callable[[], bool]) -> None:
        """Gazebo's receiver cannot be jammed. Without `has_gps`, its fixes are kept from the companion."""
        self._server, self._has_gps = server, has_gps
        with ExitStack() as cleanup:
            super().__init__(server.links[0], server.links[1], 0.0, cleanup)
            values, bridge = {**boot_values, "EKF2_GPS_DELAY": 0.0}, f"gz_bridge start -w {WORLD} -n {MODEL}"
            self._process.start_with(bridge, _AIRFRAME, values, self._links(*_PORTS), server.wrapper)
            self._cleanup = cleanup.pop_all()

    def reboot(self) -> None:
        raise InputError("PX4 cannot be rebooted in Gazebo")

    def step(self, readings: Readings, from_companion: list[bytes]) -> BoardStep:
        """Of our own sensors' `readings`, it takes only the time."""
        t_s = readings.t_s
        packets = self._answers(t_s - STEP_S / 2) + self._deliver(t_s, from_companion)
        self._read_outputs(0.0)  # one that came late would pass for this step's
        self._server.run_until(t_s)
        self._await_outputs()
        packets += self._answers(t_s)
        if not self._has_gps():
            packets = [each for each in packets if message_id(each[1]) != mavlink.MAVLINK_MSG_ID_GPS_RAW_INT]
        return BoardStep(self._outputs, self._armed, packets)

    def _read_outputs(self, timeout_s: float) -> bool:
        if not self._server.hear_px4(timeout_s):
            return False
        asked_rad_s = self._server.asked_rad_s
        self._outputs = ((asked_rad_s - IDLE_RAD_S) / (FULL_RAD_S - IDLE_RAD_S)).clip(0.0, 1.0)
        # Until its controllers run, it sends speeds only now and then.
        self._armed = bool(asked_rad_s.any())
        self._in_lockstep = self._in_lockstep or self._armed
        return True


class GazeboEngine:
    def __init__(self, server: Server, plant: Plant, corners_m: Array) -> None:
        self._server, self._plant, self._corners_m = server, plant, corners_m

    def advance(self, motion: Motion, loads: Loads) -> bool:
        """Gazebo has its own rotors and air. Of ours it takes only each motor's share of power."""
        server, plant = self._server, self._plant
        server.run_until(plant.t_s + STEP_S - SUBSTEP_S, server.asked_rad_s * plant.motor_share)
        motion.state[:] = motion.path[:] = server.state
        lowest_m = motion.state[2] + (self._corners_m @ quat_matrix(motion.state[6:10])[2]).max()
        return bool(lowest_m > -_TOUCHING_M)


class GazeboCamera:
    """Its stamps are exact, and nothing blurs."""

    def __init__(self, server: Server, calibration: CameraCalibration) -> None:
        self.running, self.time_offset_s = True, 0.0
        self._server, self._shape = server, (*calibration.resolution[::-1], 3)
        self._next_s = _FIRST_IMAGE_S

    def due(self, plant: Plant) -> Callable[[], tuple[float, CameraSample]] | None:
        if self._next_s + _DELIVERY_S > plant.t_s:
            return None
        t_s, pixels = self._server.image(self._next_s - SUBSTEP_S / 2)
        self._next_s = t_s + IMAGE_PERIOD_S
        image = cv2.cvtColor(np.frombuffer(pixels, np.uint8).reshape(self._shape), cv2.COLOR_RGB2GRAY)
        return (lambda: (t_s + _DELIVERY_S, Frame(t_s, image, 0.0))) if self.running else None
