"""The PX4 releases that the companion knows, and the parameters that only some of them have."""

from collections.abc import Iterable

Version = tuple[int, int, int]
RELEASES = ((1, 15), (1, 16), (1, 17), (1, 18))
_BETA, _CANDIDATE = 128, 192

# The first and the last release that has each. All else that the companion uses is in every release.
_SPANS = {
    "MC_YAW_TQ_CUTOFF": ((1, 16), (1, 18)),
    "COM_DLL_EXCEPT": ((1, 16), (1, 18)),
    "COM_IMB_PROP_ACT": ((1, 15), (1, 17)),
    "COM_LKDOWN_TKO": ((1, 15), (1, 17)),
    "COM_RC_OVERRIDE": ((1, 15), (1, 17)),
    "MAN_OVERRIDE_SPD": ((1, 18), (1, 18)),  # replaces the one above, for Offboard and the auto modes alike
    "EKF2_GPS_DELAY": ((1, 15), (1, 17)),
    "SENS_GPS0_DELAY": ((1, 18), (1, 18)),  # replaces the one above, as an integer
}


def has_parameter(version: Version, name: str) -> bool:
    """A release that is newer than the table is taken for the newest in it."""
    first, last = _SPANS.get(name, (RELEASES[0], RELEASES[-1]))
    return first <= min(max(version[:2], RELEASES[0]), RELEASES[-1]) <= last


def names_of(version: Version, names: Iterable[str]) -> list[str]:
    return [name for name in names if has_parameter(version, name)]


def throttle_starts_at_zero(version: Version, stage: int) -> bool:
    """In MANUAL_CONTROL. Before that, it starts at -1000. `stage` is a FIRMWARE_VERSION_TYPE."""
    return (*version, stage) >= (1, 16, 0, _CANDIDATE)


def lists_escs_by_motor(version: Version, stage: int) -> bool:
    """In ESC_STATUS. Before that, they are in the order of their channels."""
    return (*version, stage) >= (1, 17, 0, _BETA)


def allocator_reloads_in_flight(version: Version) -> bool:
    return version >= (1, 16, 0)
