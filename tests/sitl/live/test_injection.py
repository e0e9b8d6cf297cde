"""Failures on demand, and the ports that they come through."""

import json
import socket
from contextlib import closing

import pytest

from mavlink_bridge.link.wire import Wire, mavlink
from sitl.hosts.ports import Ports
from sitl.live.injection import Injector
from sitl.live.server import live_scenario
from spinhold.settings import shipped_folder
from tests.flights.flying import aloft, wait

HEALTHY = "task=hover camera.kind=none gps=always failure.motor=0 altitude_m=30"
MOTOR, OK, OFF, STUCK = mavlink.FAILURE_UNIT_SYSTEM_MOTOR, 0, 1, 2


def injecting(*params, system=1):
    wire = Wire(245, 190)
    wire.mav.command_long_send(
        system, 1, mavlink.MAV_CMD_INJECT_FAILURE, 0, *params, *[float("nan")] * (7 - len(params))
    )
    return wire.drain()[0]


@pytest.fixture
def flight():
    with aloft(HEALTHY) as flight:
        replies = []
        flight.injector = Injector(flight.world, replies.append)

        def inject(*params, **keys):
            """The result, or None if the command goes on to the board."""
            if flight.injector.is_for_the_board(injecting(*params, **keys)):
                return None
            (ack,) = Wire(0, 0).parse(replies.pop())
            assert (ack.get_srcSystem(), ack.get_srcComponent(), ack.target_system) == (1, 1, 245)
            return ack.result

        flight.inject = inject
        yield flight


def test_a_motor_stops_in_the_physics_once_and_comes_back(flight):
    plant = flight.world.plant
    assert [flight.inject(MOTOR, OFF, 2) for _ in range(2)] == [mavlink.MAV_RESULT_ACCEPTED] * 2
    wait(flight, 0.3)
    assert plant.rotor_speed[1] < 0.01 and [fault["motor"] for fault in flight.world.truth.faults] == [2]
    flight.inject(MOTOR, OK, 0)
    wait(flight, 3.0)
    assert plant.rotor_speed[1] > 0.3


def test_what_it_cannot_do_is_refused_or_left_to_the_autopilot(flight):
    assert flight.inject(MOTOR, OFF, 5) == flight.inject(MOTOR, OFF, 1.5) == mavlink.MAV_RESULT_DENIED
    assert flight.inject(MOTOR, mavlink.FAILURE_TYPE_GARBAGE, 1) == mavlink.MAV_RESULT_UNSUPPORTED
    assert (
        flight.inject(mavlink.FAILURE_UNIT_SENSOR_BARO, OFF, 0)
        is flight.inject(MOTOR, OFF, 1, system=2)
        is None
    )
    assert not flight.world.truth.faults


def test_a_surprise_stops_one_motor_within_its_time(flight):
    flight.inject(MOTOR, OFF, 0, 4.0)
    asked_s, truth = flight.world.t_s, flight.world.truth
    wait(flight, 4.01, lambda: flight.injector.poll() or truth.faults)
    assert len(truth.faults) == 1 and truth.failure_s > asked_s


@pytest.mark.parametrize("suffix", ["", "-qgc4"])
def test_the_simulators_actions_are_the_usual_ones_and_failures_that_it_takes(flight, suffix):
    usual, ours = (
        json.loads((shipped_folder("qgc") / f"{name}-actions{suffix}.json").read_text())
        for name in ("spinhold", "simulator")
    )
    added = ours["actions"][len(usual["actions"]) :]
    assert ours == usual | {"actions": usual["actions"] + added}
    results = {flight.inject(*(action[f"param{n}"] for n in range(1, 5))) for action in added}
    assert results == {mavlink.MAV_RESULT_ACCEPTED}
    assert {fault["kind"] for fault in flight.world.truth.faults} == {
        "motor",
        "stuck",
        "gps_loss",
        "camera_stop",
    }


def test_the_ports_pass_whole_frames_and_drop_what_is_none():
    frame = injecting(MOTOR, OFF, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        other.settimeout(5.0)
        with closing(Ports([other.getsockname()[1]])) as ports:
            ports.send(frame * 2)
            (first, address), second = other.recvfrom(999), other.recv(999)
            for data in (b"hello, world", frame * 2 + frame[:20], b""):
                other.sendto(data, address)
            assert [first, second] == ports.receive() == [frame] * 2


def test_a_scenario_lends_its_vehicle_and_wind_but_not_its_failure():
    live = live_scenario("cruise", {"vehicle": "x500"})
    assert (live.faults, live.keys.gps, live.keys.wind.speed_mps, live.vehicle.mass_kg) == (
        (),
        "always",
        5,
        2,
    )
