"""The built-in board's parameters, with the defaults of PX4's SITL quadrotor."""

from mavlink_bridge.link.wire import Message, Wire, mavlink
from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.parameters import pack_value, unpack_value
from mavlink_bridge.px4.requirements import REQUIRED
from mavlink_bridge.px4.survey import SELECTOR_NAME
from mavlink_bridge.px4.versions import Version, has_parameter

DEFAULTS: dict[str, int | float] = {
    **{setting.name: setting.value for setting in REQUIRED},
    **{
        f"MC_{axis}RATE_{term}": value
        for axis in ("ROLL", "PITCH", "YAW")
        for term, value in (("K", 1.0), ("FF", 0.0))
    },
    **{f"MC_{axis}R_INT_LIM": 0.3 for axis in "RPY"},
    **{f"CA_ROTOR{n}_CT": 6.5 for n in range(4)},
    **{f"PWM_MAIN_FUNC{n}": 100 + n if n <= 4 else 0 for n in range(1, 9)},
    **dict.fromkeys(("COM_ARMABLE", "MAN_ARM_GESTURE", "COM_RC_OVERRIDE"), 1),
    **dict.fromkeys(("MC_AIRMODE", "NAV_DLL_ACT", "COM_WIND_MAX_ACT", "COM_RCL_EXCEPT"), 0),
    "MC_YAW_TQ_CUTOFF": 2.0,
    "IMU_GYRO_CUTOFF": 40.0,
    "IMU_DGYRO_CUTOFF": 30.0,
    **{f"IMU_GYRO_NF{n}_{field}": value for n in range(2) for field, value in (("FRQ", 0.0), ("BW", 20.0))},
    SELECTOR_NAME: 0.2,
    "MAN_OVERRIDE_SPD": 1.0,
    "SENS_GPS0_DELAY": 100,
    "COM_LOW_BAT_ACT": 3,
    "COM_FLTT_LOW_ACT": 3,
    "GF_ACTION": 2,
    "CBRK_FLIGHTTERM": 121212,
    **dict.fromkeys(("COM_OBL_RC_ACT", "FD_EXT_ATS_EN"), 0),
    **dict.fromkeys(("FD_FAIL_R", "FD_FAIL_P"), 60),
    **dict.fromkeys(("FD_FAIL_R_TTRI", "FD_FAIL_P_TTRI"), 0.3),
    "EKF2_EV_CTRL": 0,
    "MPC_XY_CRUISE": 5.0,
    "MPC_XY_VEL_MAX": 12.0,
    "MPC_ACC_HOR": 3.0,
    "MPC_ACC_UP_MAX": 4.0,
    "MPC_Z_V_AUTO_UP": 3.0,
    "MPC_Z_V_AUTO_DN": 1.5,
    "MPC_YAWRAUTO_MAX": 60.0,
    "MIS_TAKEOFF_ALT": 2.5,
    # It keeps these, and they change nothing.
    "IMU_GYRO_RATEMAX": 800,
    **dict.fromkeys(("MC_ROLL_P", "MC_PITCH_P"), 6.5),
    "MPC_TILTMAX_AIR": 45.0,
    "MPC_LAND_SPEED": 0.7,
    "RTL_RETURN_ALT": 30.0,
    "NAV_RCL_ACT": 2,
    "COM_FLT_TIME_MAX": -1,
    **dict.fromkeys(("GF_MAX_HOR_DIST", "GF_MAX_VER_DIST"), 0.0),
}


class ParameterStore:
    def __init__(self, boot_values: Values, version: Version) -> None:
        values = {**DEFAULTS, **boot_values}
        self.values = {name: value for name, value in values.items() if has_parameter(version, name)}
        self._indices = {name: index for index, name in enumerate(self.values)}
        self.boot()

    def boot(self) -> None:
        """PX4 gives no index to the parameters of a module that does not run."""
        self._unlisted = {SELECTOR_NAME} if self.values["SENS_IMU_MODE"] else set()

    def handle(self, message: Message, wire: Wire) -> str | None:
        """Answer a request. Returns the name of a parameter that it changed."""
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_PARAM_REQUEST_LIST:
            for name in self.values:
                self.announce(name, wire)
            return None
        name, changed = message.param_id, False
        name = name if isinstance(name, str) else name.partition(b"\0")[0].decode("latin-1")
        if 0 <= getattr(message, "param_index", -1) < len(self.values):
            name = list(self.values)[message.param_index]
        if name not in self.values:
            return None
        if message.get_msgId() == mavlink.MAVLINK_MSG_ID_PARAM_SET:
            value = unpack_value(message)
            if type(value) is not type(self.values[name]):
                return None
            changed, self.values[name] = value != self.values[name], value
        self.announce(name, wire)
        return name if changed else None

    def announce(self, name: str, wire: Wire) -> None:
        index = 0xFFFF if name in self._unlisted else self._indices[name]
        value, kind = pack_value(self.values[name])
        wire.send_plain(
            mavlink.MAVLink_param_value_message, value, len(self.values), index, name.encode(), kind
        )

    def enforce_airmode(self) -> bool:
        """PX4 will not have yaw airmode together with the stick gesture that arms."""
        clash = self.values["MAN_ARM_GESTURE"] == 1 and self.values["MC_AIRMODE"] == 2
        if clash:
            self.values["MC_AIRMODE"] = 1
        return clash
