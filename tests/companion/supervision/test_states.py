import re
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from companion.events import Event, Kind
from companion.results import Phase
from companion.supervision.states import (
    TIME_LIMITS_S,
    TRANSITIONS,
    Goal,
    Intent,
    Machine,
    Reason,
    State,
    Trigger,
)

PAGE = (Path(__file__).parents[3] / "docs/architecture.md").read_text()
FROM_ANYWHERE = {
    Trigger.FAILURE: State.RECOVERING,
    Trigger.BROKEN: State.LANDING,
    Trigger.KILL: State.KILLED,
    Trigger.DISARMED: State.STANDBY,
}


def test_the_drawing_in_the_manual_is_the_table_in_the_code():
    drawn = {state: {} for state in State}
    for start, end, triggers in re.findall(r"^\s+(\w+) --> (\w+): (.+)$", PAGE, re.MULTILINE):
        drawn[State[start]] |= {Trigger[name.upper()]: State[end] for name in triggers.split(", ")}
    for state in set(State) - {State.STANDBY, State.FAILING, State.LANDED, State.KILLED}:
        drawn[state] |= FROM_ANYWHERE  # the page says so in words
    assert drawn == TRANSITIONS
    limits = re.findall(r"^\| `([A-Z_]+)` \|[^|]*\| ([\d.]+) s", PAGE, re.MULTILINE)
    assert {State[name]: float(limit) for name, limit in limits} == TIME_LIMITS_S


def test_every_state_that_waits_has_a_time_limit_and_somewhere_to_go_then():
    waiting = set(State) - {State.STANDBY}
    assert (
        set(TIME_LIMITS_S) == waiting == {state for state in State if Trigger.TIMEOUT in TRANSITIONS[state]}
    )


@settings(max_examples=300)
@given(
    st.booleans(),
    st.lists(
        st.tuples(
            st.sampled_from([item for item in Trigger if item is not Trigger.DISARMED]), st.floats(0, 8)
        )
    ),
)
def test_whatever_happens_a_takeover_ends_landed_handed_back_or_killed(drill, happenings):
    machine, t_s = Machine(), 0.0
    for trigger in [Trigger.DRILL] if drill else [Trigger.FAILURE, Trigger.TAKEOVER]:
        assert machine.fire(trigger, t_s)
    for trigger, wait_s in happenings:
        before, t_s = machine.state, t_s + wait_s
        machine.expire(t_s) or machine.fire(trigger, t_s)
        if machine.phase is Phase.STANDBY:
            assert (before, trigger) == (State.STOPPING_SPIN, Trigger.CALM)
            return
        assert before not in (State.LANDED, State.KILLED) or machine.state is before
    for _ in State:  # from here on nothing happens at all
        assert machine.expire(machine.deadline_s)
    assert machine.state in (State.LANDED, State.KILLED) and machine.deadline_s < t_s + 500


def test_only_the_gravest_reasons_to_land_bind_the_operator():
    assert [reason for reason in Reason if reason.forces] == sorted(Reason)[-5:]
    assert Reason.POSITION_LOST > Reason.BATTERY_LOW > Reason.ORDERED


def test_every_line_fits_a_status_message():
    lines = [Event(0.0, kind, 4, 12345.0, "mission's end").text for kind in Kind]
    assert max(map(len, [*lines, *(f"refused: {reason.text}" for reason in Reason)])) <= 50


@given(st.lists(st.sampled_from([Goal.HOLD, Goal.DRILL, Goal.TRAVEL, Goal.LAND, *list(Reason)[1:]])))
def test_no_goal_and_no_lesser_reason_replaces_a_landing_that_is_forced(changes):
    intent, forced = Intent(), Reason.NONE
    for change in changes:
        intent.land(change) if isinstance(change, Reason) else intent.adopt(change)
        forced = max(forced, change) if isinstance(change, Reason) and change.forces else forced
        assert not forced or (intent.trigger, intent.reason) == (Trigger.LAND, forced)
