"""Faults of the sensors, the link and the ground station."""

from typing import Literal

from pydantic import PositiveFloat

from sitl.faults.fault import Fault, PassingFault
from sitl.world import World


class RangeEcho(PassingFault):
    """The range sensor sees a leg, or whatever else hangs below it."""

    kind: Literal["range_echo"] = "range_echo"
    range_m: PositiveFloat = 0.4

    def begin(self, world: World) -> None:
        world.sensors.echo_m = self.range_m

    def end(self, world: World) -> None:
        world.sensors.echo_m = None


class Vibration(PassingFault):
    """A tone on the gyro's roll and pitch axes."""

    kind: Literal["vibration"] = "vibration"
    hz: PositiveFloat
    gyro_rad_s: PositiveFloat  # its amplitude

    def begin(self, world: World) -> None:
        world.sensors.tone = self.hz, self.gyro_rad_s

    def end(self, world: World) -> None:
        world.sensors.tone = None


class LinkStall(Fault):
    kind: Literal["link_stall"] = "link_stall"
    duration_s: PositiveFloat

    def begin(self, world: World) -> None:
        world.stall_link(self.duration_s)


class ImuSwitch(Fault):
    kind: Literal["imu_switch"] = "imu_switch"

    def begin(self, world: World) -> None:
        world.sensors.switch_imu()


class GpsLoss(PassingFault):
    kind: Literal["gps_loss"] = "gps_loss"

    def begin(self, world: World) -> None:
        world.gps_jammed = True

    def end(self, world: World) -> None:
        world.gps_jammed = False


class CameraStop(PassingFault):
    kind: Literal["camera_stop"] = "camera_stop"

    def begin(self, world: World) -> None:
        if world.camera:
            world.camera.running = False

    def end(self, world: World) -> None:
        if world.camera:
            world.camera.running = True


class ParameterWrite(Fault):
    """The ground station changes a parameter, which the board then saves."""

    kind: Literal["parameter_write"] = "parameter_write"
    name: str = "MPC_YAWRAUTO_MAX"
    value: float = 61.0

    def begin(self, world: World) -> None:
        world.station.parameters.write(self.name, self.value, world.t_s)
