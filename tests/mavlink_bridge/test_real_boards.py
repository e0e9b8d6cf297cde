"""What differs between boards, releases and ground stations. These rest on PX4's and QGC's source."""

import itertools
import json
import math

import numpy as np
import pytest

from companion.runtime.overload import Overload
from mavlink_bridge.board import Board, BoardSettings
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, EscStatus, Wire, mavlink
from mavlink_bridge.px4.charge import Charge
from mavlink_bridge.px4.modes import Mode
from mavlink_bridge.px4.orders import DRILL_COMMAND
from mavlink_bridge.px4.versions import lists_escs_by_motor, throttle_starts_at_zero
from spinhold.samples import EscSpeeds, GoTo, OperatorOrder, Order, Sticks
from spinhold.settings import shipped_folder
from tests.mavlink_bridge.test_board import KEY, Rig, drill

ON_AUX = {f"PWM_AUX_FUNC{channel}": 101 + motor for motor, channel in enumerate((2, 1, 4, 3))}
OFF_MAIN = {f"PWM_MAIN_FUNC{channel}": 0 for channel in range(1, 5)}
ACCEPTED, DENIED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_DENIED


def esc_status(key=None):
    wire = Wire(1, AUTOPILOT)
    if key:
        wire.sign(key, 1.7e9)
    wire.send_plain(EscStatus, 0, 1000, 2000, 3000, 4000, *[0.0] * 8, 0)
    return wire.drain()[0]


def command(number, *params):
    wire = Wire(255, 190)
    wire.mav.command_long_send(1, COMPANION, number, 0, *params, *[0] * (7 - len(params)))
    return wire.drain()[0]


def answers(board, now_s):
    """The results of its acknowledgements, and its status lines."""
    board.poll(now_s)
    messages = Wire(0, 0).parse(b"".join(board.drain()))
    results = [message.result for message in messages if message.get_type() == "COMMAND_ACK"]
    return results, [message.text for message in messages if message.get_type() == "STATUSTEXT"]


@pytest.mark.parametrize(
    ("values", "port"),
    [
        (OFF_MAIN | {"PWM_MAIN_FAIL1": -1}, 1),
        (OFF_MAIN, 0),
        ({}, 0),  # the airframe's defaults still assign the outputs of the chip that is not there
    ],
)
def test_aux_is_port_0_on_a_board_with_no_io_chip(tmp_path, values, port):
    outputs = Rig(tmp_path, **ON_AUX | values).run(5.0).board.survey.outputs
    assert outputs.port == port and outputs.fields[0] == "servo2_raw"


def test_a_main_bank_that_no_driver_uses_is_not_there(tmp_path):
    rig = Rig(tmp_path, **ON_AUX, PWM_MAIN_FAIL1=-1)
    rig.autopilot._parameters._unlisted.add("PWM_MAIN_FAIL1")
    assert rig.run(5.0).board.survey.outputs.fields[0] == "servo2_raw"


@pytest.mark.parametrize(
    ("version", "rpm"), [((1, 16, 0), [2000, 1000, 4000, 3000]), ((1, 17, 0), [1000, 2000, 3000, 4000])]
)
def test_esc_reports_go_by_channel_and_later_by_motor(tmp_path, version, rpm):
    rig = Rig(tmp_path, version=version, **ON_AUX | OFF_MAIN).run(5.0)
    (sample,) = rig.board.receive(esc_status(), rig.t_s)
    assert sample.rpm.tolist() == rpm


def test_a_change_within_a_release_goes_by_its_stage():
    assert not lists_escs_by_motor((1, 17, 0), mavlink.FIRMWARE_VERSION_TYPE_ALPHA)
    assert not throttle_starts_at_zero((1, 16, 0), mavlink.FIRMWARE_VERSION_TYPE_BETA)
    assert throttle_starts_at_zero((1, 16, 0), mavlink.FIRMWARE_VERSION_TYPE_RC)


@pytest.mark.parametrize(("version", "centre", "top"), [((1, 15, 4), 0, 1000), ((1, 16, 0), 500, 1000)])
def test_the_throttle_is_read_by_the_releases_own_range(tmp_path, version, centre, top):
    rig, wire = Rig(tmp_path, version=version).run(4.0).take_over(), Wire(1, AUTOPILOT)
    for z in (centre, top, 2 * centre - top):
        wire.mav.manual_control_send(1, 0, 0, z, 0, 0)
    samples = rig.board.receive(b"".join(wire.drain()), rig.t_s)
    assert [sample.up for sample in samples if isinstance(sample, Sticks)] == [0.0, 1.0, -1.0]


def test_a_signed_esc_status_is_read_once_and_a_forged_one_never(tmp_path):
    rig = Rig(tmp_path).run(4.0)
    board = rig.board
    board._wire.sign(KEY, 1.7e9)
    board._settings = BoardSettings(signing_key=KEY, autopilot_signs=True)
    heard = [board.receive(esc_status(key), rig.t_s) for key in (None, bytes(32), KEY, KEY)]
    assert [[type(sample) for sample in samples] for samples in heard] == [[], [], [EscSpeeds], []]


def test_an_order_whose_signature_px4_dropped_is_refused_aloud():
    board = Board(BoardSettings(signing_key=KEY), 1.7e9)
    assert not board.receive(drill(255, KEY)[:-13] + bytes(13), 0.0)
    assert answers(board, 0.0) == ([DENIED], ["refused: unsigned, or PX4 dropped the signature"])


@pytest.mark.parametrize(
    ("name", "file_type"),
    [("spinhold-actions.json", "MavlinkActions"), ("spinhold-actions-qgc4.json", "CustomActions")],
)
def test_the_actions_files_offer_every_order(tmp_path, name, file_type):
    actions = json.loads((shipped_folder("qgc") / name).read_text())
    rig, orders = Rig(tmp_path).run(4.0).take_over(), set()
    for action in actions["actions"]:
        assert action["compId"] == COMPANION and action["label"] and action["description"]
        (order,) = rig.board.receive(command(action["mavCmd"], action["param1"]), rig.t_s)
        orders.add(order.order)
    assert orders == set(Order) and (actions["fileType"], actions["version"]) == (file_type, 1)


def test_a_direct_go_to_holds_first_and_nonsense_is_denied(tmp_path):
    rig = Rig(tmp_path).run(4.0).take_over()
    hold, go_to = rig.board.receive(command(mavlink.MAV_CMD_DO_REPOSITION, -1, 1, 0, 0, 47.5, 8.5), rig.t_s)
    assert hold.order is Order.HOLD and go_to == GoTo(hold.t_s, 47.5, 8.5)
    for packet in (
        command(mavlink.MAV_CMD_DO_REPOSITION, -1, 1, 0, 0, 91.0, 8.5),
        command(mavlink.MAV_CMD_DO_REPOSITION, -1, 1, 0, 0, math.inf, 8.5),
        command(DRILL_COMMAND, math.nan),
    ):
        assert not rig.board.receive(packet, rig.t_s)
    assert answers(rig.board, rig.t_s)[0] == [ACCEPTED, DENIED, DENIED, DENIED]


def test_px4_is_given_a_direct_order_at_the_hand_back(tmp_path):
    rig = Rig(tmp_path).run(4.0).take_over()
    assert isinstance(rig.board.receive(command(mavlink.MAV_CMD_NAV_LAND), rig.t_s)[0], OperatorOrder)
    rig.board.hand_back(rig.t_s)
    assert rig.board._offboard._wanted == Mode.LAND


def test_while_px4_flies_a_direct_order_is_refused_aloud():
    board = Board(BoardSettings())
    assert not board.receive(command(mavlink.MAV_CMD_NAV_LAND), 0.0)
    refused = [mavlink.MAV_RESULT_TEMPORARILY_REJECTED], ["refused: PX4 is flying, so use its modes"]
    assert answers(board, 0.0) == refused


def test_a_px4_that_a_takeover_left_in_offboard_is_not_taken_for_another_programs(tmp_path):
    rig, wire = Rig(tmp_path).run(4.0).take_over(), Wire(1, AUTOPILOT)
    for _ in range(5):
        wire.mav.heartbeat_send(2, mavlink.MAV_AUTOPILOT_PX4, 1, Mode.OFFBOARD, mavlink.MAV_STATE_STANDBY)
    rig.board.receive(b"".join(wire.drain()), rig.t_s)
    rig.board.poll(rig.t_s + 0.06)
    assert not any("another program" in told.text for told in rig.board.problems + rig.board.warnings)


def sent(rig, monkeypatch):
    """Fills with the time and the message of all that the companion sends."""
    messages, drain = [], rig.board.drain

    def watched():
        packets = drain()
        messages.extend((rig.t_s, message) for message in Wire(0, 0).parse(b"".join(packets)))
        return packets

    monkeypatch.setattr(rig.board, "drain", watched)
    return messages


def prompts_s(messages):
    return [t_s for t_s, message in messages if message.get_type() == "COMMAND_LONG" and not message.command]


@pytest.mark.parametrize("every", [1, 3])
def test_px4_is_made_to_pick_again_as_soon_as_another_controller_has_the_motors(tmp_path, monkeypatch, every):
    rig = Rig(tmp_path).run(4.0).take_over()
    messages, steps = sent(rig, monkeypatch), itertools.count()
    began_s = rig.run(1.0, rig.command).t_s

    def take_turns():
        rig.command()
        if next(steps) % every == 0:
            rig.board._wire.mav.set_attitude_target_send(0, 1, AUTOPILOT, 128, (1, 0, 0, 0), 0, 0, 0, 0.9)

    rig.run(0.2, take_turns)
    assert 0.0 < prompts_s(messages)[0] - began_s < 0.04


def test_a_program_that_enters_offboard_is_not_left_on_our_standby_setpoint(tmp_path, monkeypatch):
    rig = Rig(tmp_path).run(4.0).arm()
    messages, entered_s = sent(rig, monkeypatch), rig.t_s
    rig.autopilot._commander.set_mode(Mode.OFFBOARD)
    assert "another program uses Offboard" in [warning.text for warning in rig.run(0.5).board.warnings]
    assert np.array(prompts_s(messages)) - entered_s == pytest.approx([0.07, 0.16, 0.31], abs=0.02)


def test_the_heartbeat_tells_of_a_takeover_at_once_and_again(tmp_path, monkeypatch):
    rig = Rig(tmp_path).run(4.0).arm()
    messages, taken_s = sent(rig, monkeypatch), rig.t_s
    rig.run(0.5, rig.command)
    told_s = [
        t_s for t_s, each in messages if getattr(each, "system_status", 0) == mavlink.MAV_STATE_EMERGENCY
    ]
    assert told_s[0] - taken_s < 0.07 and len(told_s) == 3


def sys_status(volts, amperes=-0.01, percent=-100):
    return mavlink.MAVLink_sys_status_message(
        0, 0, 0, 0, round(volts * 1000), round(amperes * 100), percent, *[0] * 6
    )


@pytest.mark.parametrize("cells", [3, 4, 6, 12])
def test_with_no_charge_the_voltage_is_watched(cells):
    charge, fractions = Charge(), []
    charge.handle(sys_status(4.2 * cells), 0.0, False)
    for t_s, cell_v in enumerate(np.linspace(4.1, 3.45, 300), 1):
        blip_v = 0.3 * (t_s == 50)
        charge.handle(sys_status((cell_v - blip_v) * cells, 20.0), float(t_s), True)
        fractions.append(charge.fraction)
    assert fractions[50] > 0.9 and fractions[-1] == 0.0 and fractions == sorted(fractions, reverse=True)
    assert fractions[200] == pytest.approx(0.38, abs=0.03) and "voltage" in charge.warnings[0].text


def test_px4s_own_charge_is_believed_and_no_reading_is_warned_of():
    charge = Charge()
    charge.handle(sys_status(13.0, percent=80), 0.0, True)
    assert charge.fraction == 0.8 and not charge.warnings
    charge.handle(sys_status(65.535, percent=-1), 1.0, True)
    assert math.isnan(charge.fraction) and charge.warnings[0].text == "no battery reading"


@pytest.mark.parametrize(("period_s", "skips"), [(0.005, False), (0.00375, True)])
def test_the_time_for_a_sample_goes_by_the_boards_rate(period_s, skips):
    overload, skipped = Overload(), []
    for step in range(100):
        skipped.append(overload.skips_sample(step * period_s))
        overload.note_cost(0.0039 if skips else 0.0045)
    assert any(skipped) == skips
