"""`spinhold-sitl serve`, flown from outside in real time."""

import json
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import pytest
from pymavlink import mavutil

from mavlink_bridge.link.wire import mavlink
from mavlink_bridge.px4.modes import Mode
from results.experiments.commands import free_port
from tests.flights.flying import SEED, command


@contextmanager
def served(out, autopilot, *words):
    """Gives the process, the station's port and the script's."""
    station, script = free_port(), free_port()
    options = "--autopilot", autopilot, "--seed", SEED, "--station-port", station, "--script-port", script
    with subprocess.Popen(command("sitl.cli", "serve", "--out", out, *options, *words)) as process:
        try:
            yield process, station, script
        finally:
            process.kill()


def summary_of(folder):
    assert (folder / "report.html").is_file()
    return json.loads((folder / "summary.json").read_text())


def hear(link, kind, is_wanted=lambda message: True, timeout_s=240.0):
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        if (message := link.recv_match(type=kind, blocking=True, timeout=1.0)) and is_wanted(message):
            return message
    pytest.fail(f"no such {kind} came")


def order(link, number, *params):
    link.mav.command_long_send(1, 1, number, 0, *params, *[float("nan")] * (7 - len(params)))
    return hear(link, "COMMAND_ACK", lambda ack: ack.command == number, 10.0).result


def take_off(link):
    hear(
        link,
        "SYS_STATUS",
        lambda status: status.onboard_control_sensors_health & mavlink.MAV_SYS_STATUS_PREARM_CHECK,
    )
    assert (
        order(link, mavlink.MAV_CMD_NAV_TAKEOFF) == order(link, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1) == 0
    )
    hear(link, "GLOBAL_POSITION_INT", lambda place: place.relative_alt > 2500)


def test_it_starts_afresh_after_a_crash_with_the_same_mission_and_reports_the_flight_that_ctrl_c_ends(
    tmp_path, autopilot
):
    with (
        served(tmp_path, autopilot, "--set", "camera.kind=none") as (process, port, _),
        closing(mavutil.mavlink_connection(f"udpin:127.0.0.1:{port}")) as link,
    ):
        home = hear(link, "HOME_POSITION")
        link.mav.mission_count_send(1, 1, 1)
        hear(link, ["MISSION_REQUEST", "MISSION_REQUEST_INT"])
        link.mav.mission_item_int_send(
            1, 1, 0, 6, 16, 1, 1, 0, 0, 0, 0, home.latitude + 3000, home.longitude, 9
        )
        assert hear(link, "MISSION_ACK").type == 0
        take_off(link)
        assert order(link, mavlink.MAV_CMD_INJECT_FAILURE, 101, 1, 0) == 0
        last_ms = hear(link, "GLOBAL_POSITION_INT").time_boot_ms
        hear(link, "GLOBAL_POSITION_INT", lambda place: place.time_boot_ms < last_ms)
        link.mav.mission_request_list_send(1, 1)
        assert hear(link, "MISSION_COUNT").count == 1
        link.mav.mission_ack_send(1, 1, 0)
        take_off(link)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0
    first, second = (summary_of(folder) for folder in sorted(tmp_path.iterdir()))
    assert (first["outcome"], len(first["faults"]), second["outcome"], second["faults"]) == (
        "crashed",
        4,
        "holding",
        [],
    )


@pytest.mark.regression
def test_a_surprise_is_told_on_the_stations_port_and_its_land_is_obeyed(tmp_path, autopilot):
    keys = "--set", "task=hover", "--set", "altitude_m=6"
    with (
        served(tmp_path, autopilot, "--flights", 1, "--surprise", 8, *keys) as (process, port, _),
        closing(mavutil.mavlink_connection(f"udpin:127.0.0.1:{port}")) as link,
    ):
        take_off(link)
        hear(link, "STATUSTEXT", lambda line: line.text == "flying the setpoints")
        link.mav.command_long_send(
            1, 1, mavlink.MAV_CMD_DO_SET_MODE, 0, *Mode.LAND.command_params, 0, 0, 0, 0
        )
        hear(link, "STATUSTEXT", lambda line: "landing here" in line.text, 5.0)
        assert process.wait(120) == 0
    assert summary_of(tmp_path / "flight-001")["outcome"] == "landed"


@pytest.mark.regression
def test_a_stock_mavsdk_script_flies_a_survey_and_fails_a_motor(
    tmp_path, autopilot, shared_data, pytestconfig
):
    script = pytestconfig.rootpath / "examples/mavsdk/fail_a_motor.py"
    with served(tmp_path, autopilot, "--flights", 1) as (process, _, port):
        subprocess.run([sys.executable, script, shared_data / "plans/survey.plan", str(port)], check=True)
        assert process.wait(120) == 0
    summary = summary_of(tmp_path / "flight-001")
    assert (summary["outcome"], summary["detected_motor"], summary["waypoints_reached"]) == ("landed", 2, 2)
