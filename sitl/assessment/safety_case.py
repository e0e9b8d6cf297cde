"""A whole assessment as a page that an owner can hand on, as JSON, and as lines for the console."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from companion.analysis import page
from companion.preflight.capacity import (
    capacity,
    hover_throttle,
    owners_terms,
    thrust_to_weight,
    with_payload,
)
from sitl.assessment import report
from sitl.assessment.claims import Claim
from sitl.assessment.evidence import came_down, failures_in, landings
from sitl.assessment.loads import HEIGHTS_M
from sitl.assessment.plots import impacts_plot
from sitl.assessment.premises import NO_CERTIFICATE, Premises
from sitl.assessment.records import KINDS, Record
from sitl.assessment.run import Assessment
from sitl.campaigns.batch import Result

_SAME_VEHICLE = {True: "yes", False: "NO", None: "it does not say"}
_ONLY_WATCHES = "This configuration only watches. It saves nothing until protection.mode is act."
_NOT_THE_PLAN = (
    "None of the plan could be simulated. The verdict is for 2-30 m and up to 8 m/s, and not for it."
)
_HOW_TO_RECORD = "what spinhold screen wrote", "what spinhold check --bench wrote", "the log of its flight"


@dataclass(frozen=True)
class SafetyCase:
    premises: Premises
    flown: Assessment
    records: list[Record]

    def lines(self) -> list[str]:
        found, table = self.flown.found, report.limits_table(self.flown.found)
        return [
            self.premises.subject(),
            report.headline(found),
            report.confidence(found),
            *self._remarks(),
            *(f"  {label}: {text}" for label, text in self._terms() + report.touchdowns(found)),
            *("".join(f"{cell:>19}" for cell in row) for row in table),
            f"With the autopilot alone, {landings(self.flown.alone)} land.",
            " ".join(self._harm()[:2]),
        ]

    def write(self, out: Path, forecast: list[page.Html], more: dict[str, object]) -> None:
        """`forecast` and `more` are a plan's, for the page and for the JSON."""
        flown, premises, remarks = self.flown, self.premises, self._remarks()
        html = page.page(
            f"Spinhold safety case: {premises.name}",
            page.paragraph(premises.subject()),
            report.banner(flown.found),
            page.section("What this is", page.paragraph(NO_CERTIFICATE)),
            page.section("Why, and what to do", page.bullets(remarks)) if remarks else "",
            page.section("What it can do", page.table(("figure", "value"), self._terms())),
            *forecast,
            report.limits(flown.found, flown.failures + flown.probes),
            self._loads(),
            self._with_and_without(),
            page.columns(page.section("Harm in healthy flight", page.bullets(self._harm())), self._records()),
            page.columns(
                page.section(
                    "The vehicle's numbers", page.table(("number", "value", "how sure"), premises.numbers())
                ),
                page.section("What else was assumed", page.bullets(premises.assumptions(flown.failures))),
            ),
            page.section("What is not covered", page.bullets(premises.not_covered())),
            report.crashes("Failures that did not land", flown.failures + flown.probes),
            report.crashes("Healthy missions that went wrong", flown.everyday.rows),
        )
        report.write_files(out, flown.found, flown.failures, self._data() | more, html)

    def _terms(self) -> list[tuple[str, str]]:
        config, payload_kg = self.premises.config, self.premises.payload_kg
        terms = owners_terms(config, self.flown.flown)
        if payload_kg:
            loaded = with_payload(config, payload_kg).vehicle
            figures = f"{thrust_to_weight(loaded):.2f} and {hover_throttle(loaded):.0%}"
            terms.insert(2, ("those two, with the payload", figures))
        return terms

    def _remarks(self) -> list[str]:
        rows = self.flown.failures
        early, broken = len(rows) - len(failures_in(rows)), sum("error" in row for row in rows)
        probed = landings(self.flown.probes)
        remarks = (
            _NOT_THE_PLAN * bool(self.premises.plan and not self.premises.flies_the_plan),
            self.flown.cause.text,
            f"At the least height that seemed enough, only {probed} landed." * (probed.count < probed.total),
            _ONLY_WATCHES * (self.premises.config.protection.mode == "watch"),
            f"Flights that were lost before any rotor failed, and are not counted: {early}." * bool(early),
            f"Flights that could not be flown, and count as not landing: {broken}." * bool(broken),
        )
        return list(filter(None, remarks))

    def _loads(self) -> page.Html:
        config, loads = self.premises.config, self.flown.loads
        rows = [
            (
                page.unbroken(f"{config.vehicle.mass_kg + kg:.2f} kg"),
                f"{thrust_to_weight(with_payload(config, kg).vehicle):.2f}",
                *(report.cell(loads.claim(kg, height_m)) for height_m in HEIGHTS_M),
            )
            for kg in loads.payloads_kg
        ]
        header = "mass", "thrust to weight", *(f"land from {height_m:g} m" for height_m in HEIGHTS_M)
        meaning = (
            "Brackets hold the bounds. These were flown on GPS, and Spinhold was not told of the load. "
            "A few flights show only the trend. A load is said to land only with enough of them to be sure."
        )
        return page.section("Over load and height", page.table(header, rows), page.note(meaning))

    def _groups(self) -> dict[str, list[Result]]:
        return {
            "with Spinhold": failures_in(self.flown.failures),
            "autopilot alone": failures_in(self.flown.alone),
        }

    def _with_and_without(self) -> page.Html:
        groups = self._groups()
        impacts = [_impacts(rows) for rows in groups.values()]
        rows = [
            ("land", *(report.cell(landings(each)) for each in groups.values())),
            ("impact energy, median", *(report.shown(each["median_energy_j"], "J") for each in impacts)),
            ("impact energy, worst", *(report.shown(each["worst_energy_j"], "J") for each in impacts)),
            ("footprint's radius", *(report.shown(each["radius_m"], "m") for each in impacts)),
            ("it holds at least", *(f"{int(100 * (each['holds'] or 0.0))} %" for each in impacts)),
        ]
        meaning = (
            "The autopilot met the first of the same failures. The energy includes the spin. The footprint "
            "is around the failure, and around where the policy leads."
        )
        return page.columns(
            page.section("With and without Spinhold", page.table(("", *groups), rows), page.note(meaning)),
            page.section("Each impact", page.figure(impacts_plot(groups), "Energy against distance")),
        )

    def _harm(self) -> list[str]:
        everyday = self.flown.everyday
        harmed, wrong = everyday.harmed, len(everyday.went_wrong)
        return [
            f"In {60.0 * everyday.airborne_h:.0f} minutes of healthy missions, Spinhold harmed {harmed}.",
            f"It took over in {everyday.taken_over}.",
            f"A mission counts as harmed if it ends well only without Spinhold. {wrong - harmed.count} "
            "were lost both with it and without it.",
            "They had knocks, gusts, shifting loads and sensor faults, about one a minute. So few missions "
            "cannot show a rare harm. Screening your own logs, and watch mode, can.",
        ]

    def _records(self) -> page.Html:
        lines = [
            f"{each.kind.capitalize()}: {each.result} Made with this vehicle's file: "
            f"{_SAME_VEHICLE[each.same_vehicle]}. From {each.source}."
            for each in self.records
        ]
        for kind, how in zip(KINDS, _HOW_TO_RECORD, strict=True):
            if not any(each.kind == kind for each in self.records):
                lines.append(f"{kind.capitalize()}: none on record. Give --records {how}.")
        return page.section("On record from the real vehicle", page.bullets(lines))

    def _data(self) -> dict[str, object]:
        flown, everyday = self.flown, self.flown.everyday
        others = (
            *flown.probes,
            *flown.as_filed,
            *flown.alone,
            *flown.loads.rows,
            *everyday.rows,
            *everyday.twins,
        )
        return self.premises.data() | {
            "capacity": asdict(capacity(self.premises.config)),
            "flown": flown.flown.model_dump(),
            "cause": asdict(flown.cause),
            "impacts": dict(zip(("with", "without"), map(_impacts, self._groups().values()), strict=True)),
            "alone": landings(flown.alone).data(),
            "everyday": {
                "airborne_h": everyday.airborne_h,
                "takeovers": everyday.taken_over.data(),
                "harmed": everyday.harmed.data(),
            },
            "records": [asdict(each) for each in self.records],
            "other_results": report.without_bulk(list(others)),
        }


def _impacts(rows: list[Result]) -> dict[str, float | None]:
    down = came_down(rows)
    energies_j = [row["impact_energy_j"] for row in down]
    return {
        "median_energy_j": float(np.median(energies_j)) if down else None,
        "worst_energy_j": max(energies_j, default=None),
        "radius_m": max((math.ceil(10.0 * row["spread_m"]) / 10.0 for row in down), default=None),
        "holds": Claim(len(down), len(down)).low(),
    }
