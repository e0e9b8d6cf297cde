"""The outcome of a failure over the thrust-to-weight ratio: a table, and the README's picture."""

import bisect
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from companion.analysis import page
from results.figures import contact, landed, landings, median_interval, table
from results.store import Row, Store
from sitl.campaigns.statistics import rate

_EDGES, _FROM_M = (2.0, 2.2, 2.4, 2.6, 3.2), 10.0
_NAMES = (f"under {_EDGES[0]}", *(f"{low}-{high}" for low, high in pairwise(_EDGES)), f"{_EDGES[-1]} or more")
_WORKING_LOAD = 2.0, 2.6
_Bands = list[list[Row]]


def by_ratio(store: Store) -> str:
    ours, alone = _series(store)
    rows = (
        (name, landings(on), contact(on), landings(off), contact(off))
        for name, on, off in zip(_NAMES, ours, alone, strict=True)
    )
    header = (
        "thrust to weight",
        "lands, with Spinhold",
        "speed at contact",
        "lands, with PX4 alone",
        "speed at contact",
    )
    return table(header, rows)


def headline(store: Store) -> str:
    loaded, alone = store["ordinary"], [row for band in _series(store)[1] for row in band]
    strong = [row for row in _from_high(store["fleet"]) if row["thrust_to_weight"] >= 3.0]
    return table(
        ("a rotor fails at 10-30 m", "lands", "speed at contact"),
        (
            ("Spinhold, with a working load", landings(loaded), contact(loaded)),
            ("Spinhold, with no load and a ratio of 3 or more", landings(strong), contact(strong)),
            ("PX4 SITL v1.16 alone, at any ratio", landings(alone), contact(alone)),
        ),
    )


def picture(store: Store) -> Figure:
    drawing, (lands, speeds) = page.new_figure(7.2, 4.8, 2)
    names = "with Spinhold, on the built-in board", "PX4 SITL v1.16 alone"
    for bands, name, marker in zip(_series(store), names, "oX", strict=True):
        flown = [rows for rows in bands if rows]
        ratios = [float(np.median([row["thrust_to_weight"] for row in rows])) for rows in flown]
        label = f"{name} ({sum(map(len, flown))} flights)"
        _draw(lands, ratios, [_percent(rows) for rows in flown], marker, label)
        _draw(speeds, ratios, [_speed_mps(rows) for rows in flown], marker, label)
    for axes in (lands, speeds):
        axes.axvspan(*_WORKING_LOAD, color="#f1f3f6", zorder=0)
    lands.text(float(np.mean(_WORKING_LOAD)), 96, "a working load", ha="center", va="top", color=page.MUTED)
    lands.set(ylabel="land (%)", ylim=(-5, 105))
    speeds.set(xlabel="thrust-to-weight ratio", ylabel="median speed at\ncontact (m/s)", ylim=(-1, None))
    lands.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
    drawing.suptitle("A rotor fails at 10-30 m, in simulation. Bars are 95 % intervals.", fontsize=11)
    return drawing


def _series(store: Store) -> tuple[_Bands, _Bands]:
    return _bands(store["ordinary"] + store["fleet"]), _bands(
        store["ordinary-px4-alone"] + store["fleet-px4-alone"]
    )


def _bands(rows: list[Row]) -> _Bands:
    bands: _Bands = [[] for _ in _NAMES]
    for row in _from_high(rows):
        bands[bisect.bisect_right(_EDGES, row["thrust_to_weight"])].append(row)
    return bands


def _from_high(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["altitude_m"] >= _FROM_M]


def _percent(rows: list[Row]) -> tuple[float, float, float]:
    found = rate(map(landed, rows))
    assert found
    return 100 * found.count / found.total, 100 * found.low, 100 * found.high


def _speed_mps(rows: list[Row]) -> tuple[float, float, float]:
    return median_interval([speed for row in rows if (speed := row["touchdown_speed_mps"]) is not None])


def _draw(
    axes: Axes, ratios: list[float], points: list[tuple[float, float, float]], marker: str, label: str
) -> None:
    middle, low, high = np.array(points).T
    axes.errorbar(
        ratios, middle, np.abs([middle - low, high - middle]), marker=marker, capsize=3, label=label
    )
