"""The compiled step in a flight."""

from collections import Counter

import pytest

from companion.core import Core
from companion.logs.messages import CODEC_OF
from companion.results import CoreInput, Decision, Evidence, Innovation, Phase, Reset, Uncertainty
from companion.tick.sequence import Tick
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


def test_its_records_have_the_bytes_that_the_core_and_the_codecs_give():
    items = []
    with opened(WORDS) as flight:
        flight.start_companion(items.append)
        flight.run(flight.script.run())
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
