"""The two files of `spinhold screen`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from companion.analysis import page
from companion.analysis.screen import Screened
from companion.model.vehicle import Vehicle
from companion.preflight.records import vehicle_digest
from spinhold.whole_files import write_together

FILES = ("screen.json", "report.html")
_VERSION = 1
_MOST_PLOTS = 24


def headline(logs: Sequence[Screened]) -> str:
    judged = [log for log in logs if not log.skipped]
    if not judged:
        return "No log could be judged"
    count, minutes = sum(len(log.takeovers) for log in judged), sum(log.judged_s for log in judged) / 60
    flown = f"{minutes / 60:.1f} hours" if minutes >= 60 else f"{minutes:.1f} minutes"
    takeovers = f"{count or 'No'} takeover{'s' * (count > 1)}"
    return f"{takeovers} in {flown} aloft, from {len(judged)} of {len(logs)} logs"


def outcome(log: Screened) -> str:
    if log.skipped:
        return f"not judged: {log.skipped}"
    takeovers = ", ".join(f"motor {each.motor} at {each.at_s:.2f} s" for each in log.takeovers)
    return f"would take over: {takeovers}" if takeovers else f"no takeover; closest {log.closest:.2f}"


def write_screening(logs: Sequence[Screened], out: Path, vehicle: Vehicle | None = None) -> None:
    entries = [{key: value for key, value in asdict(log).items() if key != "trace"} for log in logs]
    content: dict[str, object] = {
        "version": _VERSION,
        "judged_s": sum(log.judged_s for log in logs),
        "logs": entries,
    }
    content |= {"vehicle": vehicle_digest(vehicle)} if vehicle else {}
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    write_together({out / FILES[0]: text, out / FILES[1]: _report(logs)})


def _report(logs: Sequence[Screened]) -> str:
    judged = sorted((log for log in logs if not log.skipped), key=lambda log: -(log.closest or 0.0))
    skipped = [log for log in logs if log.skipped]
    tone: page.Tone = "bad" if any(log.takeovers for log in logs) else "neutral" if skipped else "good"
    advice = (
        "If no rotor failed in a flight with a takeover, acting would have put a healthy vehicle into a spin."
    )
    parts = [page.verdict(headline(logs), advice, tone)]
    if skipped:
        rows = ([log.file, log.skipped] for log in skipped)
        parts.append(
            page.section("Not judged, and so not known to be clean", page.table(["log", "why"], rows))
        )
    if judged:
        table = ([log.file, f"{log.judged_s:.0f} of {log.aloft_s:.0f} s", outcome(log)] for log in judged)
        parts.append(
            page.section("Judged, the closest first", page.table(["log", "judged", "result"], table))
        )
        legend = f"At 1 it takes over. A gap was not judged. Up to {_MOST_PLOTS} logs are shown."
        plots = page.columns(*map(_plot, judged[:_MOST_PLOTS]), least_px=340)
        parts.append(page.section("How near it came", page.note(legend), plots))
    if problems := [f"{log.file}: {line}" for log in logs for line in log.problems]:
        parts.append(page.section("Problems in the data", page.bullets(problems)))
    return page.page("Spinhold screening", *parts)


def _plot(log: Screened) -> page.Html:
    drawing, (axes,) = page.new_figure(5.0, 2.2)
    axes.plot(*np.array(log.trace).T, linewidth=1.0)
    axes.axhline(1.0, color=page.COLOURS[1], linewidth=0.8)
    axes.plot([each.at_s for each in log.takeovers], [1.0] * len(log.takeovers), "o", color=page.COLOURS[1])
    axes.set(xlabel="the log's time, s", ylim=(-0.03, 1.08))
    return page.figure(drawing, "Nearness to a takeover", log.file)
