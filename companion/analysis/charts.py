"""Plots over time that zoom together.

The page's one script draws them, from data that is only numbers and colours.
"""

import html
import json
import math
from typing import NamedTuple

import numpy as np

from companion.analysis.page import SCRIPT, Html
from spinhold.rotations import Array


class Line(NamedTuple):
    times_s: Array
    values: Array
    label: str
    colour: str
    dots: bool = False


def charts(
    plots: dict[str, list[Line]], failure_s: float | None, spans_s: list[tuple[float, float]]
) -> Html | None:
    """It opens on the seconds around the failure, which is marked in red, as the spans are."""
    plots = {
        name: [line for line in lines if np.isfinite(line.values).any()] for name, lines in plots.items()
    }
    if not (plots := {name: lines for name, lines in plots.items() if lines}):
        return None
    times_s = np.concatenate([line.times_s for lines in plots.values() for line in lines])
    whole = [float(np.nanmin(times_s)), float(np.nanmax(times_s)) + 0.05]
    data = {
        "whole": whole,
        "first_view": whole if failure_s is None else [failure_s - 1.0, failure_s + 3.0],
        "marks": spans_s + ([] if failure_s is None else [(failure_s, failure_s)]),
        "plots": [
            [
                {
                    "t": _numbers(line.times_s),
                    "y": _numbers(line.values),
                    "colour": line.colour,
                    "dots": line.dots,
                }
                for line in lines
            ]
            for lines in plots.values()
        ],
    }
    labels = ["zoom in", "zoom out", "whole flight"] + ["the failure"] * (failure_s is not None)
    parts = [f"<button>{label}</button> " for label in labels]
    for name, lines in plots.items():
        legend = "".join(
            f' <span style="color:{line.colour}">■ {html.escape(line.label)}</span>' for line in lines
        )
        parts.append(f"<div><small><b>{html.escape(name)}</b>{legend}</small><canvas></canvas></div>")
    packed = json.dumps(data, separators=(",", ":"))
    return Html(f"<div id=\"charts\" data-json='{packed}'>{''.join(parts)}</div><script>{SCRIPT}</script>")


def _numbers(values: Array) -> list[float | None]:
    return [round(value, 3) if math.isfinite(value) else None for value in values.tolist()]
