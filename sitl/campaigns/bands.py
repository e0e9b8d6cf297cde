"""Failures by the true thrust margin of the vehicle that met them."""

import bisect
from collections.abc import Sequence

import numpy as np

from sitl.campaigns.statistics import Row, other_outcomes, rate

_EDGES = 1.0, 1.1, 1.25
_NAMES = "below 1", "1.0-1.1", "1.1-1.25", "1.25 or more"
_UNKNOWN = "not known"
_HIGH_M = 10.0
BAND_HEADER = ("true margin", "landed", "landed, from 10 m or higher", "median contact", "the others")


def by_band(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Of the flights that were not healthy to their end. Empty unless a rotor failed in a known vehicle."""
    if not any(row.get("failure_s") is not None and row.get("true_margin") is not None for row in rows):
        return {}
    bands: dict[str, list[Row]] = {name: [] for name in (*reversed(_NAMES), _UNKNOWN)}
    for row in rows:
        if row["outcome"] != "completed":
            margin = row.get("true_margin")
            bands[_UNKNOWN if margin is None else _NAMES[bisect.bisect_right(_EDGES, margin)]].append(row)
    return {name: flown for name, flown in bands.items() if flown}


def band_table(rows: Sequence[Row]) -> list[list[str]]:
    table = []
    for name, flown in by_band(rows).items():
        landed = rate(row["outcome"] == "landed" for row in flown)
        from_high = rate(row["outcome"] == "landed" for row in flown if row.get("altitude_m", 0.0) >= _HIGH_M)
        speeds_mps = [speed for row in flown if (speed := row.get("touchdown_speed_mps")) is not None]
        contact = f"{np.median(speeds_mps):.1f} m/s" if speeds_mps else "-"
        table.append([name, str(landed), str(from_high or "-"), contact, other_outcomes(flown)])
    return table
