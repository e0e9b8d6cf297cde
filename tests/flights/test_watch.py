"""Watch mode, and the transmitter's switch between it and acting."""

import pytest

from companion.analysis.replay import replay
from companion.results import Phase
from mavlink_bridge.link.wire import Wire, mavlink
from tests.flights.flying import aloft, finish, flown, opened, phase, said, wait

GPS_ONLY = "task=land altitude_m=10 camera.kind=none gps=always"
WATCH = f"{GPS_ONLY} companion.protection.mode=watch"
SWITCHED = "companion.protection.switch_channel=7"
WOULD = "motor 1 failed: would take over, but watching"
QUESTIONS = {"HEARTBEAT", "STATUSTEXT", "TIMESYNC", "PARAM_REQUEST_READ", "COMMAND_ACK"}
QUESTIONS |= {"MISSION_REQUEST_LIST", "MISSION_REQUEST_INT", "MISSION_ACK"}
QUESTIONS |= {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAV_CMD_REQUEST_MESSAGE}


def capture(flight):
    """A set that fills with the kind of each message that the companion sends; a command's is its number."""
    onboard, kinds, wire = flight.world.onboard, set(), Wire(0, 0)
    run = onboard.run

    def listen(*arguments):
        leaving = run(*arguments)
        for message in wire.parse(b"".join(packet for _, packet in leaving)):
            kinds.add(message.command if message.get_type() == "COMMAND_LONG" else message.get_type())
        return leaving

    onboard.run = listen
    return kinds


@pytest.mark.parametrize("mode", ["watch", "act"])
def test_through_a_failure_watch_only_asks_and_tells(autopilot, mode):
    with opened(f"{GPS_ONLY} companion.protection.mode={mode}", autopilot) as flight:
        sent = capture(flight)
        flight.run(flight.script.run())
        summary = flight.conclude()
    assert summary.detected_motor == 1 and summary.detection_delay_s < 0.05
    if mode == "act":  # so the capture does see what watch must not send
        assert {"SET_ATTITUDE_TARGET", "PARAM_SET", mavlink.MAV_CMD_DO_SET_MODE} <= sent - QUESTIONS
    else:
        assert sent <= QUESTIONS and (summary.outcome, summary.takeover_s) == ("crashed", None)
        assert said(summary)[:2] == ["Spinhold watching: it will not take over", WOULD]


def test_on_an_owners_parameters_it_watches_and_says_what_acting_needs(autopilot):
    owners = {"MC_BAT_SCALE_EN": 1, "CA_R0_SLEW": 0.01, "IMU_INTEG_RATE": 200, "COM_RCL_EXCEPT": 0}
    lines = said(flown(WATCH, autopilot, px4_params=owners))
    lines = [line for line in lines if "no PX4" not in line]  # on a busy computer, it boots late
    assert lines[0].startswith("Spinhold watching") and WOULD in lines
    assert {"can't act: MC_BAT_SCALE_EN is 1", "can't act: CA_R0_SLEW is 0.01"} < set(lines)


def test_a_board_that_it_cannot_follow_is_not_said_to_be_watched():
    with opened(WATCH, px4_params={"PWM_MAIN_FUNC4": 0}) as flight:
        wait(flight, 8.0)
        assert flight.world.station.companion_state == mavlink.MAV_STATE_BOOT
        assert said(flight.conclude()) == ["not ready: motors 1-4 not on one output bank"]


def test_watch_refuses_a_drill():
    words = f"{WATCH} failure.motor=0 duration_s=4 companion.drill.enabled=true"
    summary = flown(words, operator=[{"after_s": 2, "action": "drill"}])
    assert summary.outcome == "completed" and "no drill: only watching" in said(summary)


@pytest.mark.parametrize(("mode", "high", "outcome"), [("watch", True, "landed"), ("act", False, "crashed")])
def test_the_switch_outranks_the_configured_mode_and_its_log_replays(
    autopilot, mode, high, outcome, tmp_path
):
    switch = [{"after_s": 1, "action": "switch", "channel": 7, "high": high}]
    summary = flown(f"{GPS_ONLY} companion.protection.mode={mode} {SWITCHED}", autopilot, operator=switch)
    lines = said(summary, summary.failure_s)
    assert summary.outcome == outcome and "warning: no switch on channel 7" in lines
    assert lines[-1].startswith("Spinhold ready" if high else "Spinhold watching")
    again = replay(*tmp_path.glob("*/flight.mcap"), tmp_path / "again")
    assert again["decisions_reproduced"] == again["decisions_compared"] > 1000


def test_in_a_spin_the_switch_never_drops_a_vehicle_whose_motor_is_dead(autopilot):
    with aloft(f"{GPS_ONLY} {SWITCHED} altitude_m=20", autopilot) as flight:
        flight.world.fail()
        wait(flight, 0.3)
        flight.world.station.set_switch(7, False)
        summary = finish(flight)
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)
    assert "motor 1 is dead: no hand-back" in said(summary)


def test_in_a_spin_the_switch_gives_back_a_vehicle_whose_motor_works(autopilot):
    desync = [{"kind": "desync", "duration_s": 0.3, "after_s": 1}]
    words = f"{GPS_ONLY} {SWITCHED} task=hover failure.motor=0 duration_s=18"
    switch = [{"after_s": 5, "action": "switch", "channel": 7, "high": False}]
    with aloft(words, autopilot, faults=desync, operator=switch) as flight:
        summary = finish(flight)
        assert phase(flight) is Phase.STANDBY
    assert summary.takeover_s < summary.handed_back_s < summary.contact_s
    assert (summary.outcome, summary.parameters_restored) == ("landed", True)
