"""`spinhold init --board`, against the built-in board on the ground."""

import socket
import subprocess
from contextlib import closing

import pytest
from typer.testing import CliRunner

from companion.cli import app
from companion.config import CompanionConfig
from companion.config.files import load_config, load_vehicle
from companion.drivers.link import make_board
from companion.preflight.session import Session
from mavlink_bridge.link.wire import AUTOPILOT, Wire, mavlink
from sitl.flight import open_flight
from sitl.hosts.cables import SerialCable, TimedCable
from spinhold.errors import InputError
from tests.flights import test_commands
from tests.flights.flying import SEED, command, scenario, wait

INIT = ["init", "--mass-kg", "2", "--diagonal-m", "0.5", "--propeller-in", "10"]


@pytest.mark.parametrize("cable_kind", [pytest.param(TimedCable, marks=pytest.mark.regression), SerialCable])
def test_the_board_gives_the_frame_and_the_thrust_and_the_link_is_one_to_fly_on(
    cable_kind, tmp_path, monkeypatch
):
    """The serial port is at a baud rate that will do for parameters, and not for a flight."""
    board = scenario("companion_on=false vehicle=deadcat px4_params.MPC_THR_HOVER=0.25")
    cable = cable_kind()
    monkeypatch.setattr(test_commands, "TimedCable", lambda: cable)
    with open_flight(board, SEED, realtime=True) as flight:
        test_commands.Bench(flight, tmp_path)
        url, out = cable.url.replace(":921600", ":57600"), tmp_path / "mine"
        wait(flight, 1.0)
        line = command("companion.cli", *INIT, "--board", url, "--out", out)
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
            wait(flight, 120.0, lambda: process.poll() is not None)
            output = process.stdout.read()
    assert process.returncode == 0 and "The motors are from the board." in output, output
    config = load_config(out / "config.yaml")
    make_board(config, guard=False)
    assert (config.link.url == url) == (cable_kind is TimedCable) == ("921600 baud" not in output)
    scale = config.vehicle.arm_m / board.vehicle.arm_m
    for found, true in zip(config.vehicle.rotors, board.vehicle.rotors, strict=True):
        assert found.turns == true.turns
        assert found.position_m == pytest.approx([scale * metres for metres in true.position_m], abs=1e-3)
    assert config.vehicle.max_thrust_n == pytest.approx(config.vehicle.weight_n, rel=0.1)


@pytest.mark.parametrize("system_ids", [(7,), (3, 7), ()])
def test_the_one_px4_on_the_link_is_found_whatever_its_system_id(system_ids, monkeypatch):
    monkeypatch.setattr("companion.preflight.session._CONNECT_S", 0.3)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as board:
        board.bind(("127.0.0.1", 0))
        config = CompanionConfig(vehicle=load_vehicle("paper"))
        with closing(Session(config, url=f"udpout:{board.getsockname()[1]}")) as session:
            session._transport.write([b"hello"])
            companion = board.recvfrom(99)[1]
            for system_id, component in ((255, 190), *((each, AUTOPILOT) for each in system_ids)):
                wire = Wire(system_id, component)
                wire.mav.heartbeat_send(2, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 0)
                board.sendto(wire.drain()[0], companion)
            if len(system_ids) == 1:
                assert session.find_board() == session.board._settings.system_id == 7
                return
            with pytest.raises(InputError, match="system ids .3, 7." if system_ids else "no PX4 is heard"):
                session.find_board()


def test_the_boards_system_id_goes_into_the_configuration(tmp_path):
    (tmp_path / "a.parm").write_text("MAV_SYS_ID 7\nMC_AIRMODE 0\n")
    words = [*INIT, "--params", str(tmp_path / "a.parm"), "--out", str(tmp_path)]
    CliRunner().invoke(app, words, catch_exceptions=False)
    assert load_config(tmp_path / "config.yaml").link.system_id == 7


def test_a_board_that_cannot_be_reached_gets_one_line_and_no_files(tmp_path):
    for url, cause in (
        ("/dev/ttyACM0", "expected udpin"),
        (f"serial:{tmp_path}/absent:57600", "no such port"),
    ):
        words = [*INIT, "--board", url, "--out", str(tmp_path / "mine")]
        with pytest.raises(InputError, match=f"^--board: .*{cause}"):
            CliRunner().invoke(app, words, catch_exceptions=False)
    assert not list(tmp_path.iterdir())
