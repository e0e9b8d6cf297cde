"""Living with PX4's flight termination, which is what fires a parachute.

Its trigger is a tilt that lasts. A recovery tilts that far for a moment, and in the spin PX4's estimate of
the attitude turns over for good. Nothing here ever turns termination itself off.
"""

from mavlink_bridge.px4.mixer import Values
from mavlink_bridge.px4.requirements import Problem, Setting, parameter_problems

BREAKER, BREAKER_KEY = "CBRK_FLIGHTTERM", 121212
ANGLE_NAMES = ("FD_FAIL_R", "FD_FAIL_P")  # each is off at zero
OFFBOARD_LOSS, TERMINATE = "COM_OBL_RC_ACT", 6
_LEAST_DEG, _LEAST_S = 60, 1.0
_RECOVERY = "A recovery must not fire the parachute."
TRIGGER = (
    *(Setting(name, _LEAST_DEG, _RECOVERY, lambda value: not 0 < value < _LEAST_DEG) for name in ANGLE_NAMES),
    *(Setting(f"{name}_TTRI", _LEAST_S, _RECOVERY, lambda value: value >= _LEAST_S) for name in ANGLE_NAMES),
)
NAMES = (BREAKER, OFFBOARD_LOSS, *(setting.name for setting in TRIGGER))
# With a parachute, from the recovery until the landing. If the companion dies, that fires it instead.
IN_SPIN: dict[str, int | float] = {**dict.fromkeys(ANGLE_NAMES, 0), OFFBOARD_LOSS: TERMINATE}


def terminates_on_tilt(values: Values) -> bool:
    is_on = values.get(BREAKER, BREAKER_KEY) != BREAKER_KEY
    return is_on and any(values.get(name, _LEAST_DEG) for name in ANGLE_NAMES)


def termination_problems(values: Values, has_parachute: bool) -> list[Problem]:
    if not terminates_on_tilt(values):
        return []
    if has_parachute:
        return parameter_problems(values, TRIGGER)
    fix = (
        "PX4 would terminate a flight on three rotors. With a parachute, configure protection.parachute."
        f" With none, set it to {BREAKER_KEY} yourself."
    )
    return [Problem(f"{BREAKER} is {values[BREAKER]:g}", fix)]
