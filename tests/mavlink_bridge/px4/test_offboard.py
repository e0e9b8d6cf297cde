import pytest

from mavlink_bridge.link.wire import Wire
from mavlink_bridge.px4.modes import Mode, custom_mode
from mavlink_bridge.px4.offboard import Offboard
from spinhold.samples import Order


@pytest.fixture
def wire():
    return Wire(1, 191)


def sent(wire):
    return wire.parse(b"".join(wire.drain()))


@pytest.mark.parametrize(
    ("mode", "intended", "count"),
    [(Mode.HOLD, Mode.HOLD, 1), (Mode.OFFBOARD, Mode.OFFBOARD, 0), (Mode.LAND, Mode.OFFBOARD, 0)],
)
def test_standby_setpoints_leave_another_programs_offboard_and_its_failsafe_alone(
    wire, mode, intended, count
):
    offboard = Offboard(wire, 1)
    offboard.on_mode(mode, intended, 0.0)
    offboard.poll(1.0, True, 0.02)
    assert len(sent(wire)) == count


@pytest.mark.parametrize(("intended", "order"), [(Mode.HOLD, Order.HOLD), (Mode.OFFBOARD, None)])
def test_a_mode_change_is_undone_and_a_failsafes_is_no_order(wire, intended, order):
    offboard = Offboard(wire, 1)
    offboard.take(0.0)
    offboard.on_mode(Mode.OFFBOARD, Mode.OFFBOARD, 0.01)
    wire.drain()
    assert offboard.on_mode(Mode.HOLD, intended, 1.0) is order
    assert sent(wire)[0].param2 == Mode.OFFBOARD.command_params[1]


def test_a_hand_back_asks_for_land_when_hold_is_refused(wire):
    offboard = Offboard(wire, 1)
    offboard.on_mode(Mode.OFFBOARD, Mode.OFFBOARD, 0.0)
    offboard.give_back(1.0)
    assert sent(wire)[-1].param3 == Mode.HOLD.command_params[2]
    offboard.poll(1.3, True, 0.02)
    assert sent(wire)[-1].param3 == Mode.LAND.command_params[2]


def test_a_mode_that_is_accepted_is_not_taken_for_refused_when_the_word_of_it_is_lost(wire):
    offboard = Offboard(wire, 1)
    offboard.on_mode(Mode.OFFBOARD, Mode.OFFBOARD, 0.0)
    offboard.give_back(1.0)
    for step in range(12):
        offboard.on_mode_accepted(1.01 + 0.05 * step)
        offboard.poll(1.05 + 0.05 * step, True, 0.02)
        assert sent(wire)[-1].param3 == Mode.HOLD.command_params[2]


@pytest.mark.parametrize(
    ("before", "ordered", "afterwards", "asked"),
    [
        (Mode.MISSION, None, Order.CONTINUE, [Mode.MISSION]),
        (Mode.POSITION, None, Order.RETURN, [Mode.POSITION, Mode.RETURN]),
        (Mode.HOLD, None, Order.HOLD, [Mode.HOLD]),
        (Mode.LAND, None, Order.RETURN, [Mode.LAND]),
        (Mode.RETURN, None, Order.HOLD, [Mode.RETURN]),
        (Mode.RETURN, None, Order.LAND, [Mode.RETURN, Mode.LAND]),
        (Mode.MISSION, Mode.LAND, Order.RETURN, [Mode.LAND]),
        (Mode.MISSION, None, None, [Mode.HOLD]),
        (Mode.OFFBOARD, None, Order.CONTINUE, []),
        (Mode.OFFBOARD, None, Order.RETURN, [Mode.RETURN]),
    ],
)
def test_the_board_gets_its_former_mode_back_and_then_what_follows(wire, before, ordered, afterwards, asked):
    offboard = Offboard(wire, 1)
    offboard.on_mode(before, before, 0.0)
    offboard.take(0.0)
    for mode in filter(None, (Mode.OFFBOARD, ordered, Mode.OFFBOARD)):
        offboard.on_mode(mode, mode, 0.5)
    wire.drain()
    offboard.give_back(1.0, afterwards)
    modes = []
    while commands := [message for message in sent(wire) if message.get_type() == "COMMAND_LONG"]:
        modes.append(custom_mode(int(commands[-1].param2), int(commands[-1].param3)))
        offboard.on_mode(modes[-1], modes[-1], 1.0)
    offboard.poll(5.0, False, 0.02)
    assert modes == asked and not sent(wire) and not offboard.taken


def test_an_entry_that_was_never_confirmed_is_told_from_one_that_was_undone():
    offboard = Offboard(Wire(1, 191), 1)
    offboard.take(1.0)
    assert [offboard.is_unconfirmed(t_s) for t_s in (1.02, 1.1)] == [False, True]
    for mode in (Mode.OFFBOARD, Mode.HOLD):
        offboard.on_mode(mode, mode, 1.2)
        assert not offboard.is_unconfirmed(1.3)
