import pytest

from companion.runtime.overload import Overload


def skips(costs_s):
    overload, skipped = Overload(), []
    for cost_s in costs_s:
        skipped.append(overload.skips_sample())
        overload.note_cost(0.0 if skipped[-1] else cost_s)
    return skipped


@pytest.mark.parametrize(("cost_s", "share"), [(0.0039, 0.0), (0.005, 0.2), (0.008, 0.5), (0.02, 0.5)])
def test_it_leaves_out_just_enough_samples_and_never_more_than_half(cost_s, share):
    assert sum(skips([cost_s] * 1000)) == pytest.approx(1000 * share, abs=2 if share else 0)


def test_of_one_long_stall_it_makes_up_for_a_tenth_of_a_second():
    assert sum(skips([0.5] + [0.0005] * 100)) == 13


def swamped(costs_s):
    overload, found = Overload(), []
    for cost_s in costs_s:
        overload.note_cost(0.0 if overload.skips_sample() and overload.is_swamped else cost_s)
        found.append(overload.is_swamped)
    return found


def test_stalls_do_not_swamp_it():
    assert not any(swamped(([0.5] + [0.003] * 150) * 5))


def test_too_much_work_swamps_it_for_as_long_as_that_lasts():
    found = swamped([0.006] * 1000 + [0.003] * 300)
    assert not any(found[:20]) and all(found[40:1000]) and not found[-1]
