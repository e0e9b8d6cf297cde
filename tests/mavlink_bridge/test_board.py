"""The bridge against the built-in board on the ground, with no companion above it."""

import json

import numpy as np
import pytest

from mavlink_bridge.board import Board, BoardSettings
from mavlink_bridge.link.wire import AUTOPILOT, COMPANION, Wire, mavlink, message_id
from mavlink_bridge.px4.backup import read_backup
from mavlink_bridge.px4.mixer import ROTOR_NAMES, mixing_matrix
from mavlink_bridge.px4.parameters import pack_value
from mavlink_bridge.px4.pass_through import PASS_THROUGH_VALUES
from mavlink_bridge.px4.rate_loop import LOOP_NAMES, MotorCommand
from mavlink_bridge.px4.telemetry import DRILL_COMMAND
from sitl.autopilots.builtin.board import BuiltinBoard
from sitl.scenario import load_scenario
from sitl.sensors.suite import Readings
from sitl.world.boot import boot_parameters
from spinhold.samples import ImuSample, OperatorOrder

KEY = bytes(range(32))
STOCK = {"MC_ROLLRATE_K": 1.3, "GF_ACTION": 3}
THREE = np.array([0.0, 0.5, 0.6, 0.6])


class Rig:
    def __init__(self, folder, loss=0.0, version=(1, 16, 0), **values):
        self.autopilot = BuiltinBoard(boot_parameters(load_scenario()) | STOCK | values, version)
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
                (self.t_s, message.param_id)
                for packet in sent
                if message_id(packet) == mavlink.MAVLINK_MSG_ID_PARAM_SET
                for message in Wire(0, 0).parse(packet)
            ]
            step = self.autopilot.step(Readings(self.t_s, np.zeros(3), np.array([0, 0, -9.8])), sent)
            self.board.receive(b"".join(self._lossy([packet for _, packet in step.to_companion])), self.t_s)
            self.board.poll(self.t_s)
            self.board.backup.wait()
            self.outputs = step.outputs
        return self

    def arm(self):
        self.autopilot._commander.armed = True
        return self.run(3.0)

    def command(self, outputs=THREE):
        still = np.zeros(3)
        self.board.command(
            MotorCommand(outputs, ImuSample(self.t_s, still, still), still, 0.008, 1), self.t_s
        )

    def take_over(self):
        self.arm().run(1.0, self.command)
        assert not self.writes
        self.board.note_recovery()
        return self.run(4.0, self.command)

    def set(self, name, value):
        """As a ground station does."""
        wire = Wire(255, 190)
        wire.mav.param_set_send(1, AUTOPILOT, name.encode(), *pack_value(value))
        self.autopilot.exchange_with_ground(wire.drain()[0])
        return self

    @property
    def problems(self):
        return [problem.text for problem in self.board.problems]

    def _lossy(self, packets):
        return [packet for packet in packets if self._rng.random() >= self._loss]


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path).run(4.0)


def test_the_originals_are_on_disk_before_the_flight(rig):
    assert rig.board.status.ready and not rig.writes and not rig.board.warnings
    assert read_backup(rig.path).values["GF_ACTION"] == 3


@pytest.mark.parametrize("loss", [0.0, 0.15])
def test_failsafes_go_off_one_at_a_time_after_the_recovery_and_the_interlock_lifts_last(tmp_path, loss):
    rig = Rig(tmp_path, loss).run(8.0)
    originals = dict(rig.values)
    times_s, names = zip(*rig.take_over().writes, strict=True)
    assert (rig.values["COM_ARMABLE"], rig.values["GF_ACTION"], rig.values["COM_LOW_BAT_ACT"]) == (0, 0, 0)
    assert names[0] == "COM_ARMABLE" and np.diff(times_s).min() >= 0.25 and not set(names) & set(LOOP_NAMES)
    rig.run(2.0, lambda: rig.board.status.armed and rig.board.disarm(rig.t_s))
    assert rig.values == pytest.approx(originals) and rig.writes[-1][1] == "COM_ARMABLE"


def test_nothing_is_written_while_px4_saves_the_writes_before(tmp_path):
    rig = Rig(tmp_path, NAV_DLL_ACT=2, COM_WIND_MAX_ACT=2, COM_FLT_TIME_MAX=900).run(4.0).take_over()
    rig.run(3.0, lambda: rig.board.status.armed and rig.board.disarm(rig.t_s))
    times_s, saves_s = [t_s for t_s, _ in rig.writes], [-np.inf]
    for t_s in times_s:
        saves_s += [max(t_s + 0.3, saves_s[-1] + 2.0)] * (t_s > saves_s[-1])
    assert len(times_s) == 12 and not [
        t_s for t_s in times_s for save_s in saves_s if -0.04 < t_s - save_s < 0.1
    ]


def test_a_board_whose_failsafes_are_off_already_is_never_written_to(tmp_path):
    rig = Rig(tmp_path, GF_ACTION=0, COM_LOW_BAT_ACT=0, COM_FLTT_LOW_ACT=0).run(4.0).take_over()
    assert rig.board.status.in_pass_through and not rig.writes


def test_failsafes_that_a_crash_left_off_are_restored_at_the_next_start(rig):
    originals = dict(rig.values)
    rig.take_over().autopilot.reboot()
    rig.start()
    assert rig.run(5.0).values == originals and rig.board.status.ready


@pytest.mark.parametrize("kind", [float, int])
def test_a_backup_whose_numbers_another_program_has_respelt_still_restores(tmp_path, kind):
    rig = Rig(tmp_path, version=(1, 18, 0), MAN_OVERRIDE_SPD=2.0).run(4.0)
    originals = dict(rig.values)
    rig.take_over().autopilot.reboot()
    saved = json.loads(rig.path.read_text())
    saved["values"] = {name: kind(value) for name, value in saved["values"].items()}
    rig.path.write_text(json.dumps(saved))
    rig.start()
    assert rig.values != originals
    assert rig.run(5.0).values == originals and rig.board.status.ready


@pytest.mark.parametrize("version", [(1, 15, 4), (1, 16, 0), (1, 17, 0), (1, 18, 0)])
def test_each_release_is_ready_on_its_own_parameters_and_follows_commands(tmp_path, version):
    rig = Rig(tmp_path, version=version).run(4.0)
    assert rig.board.status.ready and not rig.board.warnings and rig.board.survey.gps_delay_s == 0.1
    assert rig.take_over().outputs == pytest.approx(THREE, abs=0.004)
    assert rig.values.get("MAN_OVERRIDE_SPD") == (-1.0 if version >= (1, 18, 0) else None)


@pytest.mark.parametrize(
    "values",
    [
        {"MC_AIRMODE": 1, "THR_MDL_FAC": 0.0},
        {"MC_AIRMODE": 2, "MAN_ARM_GESTURE": 0},
        {"MC_PITCHRATE_FF": 0.02, "MC_YAWRATE_K": 0.5, "IMU_GYRO_NF0_FRQ": 60.0},
    ],
)
def test_outputs_follow_commands_through_the_boards_own_tuning(tmp_path, values):
    assert Rig(tmp_path, **values).run(4.0).take_over().outputs == pytest.approx(THREE, abs=0.01)


@pytest.mark.parametrize("loss", [0.0, 0.3])
@pytest.mark.parametrize(("name", "value"), [("THR_MDL_FAC", 0.0), ("MC_ROLLRATE_K", 0.4)])
def test_a_change_in_flight_is_followed_even_if_its_announcement_is_lost(rig, name, value, loss):
    rig.take_over().set(name, value)
    if loss:
        rig.autopilot._companion.drain()
    assert rig.run(3.0, rig.command).outputs == pytest.approx(THREE, abs=0.004)
    assert rig.board.parameters.values[name] == pytest.approx(value)


def test_an_integral_that_the_copy_missed_is_found_from_the_outputs(rig):
    rig.take_over().autopilot._loops._memory[0, 0] += 0.1
    assert np.abs(rig.run(0.008, rig.command).outputs - THREE).max() > 0.05
    assert rig.run(0.8, rig.command).outputs == pytest.approx(THREE, abs=0.006)


def test_on_v1_15_a_new_airmode_counts_only_after_the_disarm(tmp_path):
    rig = Rig(tmp_path, version=(1, 15, 4), MAN_ARM_GESTURE=0).run(4.0).arm().set("MC_AIRMODE", 2)
    assert rig.run(1.0).board.survey.in_effect["MC_AIRMODE"] == 0
    rig.autopilot._commander.armed = False
    assert rig.run(1.5).board.survey.in_effect["MC_AIRMODE"] == 2


def test_a_board_in_pass_through_with_no_backup_is_refused_and_nothing_is_saved(tmp_path):
    (tmp_path / "originals.json").write_text("{")
    rig = Rig(tmp_path, COM_ARMABLE=0, **PASS_THROUGH_VALUES).run(4.0)
    assert rig.problems == ["board left in pass-through, no backup"]
    assert rig.path.read_text() == "{" and rig.values["COM_ARMABLE"] == 0


def test_a_board_that_the_last_release_left_in_pass_through_is_restored(tmp_path):
    values = {name: Rig(tmp_path).values[name] for name in ("COM_ARMABLE", "GF_ACTION", *PASS_THROUGH_VALUES)}
    (tmp_path / "originals.json").write_text(
        json.dumps({"version": 1, "board_uid": f"{1:016x}", "in_flight": True, "values": values})
    )
    rig = Rig(tmp_path, COM_ARMABLE=0, GF_ACTION=0, **PASS_THROUGH_VALUES).run(5.0)
    assert {name: rig.values[name] for name in values} == pytest.approx(values) and rig.board.status.ready


@pytest.mark.parametrize("watching", [True, False])
def test_a_pinned_imu_that_awaits_a_reboot_does_not_count(tmp_path, watching):
    rig = Rig(tmp_path, SENS_IMU_MODE=0).run(4.0)
    assert rig.problems == ["SENS_IMU_MODE is 0"]
    rig.set("SENS_IMU_MODE", 1)
    if not watching:
        rig.start()
    assert rig.run(4.0).problems == ["SENS_IMU_MODE awaits a reboot"]
    rig.autopilot.reboot()
    assert rig.run(4.0).board.status.ready


def test_a_board_that_lacks_offboards_own_exception_gets_a_warning_and_keeps_its_other_bits(tmp_path):
    rig = Rig(tmp_path, COM_RCL_EXCEPT=1).run(4.0)
    (warning,) = rig.board.warnings
    assert rig.board.status.ready and warning.text == "COM_RCL_EXCEPT is 1" and "Set it to 5" in warning.fix
    assert rig.take_over().values["COM_RCL_EXCEPT"] == 5


def test_a_lossy_link_is_ready_with_a_warning(tmp_path):
    board = Rig(tmp_path, 0.2).run(9.0).board
    assert board.status.ready and [warning.text for warning in board.warnings] == ["the link loses packets"]
    assert board.health.loss == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(
    ("name", "value"), [("MC_BAT_SCALE_EN", 1), ("CA_R2_SLEW", 0.1), ("CBRK_FLIGHTTERM", 0)]
)
def test_a_parameter_that_breaks_the_takeover_is_named(tmp_path, name, value):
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
    rig.command(np.zeros(4))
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


def test_a_parachutes_trigger_is_restored_even_after_the_interlock_was_lifted_by_hand(tmp_path):
    rig = Rig(tmp_path, CBRK_FLIGHTTERM=0)
    rig.start(has_parachute=True)
    assert rig.run(4.0).take_over().values["FD_FAIL_R"] == 0
    rig.autopilot.reboot()
    rig.set("COM_ARMABLE", 1)
    rig.start(has_parachute=True)
    values = rig.run(5.0).values
    assert (values["FD_FAIL_R"], values["FD_FAIL_P"], values["COM_OBL_RC_ACT"]) == (60, 60, 0)
