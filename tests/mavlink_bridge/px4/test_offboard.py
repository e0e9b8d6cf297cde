import pytest

from mavlink_bridge.link.wire import Wire
from mavlink_bridge.px4.modes import Mode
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
