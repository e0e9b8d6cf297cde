"""The figures of an assessment."""

import math

from matplotlib.figure import Figure

from companion.analysis import page
from sitl.assessment.envelope import Envelope
from sitl.assessment.evidence import came_down, failures_in, landed
from sitl.campaigns.batch import Result


def failures_plot(found: Envelope, rows: list[Result]) -> Figure:
    drawing, (axes,) = page.new_figure(5.4, 3.6)
    for lands, label, style, colour in ((True, "landed", "o", 2), (False, "did not", "X", 1)):
        chosen = [row for row in failures_in(rows) if landed(row) == lands]
        speeds_mps, heights_m = ([row[key] for row in chosen] for key in ("speed_mps", "altitude_m"))
        axes.plot(
            speeds_mps, heights_m, style, color=page.COLOURS[colour], label=label, alpha=0.8, clip_on=False
        )
    if bands := [band for band in found.bands if band.flights]:
        axes.stairs(
            [band.least_safe_height_m or math.nan for band in bands],
            [0.0, *(band.fastest_mps or band.speed_mps for band in bands)],
            baseline=None,
            color=page.INK,
            label="least safe height",
        )
    axes.set(xlabel="speed at the failure (m/s)", ylabel="height (m)", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return drawing


def impacts_plot(groups: dict[str, list[Result]]) -> Figure:
    drawing, (axes,) = page.new_figure(5.4, 3.6)
    for (label, rows), style in zip(groups.items(), "oX", strict=True):
        down = came_down(rows)
        axes.plot(
            [row["spread_m"] for row in down],
            [row["impact_energy_j"] for row in down],
            style,
            label=label,
            alpha=0.7,
        )
    axes.set(xlabel="distance on the ground (m)", ylabel="impact energy (J)", xlim=0)
    energies_j = [row["impact_energy_j"] for rows in groups.values() for row in came_down(rows)]
    axes.set_ylim(0.5 * min([1.0, *energies_j]), 2.0 * max([10.0, *energies_j]))
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return drawing
