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


def dropped(costs_s):
    """As the step does it. Then the backlog at each sample."""
    overload, drops, backlogs_s = Overload(), [], []
    for cost_s in costs_s:
        drops.append(overload.skips_sample() and overload.is_swamped)
        backlogs_s.append(overload.backlog_s)
        overload.note_cost(0.0 if drops[-1] else cost_s)
    return drops, backlogs_s


def test_stalls_cost_no_sample():
    assert not any(dropped(([0.5] + [0.003] * 150) * 5)[0])


def test_too_much_work_costs_just_enough_samples_for_as_long_as_it_lasts():
    drops, backlogs_s = dropped([0.006] * 1100 + [0.003] * 300)
    assert sum(drops[200:1100]) == pytest.approx(300, abs=2) and not any(drops[1110:])
    assert max(backlogs_s[200:]) < 0.012
