"""Living with PX4's flight termination, which is what fires a parachute.

Its triggers are a tilt that lasts, and an external device. PX4 looks at neither while it follows body rates,
so a takeover suspends both. It looks again whenever an order changes its mode for a moment, and by then the
spin has turned its estimate of the attitude over. Nothing here ever turns termination itself off.
"""

from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.requirements import Problem, Setting, parameter_problems

BREAKER, BREAKER_KEY = "CBRK_FLIGHTTERM", 121212
ANGLE_NAMES = ("FD_FAIL_R", "FD_FAIL_P")  # each is off at zero
OFFBOARD_LOSS, TERMINATE = "COM_OBL_RC_ACT", 6
_LEAST_DEG, _LEAST_S = 60, 0.3  # PX4's defaults
_RECOVERY = "The tumble before a takeover must not fire the parachute."
TRIGGER = (
    *(Setting(name, _LEAST_DEG, _RECOVERY, lambda value: not 0 < value < _LEAST_DEG) for name in ANGLE_NAMES),
    *(
        Setting(f"{name}_TTRI", _LEAST_S, _RECOVERY, lambda value: value > _LEAST_S - 1e-3)
        for name in ANGLE_NAMES
    ),
)
_EXTERNAL = "FD_EXT_ATS_EN"
NAMES = (BREAKER, _EXTERNAL, OFFBOARD_LOSS, *(setting.name for setting in TRIGGER))
# With a parachute, from the recovery until the landing. If the companion dies, that fires it instead.
IN_SPIN: dict[str, int | float] = {**dict.fromkeys(ANGLE_NAMES, 0), OFFBOARD_LOSS: TERMINATE}


def has_trigger(values: Values) -> bool:
    is_on = values.get(BREAKER, BREAKER_KEY) != BREAKER_KEY
    return is_on and any([values.get(_EXTERNAL), *(values.get(name, _LEAST_DEG) for name in ANGLE_NAMES)])


def termination_warnings(values: Values, has_parachute: bool) -> list[Problem]:
    if has_trigger(values) or not has_parachute:
        return []
    fix = f"Only the companion can fire it. Check {BREAKER}, FD_FAIL_R and FD_FAIL_P."
    return [Problem("PX4's parachute trigger is off", fix)]


def termination_problems(values: Values, has_parachute: bool) -> list[Problem]:
    if not has_trigger(values):
        return []
    if has_parachute:
        return parameter_problems(values, TRIGGER)
    fix = (
        "A takeover would suspend PX4's flight termination. With a parachute, configure protection.parachute."
        f" With none, set it to {BREAKER_KEY} yourself."
    )
    return [Problem(f"{BREAKER} is {values[BREAKER]:g}", fix)]
