"""A bad link, a dead companion, a rebooted board and a full disk."""

import errno
import os
from collections import deque
from dataclasses import replace

import pytest

from mavlink_bridge.link.wire import mavlink, message_id
from mavlink_bridge.px4.backup import read_backup, write_backup
from sitl.flight import open_flight
from tests.flights.flying import SEED, aloft, board_values, finish, flown, opened, said, scenario, wait

GPS_ONLY = "camera.kind=none gps=always"
WATCHED = ("COM_ARMABLE", "GF_ACTION")


def test_gains_that_a_ground_station_changes_just_before_the_failure_are_followed(autopilot):
    with aloft(f"task=land altitude_m=6 {GPS_ONLY}", autopilot) as flight:
        for name, value in (("MC_ROLLRATE_K", 1.2), ("MC_PITCHRATE_K", 0.8), ("MC_ROLLRATE_K", 0.7)):
            flight.world.station.parameters.write(name, value, flight.world.t_s)
            wait(flight, 0.1)
        flight.world.fail()
        summary = finish(flight)
    assert (summary.outcome, summary.gains_changed) == ("landed", True)


def test_what_px4_forwards_of_ours_takes_a_third_of_a_57600_baud_radio_at_most():
    with aloft("task=land gps=never") as flight:
        summary, forwarded_bytes = finish(flight), flight.world.autopilot.forwarded_bytes
    assert summary.outcome == "landed" and 1000 < forwarded_bytes / summary.flight_s < 5760 / 3


@pytest.mark.regression
def test_it_holds_while_the_board_stays_behind_with_its_imu(autopilot, monkeypatch):
    """By seven samples for 8 s, as PX4 does after a stall of the thread that integrates them."""
    with aloft("task=hover duration_s=18 failure.motor=4", autopilot) as flight:
        step, held, behind = flight.world.autopilot.step, deque(), 0

        def late_step(*inputs):
            board = step(*inputs)
            packets, board.to_companion = board.to_companion, []
            for t_s, packet in packets:
                if message_id(packet) != mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
                    board.to_companion.append((t_s, packet))
                    continue
                held.append(packet)
                if due := [held.popleft() for _ in range(len(held) - behind)]:
                    board.to_companion.append((t_s, due[-1]))
            return board

        monkeypatch.setattr(flight.world.autopilot, "step", late_step)
        flight.world.fail()
        wait(flight, 6.0)
        behind = 7
        wait(flight, 8.0)
        behind = 0
        summary = finish(flight)
    assert summary.outcome == "holding" and summary.tracking_rmse_m < 0.25


@pytest.mark.regression
def test_it_lands_when_the_cameras_timestamps_keep_slipping(autopilot, monkeypatch):
    """They gain 8 %, and step back at 20 ms."""
    with aloft("task=hover duration_s=20 altitude_m=3", autopilot) as flight:
        world, show = flight.world, flight.world.onboard.show
        world.fail()
        wait(flight, 5.0)

        def show_mistimed(delivered_s, sample):
            show(delivered_s, replace(sample, t_s=sample.t_s + 0.08 * sample.t_s % 0.02))

        monkeypatch.setattr(world.onboard, "show", show_mistimed)
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)
    assert said(summary).count("vision is erratic: set aside") == 1


def test_it_lands_while_signing(autopilot, tmp_path):
    (tmp_path / "key").write_text("5a" * 32)
    summary = flown(f"task=land companion.link.signing_key_file={tmp_path / 'key'} {GPS_ONLY}", autopilot)
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)


def test_killed_in_healthy_flight_it_changes_nothing(autopilot):
    with aloft(f"task=hover duration_s=5 failure.motor=0 {GPS_ONLY}", autopilot) as flight:
        flight.stop_companion()
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("completed", True)
    assert summary.max_tilt_deg < 20


@pytest.mark.parametrize("respelt", [False, pytest.param(True, marks=pytest.mark.regression)])
def test_killed_in_the_spin_the_board_refuses_to_arm_until_the_next_start(autopilot, respelt):
    with aloft(f"task=hover {GPS_ONLY}", autopilot) as flight:
        world, backup_path = flight.world, flight.scratch / "originals.json"
        originals, saved = board_values(flight, *WATCHED), read_backup(backup_path).values
        world.fail()
        wait(flight, 5.0)
        flight.stop_companion()
        flight.run(flight.script.order(lambda gcs: gcs.action.kill()))
        wait(flight, 3.0)
        stand_up(world)
        world.reboot_board()
        wait(flight, 12.0)
        assert board_values(flight, *WATCHED) == [0, 0]
        flight.run(flight.script.order(lambda gcs: (gcs.action.hold(), gcs.action.arm())))
        assert world.station.refusal and not world.armed

        if respelt:
            floats = {name: float(value) for name, value in saved.items()}
            write_backup(backup_path, read_backup(backup_path).model_copy(update={"values": floats}))
        flight.start_companion()
        for _ in flight.script.wait(lambda: False, 5.0):
            world.step()
            assert world.plant.steps % 10 or read_backup(backup_path).values == saved
        assert board_values(flight, *WATCHED) == originals
        flight.run(flight.script.order(lambda gcs: (gcs.action.hold(), gcs.action.arm()), "arm"))
        wait(flight, 0.5)
        assert world.armed


def test_parameters_that_cannot_be_read_back_do_not_count_as_restored(monkeypatch):
    with aloft(f"task=land {GPS_ONLY}") as flight:
        monkeypatch.setattr(flight.world.station.parameters, "handle", lambda message: None)
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("landed", False)


def stand_up(world):
    """As someone would who has picked up the pieces."""
    world.plant.state[:] = world.truth.states[0]


def test_it_guards_a_board_that_has_rebooted(autopilot):
    with opened("task=land", autopilot) as flight:
        flight.run(flight.script.prepare())
        flight.world.reboot_board()
        wait(flight, 8.0)
        ready_s = flight.world.t_s
        assert flight.world.station.companion_state == mavlink.MAV_STATE_STANDBY
        flight.run(flight.script.take_off())
        summary = finish(flight)
    assert said(summary, ready_s) == ["Spinhold ready", "board rebooted", "Spinhold ready"]
    assert summary.outcome == "landed" and "no vision or GPS: descending" not in said(summary)


@pytest.mark.px4
def test_px4_shows_that_it_still_runs_several_estimators_until_it_reboots(px4):
    with opened("camera.kind=none", px4, px4_params={"SENS_IMU_MODE": 0, "EKF2_MULTI_IMU": 1}) as flight:
        wait(flight, 5.0)
        flight.world.station.parameters.write("SENS_IMU_MODE", 1, flight.world.t_s)
        wait(flight, 1.0)
        board = flight.start_companion().companion.board
        wait(flight, 5.0)
    assert [problem.text for problem in board.problems] == ["SENS_IMU_MODE awaits a reboot"]


def fill_the_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("mavlink_bridge.px4.backup.write_backup", refuse)
    monkeypatch.setattr("companion.logs.mcap_writer.McapWriter.end_chunk", refuse)


def test_a_disk_that_fills_up_does_not_stop_the_rescue(autopilot, monkeypatch, tmp_path):
    with open_flight(scenario("task=land"), SEED, autopilot, tmp_path) as flight:
        flight.run(flight.script.prepare())
        fill_the_disk(monkeypatch)
        flight.run(flight.script.take_off())
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)


def test_with_no_backup_on_disk_it_warns_and_lands_without_a_write(monkeypatch):
    fill_the_disk(monkeypatch)
    with aloft(f"task=land {GPS_ONLY}") as flight:
        summary = finish(flight)
    assert (summary.outcome, flight.world.truth.written) == ("landed", [])
    assert "warning: backup: No space left on device" in said(summary)
