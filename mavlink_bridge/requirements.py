"""The parameters that a board should have, each with its reason, and what breaks pass-through."""

from collections.abc import Callable
from dataclasses import dataclass

from mavlink_bridge.mixer import Values
from mavlink_bridge.parameters import same_value

MIN_FIRMWARE = (1, 15, 0)


@dataclass(frozen=True)
class Problem:
    text: str  # at most 39 characters, to fit a STATUSTEXT after "not ready: "
    fix: str


@dataclass(frozen=True)
class Setting:
    name: str
    value: int | float
    reason: str
    accepts: Callable[[int | float], bool] | None = None  # other values that also work

    def is_met(self, actual: int | float) -> bool:
        return self.accepts(actual) if self.accepts else same_value(actual, self.value)


_CHANGES_MAPPING = "Any other value changes how a torque setpoint reaches the motors."
_PREEMPTS = "The failure itself would raise this failsafe, before a takeover could turn it off."
REQUIRED = (
    Setting("CA_AIRFRAME", 0, "The companion inverts the multirotor allocator."),
    Setting("CA_ROTOR_COUNT", 4, "The companion flies quadrotors."),
    Setting("CA_FAILURE_MODE", 0, _CHANGES_MAPPING),
    Setting("CA_R_REV", 0, _CHANGES_MAPPING),
    *(Setting(f"CA_R{n}_SLEW", 0.0, _CHANGES_MAPPING) for n in range(4)),
    Setting("MC_BAT_SCALE_EN", 0, _CHANGES_MAPPING),
    Setting("MAV_FWDEXTSP", 1, "PX4 otherwise ignores the companion's setpoints."),
    Setting(
        "CBRK_FLIGHTTERM",
        121212,
        "A recovery passes 60 degrees of tilt, which must not terminate the flight.",
    ),
    Setting("COM_ACT_FAIL_ACT", 0, _PREEMPTS),
    Setting("COM_IMB_PROP_ACT", 0, _PREEMPTS, lambda value: value <= 0),
    Setting("COM_OF_LOSS_T", 1.0, "Standby setpoints come ten times a second.", lambda value: value >= 0.5),
    Setting(
        "IMU_INTEG_RATE", 250, "It caps HIGHRES_IMU, which sets the control rate.", lambda value: value >= 200
    ),
)
REQUIRED_ON_SERIAL = (
    Setting(
        "IMU_GYRO_RATEMAX",
        250,
        "The takeover's writes take 4 ms at 921,600 baud, and must fit in one period of the rate loop.",
        lambda value: 0 < value <= 250,
    ),
    Setting("MAN_ARM_GESTURE", 0, "One write fewer at takeover. Arm with a switch or a ground station."),
    Setting("MC_YAW_TQ_CUTOFF", 0.0, "One write fewer at takeover. PX4 v1.15 has no such filter."),
)
REQUIRED_ON_V1_15 = (
    Setting(
        "MAN_ARM_GESTURE", 0, "Otherwise PX4 turns airmode 2 into 1. Arm with a switch or a ground station."
    ),
    Setting("MC_AIRMODE", 2, "Pass-through needs it, and v1.15's allocator takes no change while armed."),
)
RECOMMENDED = (
    Setting("COM_LKDOWN_TKO", 0.0, "Otherwise a recovery's tilt disarms PX4 in the first 4 s after arming."),
)
COMPANION_LINK = (
    Setting("MAV_1_CONFIG", 102, "The companion is wired to TELEM 2. Reboot, and load this file again."),
    Setting("SER_TEL2_BAUD", 921600, "IMU and motor outputs at 250 Hz need about 35 kB/s."),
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
            f"Set it to {setting.value:g}, or run `spinhold params apply`. {setting.reason}",
        )
        for setting in settings
        if setting.name in values and not setting.is_met(values[setting.name])
    ]


def firmware_settings(version: tuple[int, int, int] | None) -> tuple[Setting, ...]:
    """What this firmware needs besides `REQUIRED`."""
    return REQUIRED_ON_V1_15 if version and version < (1, 16, 0) else ()


def firmware_problems(version: tuple[int, int, int]) -> list[Problem]:
    if version >= MIN_FIRMWARE:
        return []
    text = "PX4 {}.{}.{} is too old".format(*version)
    return [Problem(text, "Install v1.15 or later: the arming interlock COM_ARMABLE begins there.")]
