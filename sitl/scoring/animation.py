"""A short film of a simulated failure, from the flight's truth.csv and summary.json."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from companion.analysis.flight_folder import read_folder
from companion.analysis.page import COLOURS, INK, MUTED, new_figure
from companion.analysis.trajectory import ATTITUDE, POSITION
from spinhold.errors import InputError
from spinhold.rotations import quat_matrix
from spinhold.whole_files import whole_file

_FRAMES_A_SECOND, _SLOW_S, _SLOWER, _LONGEST_S = 20, 0.8, 4, 10.0
_HUBS_M = 0.45 * np.array([[1, 1, 0], [-1, -1, 0], [1, -1, 0], [-1, 1, 0]])  # larger than life
_DISC_M = 0.28 * np.array([[np.cos(a), np.sin(a), 0.0] for a in np.linspace(0.0, 2.0 * np.pi, 17)])


def write_animation(folder: Path, path: Path) -> None:
    """From the side and a little above, with the tumble in slow motion."""
    flight = read_folder(folder)
    if not len(flight.truth) or (failure_s := flight.failure_s) is None:
        raise InputError(f"{folder}: holds no simulated flight with a failure")
    step_s, rows, motor = 1.0 / _FRAMES_A_SECOND, flight.truth, flight.number("failed_motor")
    end_s = min(rows[-1, 0], failure_s + _LONGEST_S)
    times_s = np.concatenate(
        [
            np.arange(failure_s - 0.5, failure_s, step_s),
            np.arange(failure_s, failure_s + _SLOW_S, step_s / _SLOWER),
            np.arange(failure_s + _SLOW_S, end_s, step_s),
        ]
    )
    rows = rows[np.searchsorted(rows[:, 0], times_s).clip(0, len(rows) - 1)]
    places_m = rows[:, POSITION] - rows[0, POSITION] * (1, 1, 0)
    bearing = places_m[np.hypot(*places_m[:, :2].T).argmax(), :2] + 1e-9
    north, east = bearing / np.hypot(*bearing)
    to_screen = np.array([[north, east, 0.0], [-0.25 * east, 0.25 * north, -1.0]]).T
    track_m = places_m @ to_screen
    drawing, (axes,) = new_figure(4.4, 3.6)
    axes.set(
        xlim=(track_m[:, 0].min() - 1.5, track_m[:, 0].max() + 1.5),
        ylim=(min(track_m[:, 1].min(), 0.0) - 0.5, track_m[:, 1].max() + 1.0),
        aspect="equal",
        xlabel="metres",
    )
    (trail,) = axes.plot([], [], color=MUTED, linewidth=0.7)
    discs = [axes.plot([], [], color=COLOURS[0])[0] for _ in range(4)]
    (arms,) = axes.plot([], [], color=INK, linewidth=2)
    title = axes.text(0.03, 0.08, "", transform=axes.transAxes)
    canvas, images = FigureCanvasAgg(drawing), []
    for n, row in enumerate(rows):
        turned, since_s = quat_matrix(np.ascontiguousarray(row[ATTITUDE])).T @ to_screen, row[0] - failure_s
        trail.set_data(*track_m[: n + 1].T)
        arms.set_data(*(track_m[n] + np.insert(_HUBS_M, 2, np.nan, axis=0) @ turned).T)
        for number, (disc, hub_m) in enumerate(zip(discs, _HUBS_M, strict=True), 1):
            disc.set_data(*(track_m[n] + (hub_m + _DISC_M) @ turned).T)
            disc.set_color(COLOURS[1 if number == motor and since_s >= 0 else 0])
        title.set_text(f"{since_s:+.1f} s from the failure" + ", slowed" * bool(0 <= since_s < _SLOW_S))
        canvas.draw()
        drawing.set_layout_engine("none")
        images.append(
            Image.fromarray(np.asarray(canvas.buffer_rgba()))
            .convert("RGB")
            .quantize(32, Image.Quantize.FASTOCTREE)
        )
    with whole_file(path) as file:
        images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=1000 * step_s, loop=0)
