"""What differs between companion computers. The service and the installer are only read, not run."""

import os
import re
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

import pytest

from companion.config import CompanionConfig
from companion.preflight import computer
from companion.runtime import launcher
from mavlink_bridge.link import transport
from spinhold.errors import InputError
from spinhold.settings import shipped_folder

ROOT = Path(__file__).parents[3]


def test_the_service_sees_the_camera_daemons_socket_and_has_somewhere_for_temporary_files():
    lines = (shipped_folder("tx2") / "spinhold.service").read_text().splitlines()
    keys = dict(line.split("=", 1) for line in lines if re.match(r"\w+=", line))
    assert (
        "PrivateTmp" not in keys and f"TMPDIR=/run/{keys['RuntimeDirectory']}" in keys["Environment"].split()
    )


def test_the_tx2_gets_every_dependency_but_mavsdk():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = {re.match(r"[\w-]+", each)[0].lower() for each in wanted if "!= 'aarch64'" not in each}
    assert names - set(re.findall(r"(?m)^([\w-]+)==", (ROOT / "constraints-tx2.txt").read_text())) == {
        "mavsdk"
    }


def test_isolated_cores_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 4, 5})
    monkeypatch.setattr(computer, "_ISOLATED", tmp_path / "isolated")
    assert computer.describe_cores().endswith("may use 4 cores")
    (tmp_path / "isolated").write_text("1-2\n")
    assert "may use 4 cores; the kernel's isolcpus sets 1-2 aside" in computer.describe_cores()


def test_a_serial_port_of_another_board_gets_the_names_of_this_ones(tmp_path, monkeypatch):
    for name in ("ttyTHS1", "ttyS0", "ttyACM0"):
        (tmp_path / name).touch()
    monkeypatch.setattr(transport, "_DEVICES", tmp_path)
    with pytest.raises(
        InputError, match=f"no such port; this computer has {tmp_path}/ttyTHS1, {tmp_path}/ttyACM0$"
    ):
        transport.Transport(f"serial:{tmp_path}/ttyTHS2:921600")


@pytest.mark.parametrize("refused", [False, True])
def test_a_refused_priority_is_told(vehicle, tmp_path, monkeypatch, caplog, refused):
    def schedule(*_):
        if refused:
            raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", schedule)
    monkeypatch.setattr(launcher.signal, "signal", lambda *_: None)
    for name in ("Transport", "Sidecar", "prepare_control", "stop_collector", "_log_from_a_thread", "_loop"):
        monkeypatch.setattr(launcher, name, MagicMock())
    launcher.run(CompanionConfig(vehicle=vehicle, keep_learned=False, backup_file=str(tmp_path / "backup")))
    assert ("no real-time priority" in caplog.text) == refused
