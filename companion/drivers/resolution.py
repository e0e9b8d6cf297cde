"""A calibration holds at one resolution only."""

from collections.abc import Sequence

from spinhold.errors import InputError


def check_resolution(found: Sequence[int], calibrated: Sequence[int]) -> None:
    """Both are width, height."""
    if tuple(found) != tuple(calibrated):
        raise InputError(
            "the camera gives {}x{}, but its calibration is for {}x{}".format(*found, *calibrated)
        )
