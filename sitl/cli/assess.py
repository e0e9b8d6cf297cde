"""`spinhold-sitl assess`."""

from pathlib import Path
from typing import Annotated

import typer

from sitl.cli.options import Scheduler, Workers
from spinhold.errors import InputError
from spinhold.folder_lock import locked

_RISK_FILES = ("risk.geojson", "risk.kml")
_FILES = ("report.html", "assessment.json", *_RISK_FILES)


def assess(
    config: Annotated[Path, typer.Option(help="The companion's configuration.")],
    out: Annotated[
        Path, typer.Option(help="The results' folder. Give it again to resume, or with another plan.")
    ],
    plan: Annotated[Path | None, typer.Option(help="A mission file to forecast.")] = None,
    flights: Annotated[int, typer.Option(min=1, max=10_000, help="More give surer limits.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The first flight's seed.")] = 1000,
    wind_mps: Annotated[float, typer.Option(min=0, max=20, help="The strongest wind to fly in.")] = 5.0,
    endurance_min: Annotated[float, typer.Option(min=1, help="How long it hovers on a full battery.")] = 20.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly your vehicle through random rotor failures, and give a verdict."""
    from companion.analysis.out_folder import claim
    from companion.analysis.page import Html
    from companion.cli.options import say
    from companion.config.files import load_config
    from companion.preflight.plausibility import slips
    from mavlink_bridge.plans.plan_file import read_plan
    from sitl.assessment import report
    from sitl.assessment.envelope import envelope
    from sitl.assessment.flights import fly_trials
    from sitl.assessment.forecast import forecast
    from sitl.assessment.risk_files import describe, write_risk

    loaded, mission = load_config(config), read_plan(plan) if plan else None
    if wrong := slips(loaded):
        raise InputError(f"{config}: {wrong[0].text}. {wrong[0].fix}")
    with locked(out):
        claim(out, _FILES)
        rows = fly_trials(loaded, flights, seed, wind_mps, out, workers, scheduler)
        if all("error" in row for row in rows):
            raise InputError(f"{config}: no flight could be flown: {rows[0]['error']}")
        found = envelope(loaded, rows)
        say([report.headline(found), *(f"  {label}: {text}" for label, text in report.figures(found))])
        say("".join(f"{cell:>20}" for cell in row) for row in [report.BAND_HEADER, *report.band_rows(found)])
        parts: list[Html] = []
        more: dict[str, object] = {}
        if mission and plan:
            outlook = forecast(loaded, found, mission, 60.0 * endurance_min)
            parts, more = write_risk(out, outlook, plan.name)
            say(describe(outlook))
        report.write_assessment(out, found, rows, parts, more)
        for name in () if mission else _RISK_FILES:  # of another plan
            (out / name).unlink(missing_ok=True)
    say([str(out / "report.html")])
