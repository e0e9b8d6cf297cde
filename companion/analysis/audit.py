"""What a log says of the estimator: how each source has agreed with it, and its resets."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from companion.analysis.charts import Line
from companion.analysis.page import COLOURS
from companion.analysis.thinned import Thinned
from companion.results import Aid, Innovation, Reset, Uncertainty

KINDS = Innovation, Reset, Uncertainty
HEADINGS = "source", "measurements", "not fused", "innovation, RMS", "in standard deviations, RMS", "resets"
_MOST_SHOWN, _POINTS = 10.0, 1000  # standard deviations; of one source
_UNITS = {Aid.GRAVITY: "m/s²", Aid.DRAG: "m/s²"}
_UNITS |= dict.fromkeys((Aid.AUTOPILOT, Aid.VISION_HEADING, Aid.VISION_TILT), "rad")
_UNITS |= dict.fromkeys((Aid.REST, Aid.GPS_VELOCITY), "m/s")
_PLOTS = {
    "height": (Aid.RANGE, Aid.BAROMETER),
    "place": (Aid.VISION, Aid.VISION_HEADING, Aid.GPS_POSITION, Aid.GPS_VELOCITY),
    "attitude": (Aid.DRAG, Aid.GRAVITY, Aid.AUTOPILOT, Aid.VISION_TILT),
}


class EstimatorAudit:
    def __init__(self) -> None:
        self._points: dict[tuple[Aid, bool], Thinned[tuple[float, float]]] = defaultdict(
            lambda: Thinned(_POINTS)
        )
        self._counts: Counter[tuple[Aid, bool]] = Counter()  # by whether they were fused
        self._squares: dict[Aid, list[float]] = defaultdict(
            lambda: [0.0, 0.0]
        )  # of fused ones: plain, scaled
        self._resets: Counter[Aid] = Counter()
        self._reset_points: Thinned[tuple[float, float]] = Thinned(_POINTS)
        self._sigmas: Thinned[tuple[float, ...]] = Thinned(_POINTS)

    def add(self, item: object) -> None:
        if isinstance(item, Innovation):
            self._add_innovation(item)
        elif isinstance(item, Reset):
            self._resets[item.source] += 1
            self._reset_points.add((item.t_s, math.hypot(*item.position_m.tolist(), item.height_m)))
        elif isinstance(item, Uncertainty) and item.motion.shape == (9, 9):
            variances = item.motion.diagonal()
            sums = variances[:2].sum(), variances[3:6].sum(), item.height_m2
            self._sigmas.add((item.t_s, *np.sqrt(np.abs(sums)).tolist()))

    def rows(self) -> Iterator[tuple[str, ...]]:
        """Under `HEADINGS`. The two RMS figures are of the measurements that were fused."""
        for aid in sorted({aid for aid, _ in self._counts}):
            fused, refused = self._counts[aid, True], self._counts[aid, False]
            plain, scaled = (math.sqrt(total / fused) if fused else math.nan for total in self._squares[aid])
            sizes = (f"{plain:.3f} {_UNITS.get(aid, 'm')}", f"{scaled:.2f}") if fused else ("-", "-")
            yield aid.text, str(fused + refused), str(refused), *sizes, str(self._resets[aid])

    def plots(self) -> dict[str, list[Line]]:
        plots = {}
        for name, aids in _PLOTS.items():
            lines = [_dots(self._points[aid, True].items, aid.text, COLOURS[n]) for n, aid in enumerate(aids)]
            refused = [point for aid in aids for point in self._points[aid, False].items]
            plots[f"innovations of {name} (standard deviations)"] = [
                *lines,
                _dots(refused, "not fused", "#b3261e"),
            ]
        t_s, tilt_rad, velocity_mps, height_m = np.reshape(self._sigmas.items, (-1, 4)).T
        plots["the estimate's standard deviations"] = [
            Line(t_s, np.degrees(tilt_rad), "tilt (°)", COLOURS[0]),
            Line(t_s, velocity_mps, "velocity (m/s)", COLOURS[1]),
            Line(t_s, height_m, "height (m)", COLOURS[2]),
        ]
        return plots | {"resets (m)": [_dots(self._reset_points.items, "step", COLOURS[0])]}

    def _add_innovation(self, item: Innovation) -> None:
        pairs = [
            pair for pair in zip(item.values.tolist(), item.variances.tolist(), strict=True) if pair[1] > 0.0
        ]
        plain = sum(value * value for value, _ in pairs) / max(len(pairs), 1)
        scaled = sum(value * value / variance for value, variance in pairs) / max(len(pairs), 1)
        self._counts[item.source, item.fused] += 1
        self._points[item.source, item.fused].add((item.t_s, min(math.sqrt(scaled), _MOST_SHOWN)))
        if item.fused:
            self._squares[item.source][0] += plain
            self._squares[item.source][1] += scaled


def _dots(points: list[tuple[float, float]], label: str, colour: str) -> Line:
    times_s, values = np.reshape(sorted(points), (-1, 2)).T
    return Line(times_s, values, label, colour, True)
