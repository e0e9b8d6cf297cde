"""The bridge against the built-in board on the ground, with no companion above it."""

import json

import numpy as np
import pytest

from mavlink_bridge.backup import read_backup
from mavlink_bridge.board import Board, BoardSettings
from mavlink_bridge.mixer import ROTOR_NAMES, mixing_matrix
from mavlink_bridge.telemetry import DRILL_COMMAND
from mavlink_bridge.wire import AUTOPILOT, COMPANION, Wire, mavlink, message_id
from sitl.autopilot import boot_parameters
from sitl.builtin.board import BuiltinBoard
from sitl.scenario import load_scenario
from sitl.sensors import Readings
from spinhold.samples import OperatorOrder

KEY = bytes(range(32))
STOCK = {"MAN_ARM_GESTURE": 1, "MC_YAW_TQ_CUTOFF": 2.0, "MC_ROLLRATE_K": 1.3}


class Rig:
    def __init__(self, folder, loss=0.0, **values):
        self.autopilot = BuiltinBoard(boot_parameters(load_scenario()) | STOCK | values)
        self.values = self.autopilot._parameters.values
        self.path, self.t_s, self.writes = folder / "originals.json", 0.0, []
        self._loss, self._rng = loss, np.random.default_rng(0)
        self.start()

    def start(self, **settings):
        self.board = Board(BoardSettings(backup_path=self.path, **settings))

    def run(self, seconds, each=lambda: None):
        for _ in range(round(seconds / 0.004)):
            self.t_s += 0.004
            each()
            sent = self._lossy(self.board.drain())
            self.writes += [
                message.param_id
                for packet in sent
                if message_id(packet) == mavlink.MAVLINK_MSG_ID_PARAM_SET
                for message in Wire(0, 0).parse(packet)
            ]
            step = self.autopilot.step(Readings(self.t_s, np.zeros(3), np.array([0, 0, -9.8])), sent)
            self.board.receive(b"".join(self._lossy([packet for _, packet in step.to_companion])), self.t_s)
            self.board.poll(self.t_s)
        return self

    def take_over(self):
        self.autopilot._commander.armed = True
        self.run(3.0).run(1.5, lambda: self.board.command(np.array([0.0, 0.5, 0.6, 0.6]), self.t_s))

    def _lossy(self, packets):
        return [packet for packet in packets if self._rng.random() >= self._loss]


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path).run(4.0)


def test_the_originals_are_on_disk_before_it_is_ready(rig):
    assert rig.board.status.ready and not rig.writes
    assert read_backup(rig.path).values["MC_ROLLRATE_K"] == pytest.approx(1.3)


@pytest.mark.parametrize("loss", [0.0, 0.15])
def test_every_write_arrives_and_is_undone_with_the_interlock_last(tmp_path, loss):
    rig = Rig(tmp_path, loss).run(8.0)
    originals = dict(rig.values)
    rig.take_over()
    assert (rig.values["COM_ARMABLE"], rig.values["MC_AIRMODE"], rig.values["GF_ACTION"]) == (0, 2, 0)
    assert rig.board.status.in_pass_through and (loss or rig.writes[0] == "COM_ARMABLE")
    rig.run(2.0, lambda: rig.board.status.armed and rig.board.disarm(rig.t_s))
    assert rig.values == pytest.approx(originals) and rig.writes[-1] == "COM_ARMABLE"


def test_a_board_in_pass_through_with_no_backup_is_refused_and_nothing_is_saved(rig):
    rig.take_over()
    rig.autopilot.reboot()
    rig.path.write_text("{")
    rig.start()
    rig.run(4.0)
    assert [problem.text for problem in rig.board.problems] == ["board left in pass-through, no backup"]
    assert rig.path.read_text() == "{" and rig.values["COM_ARMABLE"] == 0


def test_a_backup_of_format_1_restores_a_board(tmp_path):
    rig = Rig(tmp_path, COM_ARMABLE=0, MC_PITCHRATE_K=1e-6)
    values = {"COM_ARMABLE": 1, "MC_PITCHRATE_K": 0.9}
    rig.path.write_text(
        json.dumps({"version": 1, "board_uid": f"{1:016x}", "in_flight": True, "values": values})
    )
    rig.run(4.0)
    assert {name: rig.values[name] for name in values} == pytest.approx(values) and rig.board.status.ready


@pytest.mark.parametrize(
    ("name", "value"), [("MC_BAT_SCALE_EN", 1), ("CA_R2_SLEW", 0.1), ("CBRK_FLIGHTTERM", 0)]
)
def test_a_parameter_that_breaks_pass_through_is_named(tmp_path, name, value):
    board = Rig(tmp_path, **{name: value}).run(4.0).board
    assert not board.status.ready and board.problems[0].text == f"{name} is {value:g}"


def test_another_system_id_is_not_our_board(tmp_path):
    rig = Rig(tmp_path)
    rig.start(system_id=2)
    assert rig.run(2.0).board.problems[0].text == "no PX4 with system id 2"


def imu_packet(t_s):
    wire = Wire(1, AUTOPILOT)
    wire.mav.highres_imu_send(round(t_s * 1e6), 0, 0, -9.8, *[0] * 10, 63)
    return wire.drain()[0]


@pytest.mark.parametrize("error_s", [-3.0, 0.5, 1e6])
def test_one_wrong_timestamp_is_neither_believed_nor_a_reboot(rig, error_s):
    stamps_s = [rig.t_s + error_s, rig.t_s + 0.004, rig.t_s + 0.008]
    samples = rig.board.receive(b"".join(map(imu_packet, stamps_s)), rig.t_s)
    assert [sample.t_s for sample in samples] == pytest.approx([rig.t_s + 0.004]) and not rig.board.boots


def test_a_command_that_crosses_the_disarming_starts_no_second_takeover(rig):
    rig.take_over()
    rig.board.disarm(rig.t_s)
    while rig.board.status.armed:
        rig.run(0.004)
    rig.board.command(np.zeros(4), rig.t_s)
    assert not rig.board.engaged and rig.run(1.0).values["COM_ARMABLE"] == 1


def test_a_plus_frame_is_mixed_as_px4_does():
    rotors = [(0.2, 0.0, 0.05, 6.5), (-0.2, 0.0, 0.05, 6.5), (0.0, -0.2, -0.05, 6.5), (0.0, 0.2, -0.05, 6.5)]
    mix = mixing_matrix(dict(zip(ROTOR_NAMES, np.ravel(rotors), strict=True)))
    assert pytest.approx(np.array([[0, 0, 1, -1], [1, -1, 0, 0]])) == mix[:, :2].T * 2**0.5


def drill(system_id, key=None):
    wire = Wire(system_id, 190)
    if key:
        wire.sign(key, 1.7e9)
    wire.mav.command_long_send(1, COMPANION, DRILL_COMMAND, 0, 2, 0, 0, 0, 0, 0, 0)
    return wire.drain()[0]


def obeys(board, packet):
    return any(isinstance(sample, OperatorOrder) for sample in board.receive(packet, 0.0))


def test_only_configured_operators_are_obeyed():
    board = Board(BoardSettings(operator_ids=(200,)))
    assert obeys(board, drill(200)) and not obeys(board, drill(255))


def test_with_a_key_an_order_must_be_signed_and_new():
    board = Board(BoardSettings(signing_key=KEY), 1.7e9)
    assert not obeys(board, drill(255)) and not obeys(board, drill(255, bytes(32)))
    assert obeys(board, drill(255, KEY)) and not obeys(board, drill(255, KEY))
    checker = Wire(255, 190)
    checker.sign(KEY, 1.7e9)
    assert (
        all(message.get_signed() for message in checker.parse(b"".join(board.drain())))
        and checker.mav.signing.goodsig_count
    )


def test_a_board_that_does_not_tell_its_mode_at_once_is_refused(tmp_path):
    rig = Rig(tmp_path)
    rig.autopilot._companion.mav.current_mode_send = lambda *_: None
    assert [problem.text for problem in rig.run(4.0).board.problems] == ["board sends no CURRENT_MODE"]


@pytest.mark.parametrize(("airmode", "problems"), [(0, ["MC_AIRMODE is 0"]), (2, [])])
def test_v1_15_must_have_airmode_2_before_it_arms(tmp_path, monkeypatch, airmode, problems):
    monkeypatch.setattr("sitl.builtin.board._VERSION", 1 << 24 | 15 << 16 | 4 << 8 | 255)
    board = Rig(tmp_path, MC_AIRMODE=airmode, MAN_ARM_GESTURE=0).run(4.0).board
    assert [problem.text for problem in board.problems] == problems and board.status.ready == (not problems)


def test_on_v1_15_an_airmode_set_in_flight_counts_only_after_the_disarm(tmp_path, monkeypatch):
    monkeypatch.setattr("sitl.builtin.board._VERSION", 1 << 24 | 15 << 16 | 4 << 8 | 255)
    rig = Rig(tmp_path, MC_AIRMODE=0, MAN_ARM_GESTURE=0).run(4.0)
    rig.autopilot._commander.armed = True
    rig.run(1.5).board.parameters.write("MC_AIRMODE", 2, rig.t_s)
    assert not rig.run(1.0).board.status.ready and rig.values["MC_AIRMODE"] == 2
    rig.autopilot._commander.armed = False
    assert rig.run(1.5).board.status.ready
