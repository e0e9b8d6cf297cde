"""What Spinhold 0.1 did to a board's gains at a takeover, so that a board left like that is restored."""

from mavlink_bridge.px4.mixer import Values

GAINS = tuple(f"MC_{axis}RATE_K" for axis in ("ROLL", "PITCH", "YAW"))
PASS_THROUGH_VALUES: dict[str, int | float] = {
    **dict.fromkeys(GAINS, 1e-6),
    **{f"MC_{axis}R_INT_LIM": 0.0 for axis in "RPY"},
    "MC_YAW_TQ_CUTOFF": 0.0,
    "MAN_ARM_GESTURE": 0,  # restored after the airmode, since PX4 will not have the gesture with airmode 2
    "MC_AIRMODE": 2,
}


def has_pass_through_gains(values: Values) -> bool:
    return any(values.get(name, 1.0) < 1e-3 for name in GAINS)
