"""Counts and medians as text, each with its sample size and its 95 % interval."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.stats import quantile_test

from results.store import Row
from sitl.campaigns.statistics import rate

NOTHING = "-"


def share(flags: Iterable[object]) -> str:
    """The interval is rounded outward."""
    if (found := rate(map(bool, flags))) is None:
        return NOTHING
    low, high = math.floor(100 * found.low + 1e-9), math.ceil(100 * found.high - 1e-9)
    return f"{found.count} of {found.total} ({low}-{high} %)"


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median and its ends. Under six values have no 95 % interval, so they give their range."""
    low, high = quantile_test(values).confidence_interval()
    if math.isnan(low + high):
        low, high = min(values), max(values)
    return float(np.median(values)), float(low), float(high)


def median(values: Iterable[float | None], unit: str = "", digits: int = 1, worst: bool = False) -> str:
    if not (known := [value for value in values if value is not None]):
        return NOTHING
    middle, low, high = (f"{each:.{digits}f}" for each in median_interval(known))
    if len(known) == 1:
        return f"{_with(middle, unit)} (n=1)"
    most = f", worst {max(known):.{digits}f}" if worst else ""
    return f"{_with(middle, unit)} ({low} to {high}{most}; n={len(known)})"


def mean(values: Iterable[float | None], digits: int = 2) -> str:
    if len(known := [value for value in values if value is not None]) < 2:
        return NOTHING
    middle, error = np.mean(known), 1.96 * np.std(known, ddof=1) / math.sqrt(len(known))
    return f"{middle:.{digits}f} ({middle - error:.{digits}f} to {middle + error:.{digits}f}; n={len(known)})"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def side_by_side(
    columns: Mapping[str, Mapping[str, str]], heading: str = "", keys: Sequence[str] = ()
) -> str:
    """A table of each title's figures, with a row for each of `keys`. With no `keys`, every figure."""
    first = next(iter(columns.values()))
    rows = ((key, *(each[key] for each in columns.values())) for key in keys or first)
    return table((heading, *columns), rows)


def column(rows: Iterable[Row], key: str) -> list[float | None]:
    return [row[key] for row in rows]


def landed(row: Row) -> bool:
    return bool(row["outcome"] == "landed")


def landings(rows: Iterable[Row]) -> str:
    return share(map(landed, rows))


def contact(rows: Iterable[Row]) -> str:
    return median(column(rows, "touchdown_speed_mps"), "m/s")


def arrives_upright(row: Row, under_mps: float = math.inf) -> bool:
    speed_mps, tilt_deg = row["touchdown_speed_mps"], row["touchdown_tilt_deg"]
    return speed_mps is not None and tilt_deg is not None and speed_mps < under_mps and tilt_deg < 30.0


def _with(number: str, unit: str) -> str:
    return number + (unit if unit in ("", "°") else f" {unit}")
