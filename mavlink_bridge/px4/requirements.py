"""The parameters that a board should have, each with its reason."""

from collections.abc import Callable
from dataclasses import dataclass

from mavlink_bridge.problem import Problem as Problem
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.parameters import same_value

MIN_FIRMWARE = (1, 15, 0)
EXCEPT_OFFBOARD = 4  # a bit of COM_RCL_EXCEPT and COM_DLL_EXCEPT
STICKS_LEAVE_OFFBOARD = 2  # a bit of COM_RC_OVERRIDE


@dataclass(frozen=True)
class Setting:
    name: str
    value: int | float
    reason: str
    accepts: Callable[[int | float], bool] | None = None  # other values that also work
    at_boot: bool = False  # a new value acts only after a reboot
    mask: int = 0  # if set, only these bits of the value count
    stops_takeover: bool = True

    def is_met(self, actual: int | float) -> bool:
        return self.accepts(actual) if self.accepts else same_value(actual, self.replacing(actual))

    def replacing(self, actual: int | float) -> int | float:
        """The value to write over `actual`."""
        return int(actual) & ~self.mask | int(self.value) & self.mask if self.mask else self.value


_PREEMPTS = "The failure itself would raise this failsafe, which leaves Offboard."
_ONE_IMU = "In a spin the IMUs disagree by their places, so PX4 would switch between them without a word."
REQUIRED = (
    Setting("CA_AIRFRAME", 0, "The companion inverts the multirotor allocator."),
    Setting("CA_METHOD", 2, "The companion copies sequential desaturation.", lambda value: value in (1, 2)),
    Setting("CA_ROTOR_COUNT", 4, "The companion flies quadrotors."),
    Setting("CA_FAILURE_MODE", 0, "Otherwise PX4 drops a failed motor from its allocator, and mixes anew."),
    Setting("CA_R_REV", 0, "A reversible motor has another range of outputs."),
    *(Setting(f"CA_R{n}_SLEW", 0.0, "A slew limit would hold back the recovery.") for n in range(4)),
    Setting("MC_BAT_SCALE_EN", 0, "It scales every command by a factor that PX4 does not tell."),
    Setting("MAV_FWDEXTSP", 1, "PX4 otherwise ignores the companion's setpoints."),
    Setting("COM_ACT_FAIL_ACT", 0, _PREEMPTS),
    Setting("COM_IMB_PROP_ACT", 0, _PREEMPTS, lambda value: value <= 0),
    Setting("COM_OF_LOSS_T", 1.0, "Standby setpoints come ten times a second.", lambda value: value >= 0.5),
    Setting(
        "IMU_INTEG_RATE",
        250,
        "It caps HIGHRES_IMU, which sets the control rate.",
        lambda value: value >= 200,
        at_boot=True,
    ),
    Setting("SENS_IMU_MODE", 1, _ONE_IMU, at_boot=True, stops_takeover=False),
)
# These act in Offboard alone. A board that lacks them gets a warning, and gets them after the recovery.
IN_OFFBOARD = (
    Setting(
        "COM_RCL_EXCEPT",
        EXCEPT_OFFBOARD,
        "A lost transmitter must not leave Offboard. Keep the other bits that you have.",
        mask=EXCEPT_OFFBOARD,
    ),
    Setting(
        "COM_RC_OVERRIDE",
        1,
        "A moved stick must not leave Offboard. It may still leave the auto modes.",
        mask=STICKS_LEAVE_OFFBOARD,
    ),
)
RECOMMENDED = (
    Setting(
        "COM_DLL_EXCEPT",
        EXCEPT_OFFBOARD,
        "A lost ground station must not leave Offboard. Keep the other bits that you have.",
        mask=EXCEPT_OFFBOARD,
    ),
    Setting("EKF2_MULTI_IMU", 0, "One estimator goes with one IMU.", lambda value: value <= 1, at_boot=True),
    Setting("SENS_IMU_AUTOCAL", 0, "After a spin, PX4 would save a false gyro bias as the calibration."),
    Setting("COM_LKDOWN_TKO", 0.0, "Otherwise a recovery's tilt disarms PX4 in the first 4 s after arming."),
)
COMPANION_LINK = (
    Setting("MAV_1_CONFIG", 102, "The companion is wired to TELEM 2. Reboot, and load this file again."),
    Setting("SER_TEL2_BAUD", 921600, "IMU and motor outputs need up to 38 kB/s."),
    Setting("MAV_1_MODE", 2, "The onboard set of streams."),
    Setting("MAV_1_RATE", 90000, "PX4 slows all streams when the rates asked for add up to more."),
    Setting("MAV_1_FORWARD", 1, "The companion's status lines go on to the ground station."),
    Setting("MAV_0_FORWARD", 1, "Forwarding needs both links."),
)
GPS_DENIED = (
    Setting("SYS_HAS_GPS", 0, "Arming must not wait for a fix."),
    Setting("EKF2_GPS_CTRL", 0, "Fuse no GPS."),
    Setting(
        "EKF2_EV_CTRL",
        7,
        "Fuse the companion's position, height and velocity. Heading stays with the compass.",
    ),
    Setting("EKF2_HGT_REF", 3, "The companion's height, which includes the range sensor, is the reference."),
    Setting("EKF2_EV_DELAY", 0.0, "ODOMETRY is stamped on PX4's clock."),
)


def parameter_problems(values: Values, settings: tuple[Setting, ...]) -> list[Problem]:
    return [
        Problem(
            f"{setting.name} is {values[setting.name]:g}",
            f"Set it to {setting.replacing(values[setting.name]):g}, or run `spinhold params apply`. "
            + setting.reason,
            setting.stops_takeover,
        )
        for setting in settings
        if setting.name in values and not setting.is_met(values[setting.name])
    ]


def firmware_problems(version: tuple[int, int, int]) -> list[Problem]:
    if version >= MIN_FIRMWARE:
        return []
    text = "PX4 {}.{}.{} is too old".format(*version)
    return [Problem(text, "Install v1.15 or later: the arming interlock COM_ARMABLE begins there.")]
