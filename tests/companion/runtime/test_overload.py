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


def test_one_long_stall_costs_only_a_few_samples():
    assert sum(skips([0.5] + [0.0005] * 100)) == 4


def swamped(costs_s):
    overload, found = Overload(), []
    for cost_s in costs_s:
        overload.note_cost(0.0 if overload.skips_sample() else cost_s)
        found.append(overload.is_swamped)
    return found


def test_it_is_swamped_only_by_a_lasting_backlog_and_until_it_keeps_up_again():
    assert not any(swamped(([0.5] + [0.003] * 100) * 5))
    found = swamped([0.02] * 100 + [0.005] * 500 + [0.001] * 300)
    assert not any(found[:50]) and all(found[75:800]) and not found[-1]
