"""A drill on a PX4 that someone else started, on its own SIH physics."""

import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from companion.events import Event, Kind
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import Decision
from results.experiments.commands import free_port
from sitl.autopilots.px4_process import build_folder
from tests.flights.flying import run
from tests.spinhold.test_whole_files import contents, locked_by_another_run

SIH = {
    "SIH_T_MAX": 8,
    "SIH_Q_MAX": 0.16,
    "SIH_KDW": 0.01,
    "SIH_KDV": 0.3,
    "SENS_IMU_MODE": 1,
    "IMU_INTEG_RATE": 250,
}


@pytest.fixture
def sih_port(px4):
    """PX4's own start-up, but with one link on a free loopback port in place of its usual five."""
    ours, build = free_port(), build_folder()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "px4-rc.mavlink").write_text(
            f"mavlink start -f -u {free_port()} -o {ours} -t 127.0.0.1 -m onboard -r 4000000\n"
        )
        # v1.15 takes parameters from this file, and later versions from the environment.
        Path(folder, "px4-rc.params").write_text("".join(f"param set {n} {v}\n" for n, v in SIH.items()))
        keys = {f"PX4_PARAM_{name}": str(value) for name, value in SIH.items()}
        keys |= {"PX4_SYS_AUTOSTART": "10040", "PATH": f"{folder}:{os.environ['PATH']}"}
        line = [build / "bin/px4", "-d", "-i", "9", "-w", folder, build / "etc"]
        with subprocess.Popen(
            line, env=os.environ | keys, stdout=subprocess.DEVNULL, start_new_session=True
        ) as process:
            yield ours
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.px4
@pytest.mark.regression
@pytest.mark.realtime
def test_a_drill_on_sih_is_flown_and_handed_back(sih_port, tmp_path):
    done = run("sitl.cli", "attach", f"udpin:{sih_port}", "--motor", 3, "--out", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    items = [item for log in sorted(tmp_path.glob("logs/*.mcap")) for item in read_recording(Recording(log))]
    assert {Kind.DRILL, Kind.HANDED_BACK} <= {item.kind for item in items if isinstance(item, Event)}
    assert max(abs(item.estimate.rate_rad_s[2]) for item in items if isinstance(item, Decision)) > 10


@pytest.mark.px4
@pytest.mark.regression
@pytest.mark.realtime
def test_a_folder_that_is_in_use_is_left_alone(sih_port, tmp_path):
    with locked_by_another_run(tmp_path):
        done = run("sitl.cli", "attach", f"udpin:{sih_port}", "--out", tmp_path)
    assert done.returncode == 1 and "another run is writing here" in done.stderr
    assert contents(tmp_path) == {}


def test_it_refuses_a_serial_port():
    done = run("sitl.cli", "attach", "serial:/dev/null:921600")
    assert done.returncode == 1 and "simulated PX4 alone" in done.stderr
