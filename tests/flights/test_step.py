"""The compiled step in a flight."""

import select
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from companion.core import Core
from companion.logs.messages import CODEC_OF
from companion.results import CoreInput, Decision, Evidence, Innovation, Late, Phase, Reset, Uncertainty
from companion.tick.sequence import Tick
from mavlink_bridge.link.transport import Transport
from mavlink_bridge.link.wire import Wire, mavlink, message_id
from sitl.hosts.cables import TimedCable
from spinhold.samples import ImuSample
from tests.flights.flying import aloft, finish, opened, phase, wait

WORDS = "task=land realism=field vehicle=x500 altitude_m=12 imu_rate_hz=250 camera.kind=none gps=always"
RESULTS = Decision, Evidence, Innovation, Reset, Uncertainty


def test_python_supervises_at_about_50_hz_in_every_phase(monkeypatch):
    served, steps, serve = Counter(), Counter(), Tick.serve
    with aloft(WORDS) as flight:
        monkeypatch.setattr(Tick, "serve", lambda *told: served.update([phase(flight)]) or serve(*told))
        for _ in flight.script.fly():
            flight.world.step()
            steps[phase(flight)] += 1
        assert finish(flight).outcome == "landed"
    assert served[Phase.STANDBY] < 0.05 * steps[Phase.STANDBY]
    for each in (Phase.RECOVERING, Phase.LANDING):
        assert 45 < 250 * served[each] / steps[each] < 56


@pytest.mark.parametrize("altitude_m", [3, 4])
def test_a_touchdown_wakes_supervision_at_once_and_the_motors_are_cut(altitude_m):
    with aloft(f"task=land altitude_m={altitude_m} camera.kind=none gps=always") as flight:
        flight.world.fail()
        wait(flight, 1.0)
        cues = flight.world.onboard.companion.step.tick.supervision.flight.cues
        wait(flight, 30.0, lambda: cues.touched)
        assert phase(flight) is Phase.LANDED and flight.world.truth.contact
        flight.world.step()
        assert flight.record.decisions[-1].thrusts_n.tolist() == [0.0] * 4


def test_with_a_port_the_commands_leave_without_python_and_in_the_order_of_their_numbers():
    with aloft(WORDS) as flight, closing(TimedCable()) as cable, closing(Transport(cable.url)) as link:
        flight.world.fail()
        wait(flight, 2.0)
        companion, packets, by_python = flight.world.onboard.companion, [], []
        companion.use(link.port)
        link.port.has_trouble = True  # so that it goes on reading from the simulator
        board, drain = companion.board, companion.board.drain
        board.drain = lambda: link.write(sent := drain()) or by_python.extend(sent) or []
        (operator := Wire(255, 190)).mav.command_long_send(1, 191, mavlink.MAV_CMD_NAV_LAND, *[0] * 8)
        run, order = flight.world.onboard.run, operator.drain()[0]

        def run_after_an_order(arrivals, until_s):
            """In one read with the sample, so that the answer is numbered before the command."""
            return run([(until_s, order + b"".join(packet for _, packet in arrivals))], until_s)

        for step in range(50):
            flight.world.onboard.run = run_after_an_order if step % 20 == 5 else run
            flight.world.step()
            while select.select([cable], [], [], 0.0)[0]:
                packets += Wire(1, 1).parse(cable.read()[1])
    commands = [packet for packet in packets if packet.get_type() == "SET_ATTITUDE_TARGET"]
    assert len(commands) >= 45 and sum(message_id(each) == commands[0].id for each in by_python) < 15
    assert sum(packet.get_type() == "COMMAND_ACK" for packet in packets) == 3
    assert set(np.diff([packet.get_msgbuf()[4] for packet in packets]) % 256) == {1}


def test_a_stall_in_the_recovery_costs_no_sample_but_a_lasting_overload_does():
    with aloft(WORDS) as flight:
        companion = flight.world.onboard.companion
        flight.world.fail()
        wait(flight, 1.0, lambda: phase(flight) is Phase.RECOVERING)
        for cost_s in [0.03] + [0.003] * 100:
            companion.overload.note_cost(cost_s)
            flight.world.step()
        assert companion.step.late > 10 and not companion.step.skipped
        for _ in range(200):
            companion.overload.note_cost(0.005)
            flight.world.step()
        assert companion.step.skipped > 50 and finish(flight).outcome == "landed"


def test_its_records_have_the_bytes_that_the_core_and_the_codecs_give_even_when_it_is_behind():
    items = []
    with opened(WORDS) as flight:
        flight.start_companion(items.append)
        for step, _ in enumerate(flight.script.run()):
            flight.world.onboard.companion.overload.note_cost(0.02 * (step % 50 == 0))
            flight.world.step()
    assert any(type(item) is Late for item in items)
    core, replayed = Core(flight.config), []
    for item in items:
        if isinstance(item, ImuSample):
            replayed += filter(None, [core.step(item), core.evidence, *core.audit])
        elif isinstance(item, CoreInput):
            core.accept(item)
    flown = [item for item in items if isinstance(item, RESULTS)]
    assert {type(item) for item in flown} == set(RESULTS)
    assert all(
        CODEC_OF[type(a)].encode(a) == CODEC_OF[type(b)].encode(b)
        for a, b in zip(flown, replayed, strict=True)
    )
