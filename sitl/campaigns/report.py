"""A campaign's files: flights.csv, statistics.json and report.html."""

import csv
import dataclasses
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from companion.analysis import page
from sitl.campaigns.files import BASELINE
from sitl.campaigns.statistics import (
    Row,
    Statistics,
    by_vehicle,
    delay_ms,
    describe,
    ended_well,
    fault,
    rate,
    summarise,
    vehicle_table,
)
from spinhold.rotations import Array

REPORT = "report.html"
_BINS = 5
_CONDITIONS: dict[str, Callable[[Row], Any]] = {
    "height, m": lambda row: row.get("altitude_m"),
    "speed, m/s": lambda row: row.get("speed_mps"),
    "wind, m/s": lambda row: row.get("wind.speed_mps"),
    "link delay each way, ms": lambda row: row.get("link.latency_ms"),
    "failure to takeover, ms": lambda row: delay_ms(row, "takeover_s"),
}


@dataclasses.dataclass(frozen=True)
class CampaignResult:
    name: str
    notes: list[str]
    rows: Sequence[Row]  # as in flights.csv

    @property
    def by_variant(self) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row["variant"], []).append(row)
        return groups

    @property
    def statistics(self) -> dict[str, Statistics]:
        return {variant: summarise(rows) for variant, rows in self.by_variant.items()}

    @property
    def faults(self) -> list[tuple[Row, str]]:
        return [(row, text) for row in self.rows if (text := fault(row))]


def write_results(result: CampaignResult, out: Path) -> None:
    names = [*dict.fromkeys(key for row in result.rows for key in row if key != "command"), "command"]
    with (out / "flights.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, names))
        writer.writerows([_cell(row.get(name)) for name in names] for row in result.rows)
    variants = {variant: dataclasses.asdict(figures) for variant, figures in result.statistics.items()}
    content = {"version": 1, "campaign": result.name, "notes": result.notes, "variants": variants}
    content["vehicles"] = {
        variant: {name: dataclasses.asdict(summarise(flown)) for name, flown in by_vehicle(rows).items()}
        for variant, rows in result.by_variant.items()
    }
    (out / "statistics.json").write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    (out / REPORT).write_text(_report(result), encoding="utf-8")


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return page.csv_text(value) if isinstance(value, str) else value


def _report(result: CampaignResult) -> str:
    statistics, faults = result.statistics, result.faults
    figures = [describe(variant) for variant in statistics.values()]
    has_faults = any(row["variant"] == BASELINE for row, _ in faults)
    parts = [
        page.verdict(
            f"Ended well: {statistics[BASELINE].ended_well}",
            " ".join(result.notes),
            "bad" if has_faults else "good",
        ),
        page.section(
            "Figures",
            page.table(
                ["", *statistics], ([label, *(each[label] for each in figures)] for label in figures[0])
            ),
            page.note("All in simulation. Brackets hold Wilson's 95 % interval."),
        ),
    ]
    for variant, flown in result.by_variant.items():
        if table := vehicle_table(flown):
            parts.append(
                page.section(
                    f"By vehicle: {variant}", page.table(["vehicle", "ended well", "the others"], table)
                )
            )
    if plots := [plot for label in _CONDITIONS if (plot := _plot(result, label))]:
        legend = "Each tick is a flight: at the top if it ended well. Points are rates, with 95 % intervals."
        parts.append(
            page.section("Outcome against conditions", page.note(legend), page.columns(*plots, least_px=340))
        )
    if faults:
        rows = ([row["variant"], row["seed"], text, row["command"]] for row, text in faults)
        parts.append(
            page.section("Failed flights", page.table(["variant", "seed", "cause", "repeat it"], rows))
        )
    return page.page(f"Spinhold campaign: {result.name}", *parts)


def _plot(result: CampaignResult, label: str) -> page.Html | None:
    """None for a condition that no flight has."""
    points = {
        variant: np.array(
            [(x, ended_well(row)) for row in rows if (x := _CONDITIONS[label](row)) is not None], float
        )
        for variant, rows in result.by_variant.items()
    }
    if not (values := [x for flights in points.values() for x, _ in flights]):
        return None
    edges = np.histogram_bin_edges(values, _BINS)
    drawing, (axes,) = page.new_figure(4.4, 3.2)
    for index, (variant, flights) in enumerate(points.items()):
        if len(flights):
            _draw_rates(axes, flights[:, 0], flights[:, 1].astype(bool), edges, variant, index)
    axes.set(xlabel=label, ylabel="ended well, %", yticks=range(0, 101, 25))
    if len(points) > 1:
        drawing.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    return page.figure(drawing, f"Outcome against {label}")


def _draw_rates(axes: Axes, x: Array, well: Array, edges: Array, variant: str, index: int) -> None:
    colour, margin = page.COLOURS[index % len(page.COLOURS)], 6 + 5 * index
    axes.plot(x, np.where(well, 100 + margin, -margin), "|", color=colour, markersize=5)
    bins = np.digitize(x, edges[1:-1])
    rates = [(x[bins == n].mean(), found) for n in range(_BINS) if (found := rate(well[bins == n].tolist()))]
    centres = [centre for centre, _ in rates]
    axes.plot(
        centres, [100 * each.count / each.total for _, each in rates], "o-", color=colour, label=variant
    )
    axes.vlines(
        centres, [100 * each.low for _, each in rates], [100 * each.high for _, each in rates], colour
    )
