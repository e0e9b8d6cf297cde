"""Draws a board's mission, fence and rally points on a map in metres."""

import math

import numpy as np
from matplotlib.axes import Axes

from companion.analysis.page import COLOURS, INK, MUTED
from spinhold.geodesy import Origin
from spinhold.rotations import Array
from spinhold.samples import Route

_MOST_LABELS, _LABEL_GAP = 60, 0.04  # the second is a share of the map's width


def draw_route(axes: Axes, route: Route, origin: Origin) -> None:
    """East is x, and north is y."""
    if len(route.waypoints):
        axes.plot(
            *_placed(route.waypoints[:, 1:3], origin).T,
            ".:",
            color=MUTED,
            linewidth=0.8,
            label="mission",
            zorder=1,
        )
    for n, number in enumerate(np.unique(route.fence[:, 0])):
        shape = route.fence[route.fence[:, 0] == number]
        points, angles = _placed(shape[:, 2:4], origin), np.linspace(0.0, 2.0 * np.pi, 48)
        if shape[0, 4] > 0:
            points = points[0] + shape[0, 4] * np.column_stack([np.cos(angles), np.sin(angles)])
        axes.plot(*np.vstack([points, points[0]]).T, "--", color=COLOURS[3], label=None if n else "fence")
    if len(route.rally):
        axes.plot(*_placed(route.rally, origin).T, "^", color=COLOURS[5], markersize=9, label="rally point")


def label_route(axes: Axes, route: Route, origin: Origin) -> None:
    """Home, and the number of each item whose label would not cover another's."""
    if np.isfinite(route.home).all():
        axes.plot(*origin.to_local(*route.home)[::-1], "*", color=INK, markersize=13, label="home")
    places_m = _placed(route.waypoints[:, 1:3], origin)
    if not len(places_m):
        return
    gap_m = _LABEL_GAP * np.ptp(np.vstack([places_m, [0.0, 0.0]]), axis=0).max()
    taken_m = np.zeros((0, 2))
    for n in range(0, len(places_m), math.ceil(len(places_m) / _MOST_LABELS)):
        if not (np.abs(taken_m - places_m[n]).max(axis=1) < gap_m).any():
            taken_m = np.vstack([taken_m, places_m[n]])
            axes.annotate(
                f"{route.waypoints[n, 0]:.0f}", places_m[n], (3, 4), textcoords="offset points", size=9
            )


def _placed(rows: Array, origin: Origin) -> Array:
    return np.array([origin.to_local(*row)[::-1] for row in rows.tolist()]).reshape(-1, 2)
