"""A campaign's files: flights.csv, statistics.json and report.html."""

import csv
import dataclasses
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from companion.analysis import page
from sitl.campaigns.bands import BAND_HEADER, band_table, by_band
from sitl.campaigns.files import ALONE, BASELINE
from sitl.campaigns.harm import Harm, compare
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
from spinhold.whole_files import write_together

REPORT = "report.html"
_BINS = 5
_CONDITIONS: dict[str, Callable[[Row], Any]] = {
    "thrust-to-weight ratio": lambda row: row.get("thrust_to_weight"),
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
    def harm(self) -> Harm | None:
        """If healthy flights were also flown with the companion off."""
        groups = self.by_variant
        return compare(groups.get(BASELINE, []), groups.get(ALONE, []))

    @property
    def faults(self) -> list[tuple[Row, str]]:
        """Each flight that went wrong, and how. Those that the companion harmed come first."""
        seeds = harm.harmed_seeds if (harm := self.harm) else []
        harmed, others = [], []
        for row in self.rows:
            if row["variant"] == BASELINE and row["seed"] in seeds:
                harmed.append((row, f"harmed, as it ends well with the companion off: {fault(row)}"))
            elif text := fault(row):
                others.append((row, text))
        return harmed + others


def write_results(result: CampaignResult, out: Path) -> None:
    names = [*dict.fromkeys(key for row in result.rows for key in row if key != "command"), "command"]
    writer = csv.writer(table := io.StringIO())
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in result.rows)
    statistics = json.dumps(_statistics(result), indent=2) + "\n"
    write_together(
        {
            out / "flights.csv": table.getvalue(),
            out / "statistics.json": statistics,
            out / REPORT: _report(result),
        }
    )


def _statistics(result: CampaignResult) -> dict[str, Any]:
    variants = {variant: dataclasses.asdict(figures) for variant, figures in result.statistics.items()}
    content: dict[str, Any] = {"version": 1, "campaign": result.name, "notes": result.notes}
    if harm := result.harm:
        content |= {
            "airborne_h": harm.airborne_h,
            "takeovers": harm.takeovers.count,
            "harmed": harm.harmed.count,
        }
        variants[BASELINE] |= dataclasses.asdict(harm)
    content["variants"] = variants
    for key, grouped in (("vehicles", by_vehicle), ("bands", by_band)):
        content[key] = {
            variant: {name: dataclasses.asdict(summarise(flown)) for name, flown in grouped(rows).items()}
            for variant, rows in result.by_variant.items()
        }
    content["went_wrong"] = [
        {"variant": row["variant"], "seed": row["seed"], "cause": text, "command": row["command"]}
        for row, text in result.faults
    ]
    return content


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
    if harm := result.harm:
        meaning = "A flight is harmed if it goes wrong, and its twin with the companion off ends well."
        parts.insert(
            1, page.section("Harm", page.table(["", ""], harm.describe().items()), page.note(meaning))
        )
    for variant, flown in result.by_variant.items():
        if table := band_table(flown):
            parts.append(page.section(f"By true thrust margin: {variant}", page.table(BAND_HEADER, table)))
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
