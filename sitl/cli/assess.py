"""`spinhold-sitl assess`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from sitl.cli.options import Scheduler, Workers
from spinhold.errors import InputError
from spinhold.folder_lock import locked

_RISK_FILES = ("risk.geojson", "risk.kml")
_FILES = ("report.html", "assessment.json", *_RISK_FILES)
_MINUTES = 4.0


def assess(
    config: Annotated[Path, typer.Option(help="The companion's configuration.")],
    out: Annotated[Path, typer.Option(help="The results' folder. Give it again to add flights.")],
    plan: Annotated[Path | None, typer.Option(help="A mission, to fly at its heights and speeds.")] = None,
    flights: Annotated[
        int | None,
        typer.Option(min=1, max=10_000, help="Fly just so many failures, and not until it is sure."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first flight's seed.")] = 1000,
    wind_mps: Annotated[float, typer.Option(min=0, max=20, help="The strongest wind to fly in.")] = 5.0,
    endurance_min: Annotated[float, typer.Option(min=1, help="How long it hovers on a full battery.")] = 20.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    minutes: Annotated[
        float | None,
        typer.Option(min=0, help=f"How long it may fly; {_MINUTES:g} unless --flights is given."),
    ] = None,
    payload_kg: Annotated[float, typer.Option(min=0, help="What it carries beyond its file's mass.")] = 0.0,
    cruise_mps: Annotated[
        float, typer.Option(min=0.5, max=20, help="The board's MPC_XY_CRUISE, for a plan that sets no speed.")
    ] = 5.0,
    name: Annotated[str | None, typer.Option(help="The vehicle's name in the report.")] = None,
    records: Annotated[
        list[Path] | None,
        typer.Option(
            help="A screen.json, a bench.json, a drill's log, or a folder of them. Repeat it for more."
        ),
    ] = None,
) -> None:
    """Fly your vehicle through rotor failures, and write a safety case."""
    from companion.analysis.out_folder import claim
    from companion.analysis.page import Html
    from companion.cli.options import say
    from companion.config.files import load_config
    from companion.preflight.capacity import capacity, with_payload
    from companion.preflight.plausibility import slips
    from companion.runtime.startup import prepare_process
    from mavlink_bridge.plans.plan_file import read_plan
    from sitl.assessment import run
    from sitl.assessment.budget import Budget
    from sitl.assessment.conditions import charge_left, conditions_of
    from sitl.assessment.flights import Flyer
    from sitl.assessment.forecast import forecast
    from sitl.assessment.premises import NO_CERTIFICATE, Premises, vehicle_name
    from sitl.assessment.records import read_records
    from sitl.assessment.risk_files import describe, write_risk
    from sitl.assessment.safety_case import SafetyCase
    from sitl.assessment.stretches import cut

    numbers = {"wind-mps": wind_mps, "endurance-min": endurance_min, "minutes": minutes}
    for option, value in (numbers | {"payload-kg": payload_kg, "cruise-mps": cruise_mps}).items():
        if not math.isfinite(value or 0.0):
            raise InputError(f"--{option}: should be a number, not {value}")
    loaded, mission = load_config(config), read_plan(plan) if plan else None
    if wrong := slips(loaded):
        raise InputError(f"{config}: {wrong[0].text}. {wrong[0].fix}")
    if payload_kg and capacity(with_payload(loaded, payload_kg)).thrust_to_weight <= 1.0:
        raise InputError(f"--payload-kg: it could not take off with {payload_kg:g} kg")
    on_record = read_records(records or [], loaded, config, lambda line: say([f"warning: {line}"], err=True))
    stretches = list(cut(mission, cruise_mps, payload_kg)) if mission else []
    charge = charge_left(stretches, 60.0 * endurance_min, loaded.guidance.battery_reserve)
    conditions = conditions_of(point for stretch in stretches for point in stretch.ends)
    name = name or vehicle_name(config)
    premises = Premises(name, loaded, wind_mps, payload_kg, seed, plan, bool(conditions), charge)
    with locked(out):
        claim(out, _FILES)
        prepare_process(loaded)  # the first time it compiles, which is not to spend the budget
        budget = Budget((math.inf if flights else _MINUTES) if minutes is None else minutes, flights)
        flown = run.assess(
            Flyer(loaded, seed, wind_mps, out, workers, scheduler, charge), conditions, payload_kg, budget
        )
        case = SafetyCase(premises, flown, on_record)
        say(case.lines())
        parts: list[Html] = []
        more: dict[str, object] = {}
        if mission and plan:
            outlook = forecast(loaded, flown.found, mission, 60.0 * endurance_min, cruise_mps, payload_kg)
            parts, more = write_risk(out, outlook, plan.name)
            say(describe(outlook))
        elif (out / _RISK_FILES[0]).exists():
            say(
                [f"{' and '.join(_RISK_FILES)} are of an earlier run with a plan, and are left as they were."]
            )
        case.write(out, parts, more)
    say([NO_CERTIFICATE, str(out / "report.html")])
