"""What an assessment chooses to fly and concludes, with a rule in place of the simulator."""

import math
from dataclasses import replace

import pytest

from companion.config import CompanionConfig, GuidanceConfig
from sitl.assessment import flights
from sitl.assessment.budget import Budget
from sitl.assessment.conditions import Condition
from sitl.assessment.loads import Loads
from sitl.assessment.premises import Premises
from sitl.assessment.run import assess
from sitl.assessment.safety_case import SafetyCase
from spinhold.errors import InputError
from tests.sitl.assessment.made_up import row


@pytest.fixture
def assessed(vehicle, tmp_path, monkeypatch):
    """`lands(keys)` decides each failure, or gives its row. `spoils` picks healthy missions to crash."""

    def run(lands, uncertainty=None, conditions=(), budget=None, spoils=lambda trial: False):
        def fly(trial):
            keys = trial.scenario_keys()
            if trial.part == "everyday":
                outcome = "crashed" if spoils(trial) else "completed"
                return {"outcome": outcome, "takeover_s": None, "airborne_s": 120.0}
            if isinstance(verdict := lands(keys), dict):
                return verdict
            return row(keys["altitude_m"], keys["speed_mps"], keys.get("companion_on", True) and verdict)

        def on_cores(work, jobs, workers, wanted):
            for name, trial in jobs.items():
                run.flown.append(trial)
                yield name, fly(trial)
                if not wanted():
                    return

        monkeypatch.setattr("sitl.campaigns.batch._on_cores", on_cores)
        config = CompanionConfig(vehicle=vehicle.model_copy(update={"uncertainty": uncertainty or {}}))
        return assess(flights.Flyer(config, 1, 5.0, tmp_path), conditions, 0.0, budget or Budget())

    run.flown = []
    return run


AT_40_M = [Condition(40.0, 40.0, 5.0, 0.0)]
UNSURE = {"max_thrust_n": 0.1, "rotor_lag_s": 0.3, "yaw_damping_nms": 0.6}


def test_it_stops_when_it_is_sure_and_flies_the_least_height_before_it_names_it(assessed):
    result = assessed(lambda keys: keys["vehicle"]["mass_kg"] < 1.3, conditions=AT_40_M)
    assert (result.found.verdict, result.found.flights, result.cause.kind) == ("lands", 60, "none")
    assert {each["altitude_m"] for each in result.probes} == {3.0} == {result.flown.lowest_height_m}
    heavier_kg = min(kg for kg in result.loads.payloads_kg if kg > result.flown.payload_kg)
    assert 0.977 + result.flown.payload_kg < 1.3 <= 0.977 + heavier_kg
    assert result.loads.claim(result.flown.payload_kg).holds()


def test_a_least_height_that_crashes_is_not_named(assessed):
    result = assessed(lambda keys: keys["altitude_m"] > 4, conditions=AT_40_M)
    assert result.found.verdict == "lands" and result.flown.lowest_height_m == 40.0


def test_with_no_time_it_says_so_and_a_second_run_goes_on(assessed):
    hurried = assessed(lambda keys: True, budget=Budget(minutes=0.0))
    assert (hurried.found.verdict, hurried.cause.kind, hurried.flown.payload_kg) == (
        "unknown",
        "flights",
        None,
    )
    assert assessed(lambda keys: True).found.verdict == "lands"
    assert len({trial.name for trial in assessed.flown}) == len(assessed.flown)


@pytest.mark.parametrize(
    ("key", "lands"),
    [
        ("yaw_damping_nms", lambda value: value > 0.7 * 0.0036),
        ("rotor_lag_s", lambda value: abs(math.log(value / 0.03)) < 0.3),
    ],
)
def test_it_names_the_measurement_that_would_settle_it(assessed, key, lands):
    cause = assessed(lambda keys: lands(keys["vehicle"][key]), UNSURE, AT_40_M).cause
    assert (cause.kind, cause.measure) == ("knowledge", key) and "stronger motors" not in cause.text


@pytest.mark.parametrize("uncertainty", [UNSURE, {}])
def test_a_vehicle_that_cannot_land_is_not_sent_to_be_measured(assessed, uncertainty):
    result = assessed(lambda keys: False, uncertainty, AT_40_M)
    assert (result.found.verdict, result.cause.kind, result.cause.measure) == ("crashes", "vehicle", None)


def test_only_a_mission_that_its_twin_survives_is_harmed(assessed):
    def spoils(trial):
        return trial.seed % 10 == 0 or (trial.seed % 10 == 1 and trial.keys.get("companion_on", True))

    everyday = assessed(lambda keys: True, spoils=spoils).everyday
    assert (len(everyday.went_wrong), everyday.harmed.count, everyday.airborne_h) == (6, 3, 1.0)


def test_a_run_resumes_its_own_flights_and_no_others(vehicle, tmp_path, monkeypatch):
    def on_cores(work, jobs, workers, wanted):
        flown.extend(trial.seed for trial in jobs.values())
        yield from ((name, {"outcome": "landed"}) for name in jobs)

    monkeypatch.setattr("sitl.campaigns.batch._on_cores", on_cores)
    config, flown = CompanionConfig(vehicle=vehicle), []
    other = CompanionConfig(vehicle=vehicle, guidance=GuidanceConfig(descent_mps=1))
    for run_of in ((config, 1, 1, 15.0), (other, 1, 1, 15.0), (config, 1, 11, 5.0), (config, 2, 1, 15.0)):
        flights.fly_trials(*run_of, tmp_path)
    assert flown == [1, 1, 11, 2] and len(list(tmp_path.iterdir())) == 3


def test_a_payload_flies_but_the_companion_is_not_told(vehicle):
    config = CompanionConfig(vehicle=vehicle.model_copy(update={"uncertainty": {"rotor_lag_s": 0.1}}))
    keys = flights.Trial(config, 1, {}, payload_kg=0.5).scenario_keys()
    assert (keys["vehicle"]["mass_kg"], keys["companion"]["vehicle"]["mass_kg"]) == pytest.approx(
        (1.477, 0.977)
    )


def test_a_low_slow_stretch_does_not_keep_the_least_height_from_being_flown_fast(assessed):
    result = assessed(lambda keys: True, conditions=[Condition(25, 25, 8.0, 0.0), Condition(2, 2, 4.0, 0.0)])
    assert (result.flown.lowest_height_m, result.flown.up_to_mps) == (3.0, 8.0)


def test_the_load_that_the_verdict_is_for_counts_when_no_other_was_tried_enough(assessed):
    result = assessed(lambda keys: True, conditions=[Condition(40, 40, 5.0, 0.3)])
    flown = replace(result, loads=Loads([], None)).flown
    assert (flown.payload_kg, flown.payload_from_m) == (0.3, 3.0)


def test_flights_that_broke_are_flown_again(assessed):
    with pytest.raises(InputError, match="no flight could be flown: the worker died"):
        assessed(lambda keys: {"error": "the worker died"})
    assert assessed(lambda keys: True).found.verdict == "lands"


def test_a_vehicle_that_never_meets_its_failure_gets_a_report(assessed, vehicle, tmp_path):
    result = assessed(lambda keys: row(9, 1.0, False, failure_s=None), budget=Budget(flights=2))
    case = SafetyCase(Premises("mine", CompanionConfig(vehicle=vehicle), 5.0, 0.0, 1), result, [])
    case.write(tmp_path, [], {})
    assert (
        result.found.verdict == "unknown" and "are not counted: 2" in (tmp_path / "report.html").read_text()
    )
