"""Draws a board's mission, fence and rally points on a map in metres."""

import numpy as np
from matplotlib.axes import Axes

from companion.analysis.page import COLOURS, MUTED
from spinhold.geodesy import Origin
from spinhold.rotations import Array
from spinhold.samples import Route


def draw_route(axes: Axes, route: Route, origin: Origin) -> None:
    """East is x, and north is y."""

    def placed(rows: Array) -> Array:
        return np.array([origin.to_local(*row)[::-1] for row in rows.tolist()]).reshape(-1, 2)

    if len(route.waypoints):
        axes.plot(
            *placed(route.waypoints[:, 1:3]).T, ".:", color=MUTED, linewidth=0.8, label="mission", zorder=1
        )
    for n, number in enumerate(np.unique(route.fence[:, 0])):
        shape = route.fence[route.fence[:, 0] == number]
        points, angles = placed(shape[:, 2:4]), np.linspace(0.0, 2.0 * np.pi, 48)
        if shape[0, 4] > 0:
            points = points[0] + shape[0, 4] * np.column_stack([np.cos(angles), np.sin(angles)])
        axes.plot(*np.vstack([points, points[0]]).T, "--", color=COLOURS[3], label=None if n else "fence")
    if len(route.rally):
        axes.plot(*placed(route.rally).T, "^", color=COLOURS[5], markersize=9, label="rally point")
