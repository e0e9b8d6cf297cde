"""Faults of the sensors, the link and the ground station."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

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
    """A tone on the gyro's roll and pitch axes, and on the accelerometer."""

    kind: Literal["vibration"] = "vibration"
    hz: PositiveFloat
    gyro_rad_s: PositiveFloat  # these two are amplitudes
    accel_mps2: NonNegativeFloat = 0.0

    def begin(self, world: World) -> None:
        world.sensors.imu.set_tone(self.hz, self.gyro_rad_s, self.accel_mps2)

    def end(self, world: World) -> None:
        world.sensors.imu.set_tone(0.0, 0.0, 0.0)


class LinkStall(Fault):
    kind: Literal["link_stall"] = "link_stall"
    duration_s: PositiveFloat

    def begin(self, world: World) -> None:
        world.stall_link(self.duration_s)


class ImuSwitch(Fault):
    kind: Literal["imu_switch"] = "imu_switch"

    def begin(self, world: World) -> None:
        world.sensors.switch_imu()


class ImuClipping(PassingFault):
    kind: Literal["imu_clipping"] = "imu_clipping"
    duration_s: PositiveFloat = 0.2

    def begin(self, world: World) -> None:
        world.sensors.imu.rattle(True)

    def end(self, world: World) -> None:
        world.sensors.imu.rattle(False)


class BaroDrift(Fault):
    """The barometer reads ever higher for that long, and stays there."""

    kind: Literal["baro_drift"] = "baro_drift"
    metres: float = Field(ge=-1000, le=1000)
    duration_s: PositiveFloat = 10.0

    def begin(self, world: World) -> None:
        world.sensors.baro_ramps.append((world.t_s, self.duration_s, self.metres))


class GpsJump(PassingFault):
    """The position steps. The velocity and the claimed accuracy show nothing."""

    kind: Literal["gps_jump"] = "gps_jump"
    north_m: float = Field(0.0, ge=-10_000, le=10_000)
    east_m: float = Field(0.0, ge=-10_000, le=10_000)

    def begin(self, world: World) -> None:
        world.sensors.gps.offset_m[:2] += self.north_m, self.east_m

    def end(self, world: World) -> None:
        world.sensors.gps.offset_m[:2] -= self.north_m, self.east_m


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
