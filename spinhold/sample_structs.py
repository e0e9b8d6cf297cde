"""The samples that the compiled step reads, as structs with the same fields. Each is filled in place."""

from spinhold.rotations import Array
from spinhold.samples import AutopilotAttitude, BaroSample, BoardStatus, ImuSample, MotorOutputs, RangeSample
from spinhold.structs import Struct, array, shared


class ImuStruct(Struct):
    t_s: float
    gyro_rad_s: Array = array(3)
    accel_mps2: Array = array(3)

    @shared
    def fill(self, imu: "AnyImu") -> None:
        self.t_s, self.gyro_rad_s, self.accel_mps2 = imu.t_s, imu.gyro_rad_s, imu.accel_mps2

    def snapshot(self) -> ImuSample:
        return ImuSample(self.t_s, self.gyro_rad_s.copy(), self.accel_mps2.copy())


class OutputsStruct(Struct):
    t_s: float
    outputs: Array = array(4)


class RangeStruct(Struct):
    t_s: float
    range_m: float


class BaroStruct(Struct):
    t_s: float
    altitude_m: float


class AttitudeStruct(Struct):
    t_s: float
    world_from_body: Array = array(4)


class StatusStruct(Struct):
    is_known: bool  # a recording may have no board
    armed: bool
    airborne: bool
    killed: bool
    command_delay_s: float

    def fill(self, status: BoardStatus, is_known: bool = True) -> None:
        self.armed, self.airborne, self.killed = status.armed, status.airborne, status.killed
        self.command_delay_s, self.is_known = status.command_delay_s, is_known


AnyImu = ImuSample | ImuStruct
AnyOutputs = MotorOutputs | OutputsStruct
AnyRange = RangeSample | RangeStruct
AnyBaro = BaroSample | BaroStruct
AnyAttitude = AutopilotAttitude | AttitudeStruct
AnyStatus = BoardStatus | StatusStruct
