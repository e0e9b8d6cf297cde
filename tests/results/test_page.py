"""The page says what was measured, and nothing else."""

import pytest

from results import figures, page
from results.command import MEASURED
from results.experiment import ROOT
from results.experiments.catalogue import EXPERIMENTS
from results.store import Measured, NotMeasuredError, Store
from results.tables import failures, harm, method, owners_tools
from sitl.campaigns.files import PlannedFlight


def stored(folder, code="one", **experiments):
    store = Store(folder)
    for name, rows in experiments.items():
        store.write(
            name.replace("_", "-"), Measured(code, "", len(rows), {str(n): row for n, row in enumerate(rows)})
        )
    return store


def mission(seed, outcome="completed", takeover_s=None):
    ended = {"outcome": outcome, "takeover_s": takeover_s, "handed_back_s": None}
    return {"seed": seed, "task": "tour", "airborne_s": 3600.0, **ended}


def test_the_committed_pages_are_what_the_stored_rows_give():
    for path, text in page.texts(Store(MEASURED), ROOT).items():
        assert path.read_text() == text, "edit results/template.md, and run `make results ARGS=--no-fly`"


def test_with_nothing_measured_no_block_has_a_figure(tmp_path):
    text = page.texts(Store(tmp_path), ROOT)[ROOT / "docs/results.md"]
    assert "%)" not in text and "n=" not in text and "{{" not in text and "has not been run" in text


def test_a_marked_figure_of_another_page_comes_from_its_rows(tmp_path):
    rows = [{"log": "a", "judged_s": 12.2, "takeovers": 3, "closest": 1.0}]
    text = page.texts(stored(tmp_path, real_upright=rows), ROOT)[ROOT / "docs/logs.md"]
    assert "| 12 s |\n| takeovers | 3 |" in text and "`real-spins`, which has not been run" in text


def test_the_first_flight_of_each_experiment_is_a_valid_scenario():
    store, flights = Store(MEASURED), []
    for each in EXPERIMENTS.values():
        if not each.follows and each.name != "example-law":  # which needs its package
            flights += [job for job in list(each.jobs(store).values())[:1] if isinstance(job, PlannedFlight)]
    assert len([flight.load() for flight in flights]) > 30


def test_figures_carry_their_size_and_interval():
    assert figures.share([True] * 223 + [False] * 37) == "223 of 260 (81-90 %)"
    assert figures.share([False] * 535) == "0 of 535 (0-1 %)"
    assert (
        figures.median([*range(1, 101), None], "m", worst=True) == "50.5 m (40.0 to 61.0, worst 100.0; n=100)"
    )
    assert figures.median([3.0, 1.0, 2.0]) == "2.0 (1.0 to 3.0; n=3)"
    assert figures.median([3.0], "s") == "3.0 s (n=1)"
    assert figures.mean([0.0, 2.0] * 50) == "1.00 (0.80 to 1.20; n=100)"


def test_a_flight_is_harmed_only_if_its_twin_ends_well(tmp_path):
    flown = [mission(0), *(mission(n, "crashed", 9.0) for n in (1, 2, 3)), mission(4, "landed", 9.0)]
    twins = [mission(1), *(mission(n, "crashed") for n in (2, 3, 4))]
    found = harm.Pairs.of(stored(tmp_path, everyday=flown, everyday_alone=twins), "everyday").figures()
    counts = [found[key][:6] for key in ("harmed", "saved", "lost both with it and without it", "taken over")]
    assert counts == ["1 of 5", "1 of 5", "2 of 5", "4 of 5"] and found["takeovers in 10 hours"].startswith(
        "8.0 "
    )


def test_no_harm_is_claimed_while_a_crashed_flight_lacks_its_twin(tmp_path):
    store = stored(tmp_path, everyday=[mission(0), mission(1, "crashed")], everyday_alone=[])
    with pytest.raises(NotMeasuredError):
        harm.Pairs.of(store, "everyday")


def test_only_a_crash_that_no_commands_could_avoid_is_excused(tmp_path):
    def failure(seed, outcome, lost_m):
        return {
            "seed": seed,
            "outcome": outcome,
            "altitude_loss_m": lost_m,
            "failure_s": 9.0,
            "true_margin": 1.5,
        }

    def bound(seed, lost_m, speed_mps):
        return {"seed": seed, "least_altitude_loss_m": lost_m, "least_touchdown_speed_mps": speed_mps}

    fleet = [failure(0, "landed", 0.5), *(failure(n, "crashed", 5.0) for n in (1, 2, 3))]
    bounds = [bound(1, 5.0, 3.0), bound(2, 4.0, 0.0), bound(3, None, None)]
    text = failures.fleet_beside_bound(stored(tmp_path, fleet=fleet, fleet_bound=bounds))
    assert "| land | 1 of 3 " in text and "of the bound | 2 of 3 " in text


def test_a_flight_that_a_false_alarm_ended_before_its_failure_is_not_left_out(tmp_path):
    real = {"seed": 0, "failure_s": 9.0, "failed_motor": 3, "detected_motor": 3}
    real |= {"detected_s": 9.03, "takeover_s": 9.03}
    false = real | {"seed": 1, "failure_s": None, "failed_motor": None}
    text = failures.detection(stored(tmp_path, ordinary=[real], fleet=[false]))
    assert "right motor in 1 of 1 " in text and "had failed in 1 of 2 " in text


def test_a_mission_is_held_to_its_own_stretch():
    squares = [[[(x, 0), (x + 1, 0), (x + 1, 1), (x, 1), (x, 0)]] for x in (0, 5)]
    ends = (0, "landed", 0.5), (0, "crashed", 5.5), (1, "crashed", 5.5), (None, "crashed", 9.0)
    missions = [{"stretch": n, "outcome": outcome, "rest": (x, 0.5)} for n, outcome, x in ends]
    lands, inside = owners_tools.check({"safe": [True, False], "footprints": squares}, missions)
    assert (lands[:6], inside[:6]) == ("1 of 2", "2 of 3")


def test_the_page_names_what_is_short_or_from_other_code(tmp_path):
    store = stored(tmp_path, **{name: [{"seed": 1}] for name in EXPERIMENTS})
    assert method.gaps(store) == "All of it was measured on one state of the code."
    store.write("wind", Measured("two", "", 1, {"1": {"seed": 1}}))
    store.write("fleet", Measured("one", "", 2, {"1": {"seed": 1}}))
    assert "full size:** `fleet`." in method.gaps(store) and "the rest:** `wind`." in method.gaps(store)
