"""What the motors should get, with all that it takes to pass that through PX4's rate loop."""

from dataclasses import dataclass

from spinhold.rotations import Array
from spinhold.sample_structs import ImuStruct
from spinhold.samples import ImuSample
from spinhold.structs import Struct, array


@dataclass(slots=True)
class MotorCommand:
    outputs: Array  # each motor's share of its full signal
    imu: ImuSample  # the sample that this answers
    expected_rad_s: Array  # what the gyro will read when the command acts
    delay_s: float  # from the sample until then
    idle_motor: int = 0  # 1-4, if one stays at idle for more than a moment
    wakes_soon: bool = False  # it may be needed at any time, and PX4's yaw filter is slow to let go of it


class CommandStruct(Struct):
    """A `MotorCommand` that the compiled step fills in place."""

    outputs: Array = array(4)
    imu: ImuStruct
    expected_rad_s: Array = array(3)
    delay_s: float
    idle_motor: int
    wakes_soon: bool

    def __init__(self) -> None:
        self.imu = ImuStruct()

    @classmethod
    def of(cls, command: MotorCommand) -> "CommandStruct":
        made = cls()
        made.imu.fill(command.imu)
        made.outputs, made.expected_rad_s, made.delay_s = (
            command.outputs,
            command.expected_rad_s,
            command.delay_s,
        )
        made.idle_motor, made.wakes_soon = command.idle_motor, command.wakes_soon
        return made

    def snapshot(self) -> MotorCommand:
        arrays = self.outputs.copy(), self.imu.snapshot(), self.expected_rad_s.copy()
        return MotorCommand(*arrays, self.delay_s, self.idle_motor, self.wakes_soon)
