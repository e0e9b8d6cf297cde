"""The report's drawings."""

from collections.abc import Callable

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from companion.analysis.flight_folder import FlightFolder, as_number
from companion.analysis.page import COLOURS, INK, MUTED, new_figure
from companion.analysis.trajectory import RATE, position_errors_m, tilts_deg
from companion.results import TrackedImage
from spinhold.rotations import Array

_TRUTH, _ESTIMATE, _REFERENCE, _ONBOARD, _ALARM = INK, COLOURS[0], COLOURS[1], COLOURS[4], "#b3261e"
_UNIX_TIME_S = 1e6  # a clock beyond this is drawn from the recording's start


def time_origin_s(flight: FlightFolder) -> float:
    first_s = min((rows[0, 0] for rows in (flight.truth, flight.estimate) if len(rows)), default=0.0)
    first_s = flight.number("start_s") or first_s
    return first_s if first_s > _UNIX_TIME_S else 0.0


def top_view(flight: FlightFolder) -> Figure | None:
    if not any(np.isfinite(rows[:, 1]).any() for rows in (flight.truth, flight.estimate)):
        return None
    drawing, (axes,) = new_figure(5.4, 4.4)
    _line(axes, flight.truth[:, 2], flight.truth[:, 1], "truth", _TRUTH)
    _line(axes, flight.estimate[:, 2], flight.estimate[:, 1], "estimate", _ESTIMATE)
    north_m, east_m = flight.commands[:, 5], flight.commands[:, 6]
    _line(axes, east_m, north_m, "reference", _REFERENCE, "--")
    if len(held := np.flatnonzero(np.isfinite(north_m))):  # a hover's reference is a single point
        axes.plot(
            east_m[held[-1]], north_m[held[-1]], "+", color=_REFERENCE, markersize=12, markeredgewidth=2
        )
    track = flight.truth if len(flight.truth) else flight.estimate
    if (failure_s := flight.failure_s) is not None:
        row = track[np.abs(track[:, 0] - failure_s).argmin()]
        axes.plot(row[2], row[1], "X", color=_ALARM, markersize=9, label="failure")
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    _legend(axes)
    return drawing


def histories(flight: FlightFolder) -> Figure | None:
    """One plot for each quantity that the flight has."""
    origin_s, commands = time_origin_s(flight), flight.commands
    sources = (
        ("truth", flight.truth, _TRUTH),
        ("autopilot's estimate", flight.onboard, _ONBOARD),
        ("estimate", flight.estimate, _ESTIMATE),
    )

    def lines(quantity: Callable[[Array], Array]) -> list[tuple[Array, Array, str, str, str]]:
        return [(rows[:, 0], quantity(rows), name, colour, "-") for name, rows, colour in sources]

    thrusts = _thrusts(flight)
    errors_m = position_errors_m(flight.estimate, flight.truth)
    plots = {
        "height (m)": [
            *lines(lambda r: -r[:, 3]),
            (commands[:, 0], -commands[:, 7], "reference", _REFERENCE, "--"),
        ],
        "tilt (°)": lines(tilts_deg),
        "spin (rad/s)": lines(lambda rows: rows[:, RATE][:, 2]),
        "commanded\nthrust (N)": [
            (thrusts[:, 0], thrusts[:, n], f"motor {n}", COLOURS[n - 1], "-") for n in range(1, 5)
        ],
        "position error (m)": [(flight.estimate[:, 0], errors_m, "estimate against truth", _ESTIMATE, "-")],
    }
    plots = {name: plot for name, plot in plots.items() if any(np.isfinite(line[1]).any() for line in plot)}
    if not plots:
        return None
    drawing, all_axes = new_figure(11.5, 0.5 + 1.65 * len(plots), len(plots))
    for axes, (name, plot) in zip(all_axes, plots.items(), strict=True):
        for times_s, values, label, colour, style in plot:
            _line(axes, times_s - origin_s, values, label, colour, style)
        _mark_times(axes, flight, origin_s, labelled=axes is all_axes[0])
        axes.set_ylabel(name)
        _legend(axes)
    all_axes[-1].set_xlabel(f"time (s after {origin_s:.3f})" if origin_s else "time (s)")
    drawing.align_ylabels()
    return drawing


def tracked_png(tracked: TrackedImage) -> bytes:
    """Persistent features are green, and new ones orange."""
    image = cv2.cvtColor(tracked.image, cv2.COLOR_GRAY2BGR)
    for x, y, persistent in tracked.pixels[(np.abs(tracked.pixels) < 1e4).all(axis=1)]:
        colour = (90, 255, 60) if persistent else (0, 160, 255)
        cv2.circle(image, (round(x), round(y)), 3, colour, 1, cv2.LINE_AA)
    return cv2.imencode(".png", image)[1].tobytes()


def _thrusts(flight: FlightFolder) -> Array:
    """What the board's outputs stand for, or else what the companion commanded."""
    return flight.outputs if len(flight.outputs) else flight.commands


def _mark_times(axes: Axes, flight: FlightFolder, origin_s: float, labelled: bool) -> None:
    if (failure_s := flight.failure_s) is not None:
        label = "failure" if labelled else None
        axes.axvline(failure_s - origin_s, color=_ALARM, linewidth=1, linestyle=":", label=label)
    for span in flight.entries("gyro_saturated_s"):
        if isinstance(span, list) and len(span) == 2 and None not in map(as_number, span):
            label, labelled = "gyro saturated" if labelled else None, False
            axes.axvspan(span[0] - origin_s, span[1] - origin_s, color=_ALARM, alpha=0.12, label=label)


def _line(axes: Axes, x: Array, y: Array, label: str, colour: str, style: str = "-") -> None:
    if np.isfinite(y).any():
        axes.plot(
            x, y, style, color=colour, linewidth=1.4 if label in ("truth", "reference") else 0.8, label=label
        )


def _legend(axes: Axes) -> None:
    legend = axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, fontsize=9, borderpad=0
    )
    for text in legend.get_texts():
        text.set_color(MUTED)
