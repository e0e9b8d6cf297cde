import numpy as np
import pytest

from companion.config import CompanionConfig
from sitl.assessment.claims import Claim
from sitl.assessment.conditions import Condition
from sitl.assessment.envelope import envelope
from sitl.assessment.evidence import Evidence, Point
from sitl.assessment.report import headline, limits_table
from sitl.assessment.run import LOOKS, STOPPING_CONFIDENCE, sure_of
from tests.sitl.assessment.made_up import row, rows


@pytest.fixture
def config(vehicle):
    return CompanionConfig(vehicle=vehicle)


def test_the_bounds_are_the_exact_ones():
    assert Claim(29, 29).low() == pytest.approx(0.05 ** (1 / 29)) and Claim(0, 10).high() == pytest.approx(
        0.2589, 1e-3
    )
    assert [Claim(*counts).holds() for counts in ((28, 28), (29, 29), (45, 46), (52, 70), (0, 0))] == [
        None,
        True,
        True,
        False,
        None,
    ]


def test_stopping_early_seldom_passes_a_vehicle_that_just_misses():
    def passes(landings, ends_at):
        looks = (Claim(landings[look - 1], look) for look in LOOKS if look < ends_at)
        sure = (claim for claim in looks if claim.holds(confidence=STOPPING_CONFIDENCE) is not None)
        return next(sure, Claim(landings[ends_at - 1], ends_at)).holds() is True

    rng = np.random.default_rng(0)
    runs = (rng.random((2000, 400)) < 0.895).cumsum(axis=1).tolist()
    assert np.mean([passes(run, rng.integers(30, 400)) for run in runs]) < 0.05


@pytest.mark.parametrize(
    ("flown", "verdict"), [(rows(), "lands"), (rows(40, 3.0), "descends"), (rows(40), "crashes")]
)
def test_the_verdict(config, flown, verdict):
    assert envelope(config, flown).verdict == verdict


@pytest.mark.parametrize("count", [1, 4, 28])
def test_a_few_landings_prove_nothing(config, count):
    found = envelope(config, [row(20, 4.0)] * count)
    assert found.verdict == "unknown" and "not known" in headline(found)
    assert limits_table(found)[1:] == [("4 m/s", "not known", "8.0 m", str(count), "20.0 m")]


def test_a_speed_at_which_nothing_flew_has_no_limits(config):
    slow, middle, fast = envelope(config, [row(20, 5.0)] * 60).bands
    assert (middle.least_safe_height_m, middle.fastest_mps) == (20.0, 5.0)
    assert [(each.least_safe_height_m, each.stopping_distance_m) for each in (slow, fast)] == [
        (None, None)
    ] * 2


def test_the_least_safe_height_clears_the_crashes_and_the_recoveries(config):
    assert envelope(config, rows()).at(5.0).least_safe_height_m == 6.0
    deep = [
        each | {"altitude_loss_m": min(6.0, each["altitude_m"] - 1)}
        for each in rows(0.0)
        if each["altitude_m"] > 7
    ]
    assert envelope(config, deep).at(5.0).least_safe_height_m == 9.0


def test_crashes_that_do_not_go_with_height_give_no_safe_height(config):
    rng = np.random.default_rng(1)
    flown = [row(rng.uniform(2, 27), 5.0, rng.random() < 0.8) for _ in range(90)] + [row(29.0, 5.0)] * 5
    assert envelope(config, flown).at(5.0).least_safe_height_m is None


def test_the_stopping_distance_covers_the_crashes(config):
    found = envelope(config, [row(20, 1.0)] * 58 + [row(20, 1.0, False, drift_m=7.9)])
    assert found.at(1.0).stopping_distance_m == 7.9 and found.within.low() > 0.95


def test_only_a_flight_that_met_its_failure_is_one(config):
    early = (
        row(20, 5.0, False, failure_s=None),
        row(20, 5.0, False, cause="hit; as the autopilot had lost control"),
    )
    found = envelope(
        config, [row(20, 5.0), *early, {"altitude_m": 20, "speed_mps": 5.0, "error": "it broke"}]
    )
    assert (found.landed, found.flights) == (1, 2)


@pytest.mark.parametrize(
    ("point", "lands"),
    [
        (Point(20, 5.0), True),
        (Point(10, 2.0), True),  # by the harder flights, and a few of its own
        (Point(21, 5.0), None),
        (Point(120, 5.0), None),
        (Point(9, 2.0), None),
        (Point(20, 5.5), None),
        (Point(20, 5.0, 0.5), None),
    ],
)
def test_nothing_beyond_what_was_flown_is_safe(point, lands):
    assert Evidence([row(20, 5.0)] * 60 + [row(10, 2.0)] * 3).judge(point)[0] is lands


def test_easier_flights_never_speak_for_harder_ones():
    evidence = Evidence([row(10, 2.0)] * 60 + [row(40, 2.0), row(10, 8.0), row(10, 2.0, payload_kg=1.0)])
    assert [evidence.judge(point)[0] for point in (Point(40, 2.0), Point(10, 8.0), Point(10, 2.0, 1.0))] == [
        None
    ] * 3


def test_it_goes_on_until_each_condition_is_decided():
    low, high = Condition(10, 10, 5.0, 0.0), Condition(40, 40, 5.0, 0.0)
    flown = [row(10, 5.0), row(40, 5.0)] * 50
    assert [sure_of([low])(flown[:count]) for count in (59, 60)] == [False, True]
    assert [sure_of([low, high])(flown[:count]) for count in (60, 99, 100)] == [False, False, True]


def test_with_no_plan_it_goes_on_until_a_height_is_safe_or_none_can_be():
    low_crashes, all_crash = (
        [row(3, 8.0, False), row(20, 8.0), row(3, 8.0, False)] * 40,
        [row(20, 8.0, False)] * 60,
    )
    assert [sure_of([])(flown) for flown in (low_crashes[:60], low_crashes, all_crash)] == [False, True, True]


@pytest.mark.parametrize(("landings", "crashes"), [(0, 1), (9, 3), (4, 2)])
def test_landings_from_higher_up_do_not_outvote_a_places_own_crashes(landings, crashes):
    evidence = Evidence([row(50, 5.0)] * 150 + [row(10, 5.0)] * landings + [row(10, 5.0, False)] * crashes)
    assert evidence.judge(Point(10, 5.0))[0] is None and evidence.least_safe_height_m(5.0) == 50.0


@pytest.mark.parametrize("bad", [(100, 8.0), (10, 2.0)], ids=["higher", "slower"])
def test_no_height_is_named_whose_range_holds_a_place_that_crashes(config, bad):
    found = envelope(config, [row(10, 8.0)] * 300 + [row(*bad), row(*bad, False)] * 10)
    assert found.protected is None
