"""The report's drawings."""

from collections.abc import Callable, Iterable

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from companion.analysis.charts import Line, charts
from companion.analysis.flight_folder import FlightFolder, as_number
from companion.analysis.page import COLOURS, INK, MUTED, Html, new_figure
from companion.analysis.route_map import draw_route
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
    if flight.account.route and flight.account.origin:
        draw_route(axes, flight.account.route, flight.account.origin)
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


def histories(flight: FlightFolder) -> Html | None:
    """One plot for each quantity that the flight has."""
    origin_s, commands, account = time_origin_s(flight), flight.commands, flight.account
    sources = (
        ("truth", flight.truth, _TRUTH),
        ("autopilot's estimate", flight.onboard, _ONBOARD),
        ("estimate", flight.estimate, _ESTIMATE),
    )

    def lines(quantity: Callable[[Array], Array]) -> list[Line]:
        return [Line(rows[:, 0], quantity(rows), name, colour) for name, rows, colour in sources]

    def series(pairs: Iterable[tuple[float, float]], label: str, colour: str, dots: bool = False) -> Line:
        rows = np.array(list(pairs), float).reshape(-1, 2)
        return Line(rows[:, 0], rows[:, 1], label, colour, dots)

    thrusts = flight.outputs if len(flight.outputs) else commands  # the board's, or else the companion's
    statuses, motors = account.statuses.items, list(enumerate(COLOURS[:4], 1))
    errors_m = position_errors_m(flight.estimate, flight.truth)
    plots = {
        "height (m)": [
            *lines(lambda r: -r[:, 3]),
            Line(commands[:, 0], -commands[:, 7], "reference", _REFERENCE),
        ],
        "tilt (°)": lines(tilts_deg),
        "spin (rad/s)": lines(lambda rows: rows[:, RATE][:, 2]),
        "commanded thrust (N)": [
            Line(thrusts[:, 0], thrusts[:, n], f"motor {n}", colour) for n, colour in motors
        ],
        "thrust that the detector misses (%)": [
            series(
                ((e.t_s, 100 * e.loss) for e in account.evidence if e.motor == n), f"motor {n}", colour, True
            )
            for n, colour in motors
        ],
        "battery (%)": [series(((s.t_s, 100 * s.battery_fraction) for s in statuses), "charge", _ESTIMATE)],
        "link (ms)": [
            series(((t_s, 1e3 * gap_s) for t_s, gap_s in account.gaps.items), "longest gap", _ESTIMATE),
            series(((s.t_s, 1e3 * s.command_delay_s) for s in statuses), "delay of a command", _REFERENCE),
        ],
        "position error (m)": [Line(flight.estimate[:, 0], errors_m, "estimate against truth", _ESTIMATE)],
        **flight.audit.plots(),
    }
    spans_s = [
        (span[0] - origin_s, span[1] - origin_s)
        for span in flight.entries("gyro_saturated_s")
        if isinstance(span, list) and len(span) == 2 and None not in map(as_number, span)
    ]
    plots = {
        name: [line._replace(times_s=line.times_s - origin_s) for line in plot]
        for name, plot in plots.items()
    }
    return charts(plots, None if flight.failure_s is None else flight.failure_s - origin_s, spans_s)


def tracked_png(tracked: TrackedImage) -> bytes:
    """Persistent features are green, and new ones orange."""
    image = cv2.cvtColor(tracked.image, cv2.COLOR_GRAY2BGR)
    for x, y, persistent in tracked.pixels[(np.abs(tracked.pixels) < 1e4).all(axis=1)]:
        colour = (90, 255, 60) if persistent else (0, 160, 255)
        cv2.circle(image, (round(x), round(y)), 3, colour, 1, cv2.LINE_AA)
    return cv2.imencode(".png", image)[1].tobytes()


def _line(axes: Axes, x: Array, y: Array, label: str, colour: str, style: str = "-") -> None:
    if np.isfinite(y).any():
        axes.plot(
            x, y, style, color=colour, linewidth=1.4 if label in ("truth", "reference") else 0.8, label=label
        )


def _legend(axes: Axes) -> None:
    legend = axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4, frameon=False, fontsize=9, borderpad=0
    )
    for text in legend.get_texts():
        text.set_color(MUTED)
