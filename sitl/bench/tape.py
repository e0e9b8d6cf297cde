"""Records all that reached the companion in a simulated flight, to be played with no simulator."""

from dataclasses import dataclass, field

from companion.config import CameraKind, CompanionConfig
from companion.results import Phase
from sitl.flight import open_flight
from sitl.hosts.onboard import Onboard, Record
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from spinhold.samples import CameraSample

Packets = list[tuple[float, bytes]]


@dataclass
class Step:
    arrivals: Packets
    until_s: float
    image: tuple[float, CameraSample] | None


@dataclass
class Tape:
    config: CompanionConfig
    steps: list[Step] = field(default_factory=list)
    failure_s: float = 0.0


class _Recorder:
    def __init__(self, onboard: Onboard, tape: Tape) -> None:
        self.record, self.close = onboard.record, onboard.close
        self._onboard, self._tape = onboard, tape
        self._image: tuple[float, CameraSample] | None = None

    def show(self, delivered_s: float, sample: CameraSample) -> None:
        self._image = delivered_s, sample
        self._onboard.show(delivered_s, sample)

    def run(self, arrivals: Packets, until_s: float) -> Packets:
        self._tape.steps.append(Step(arrivals, until_s, self._image))
        self._image = None
        return self._onboard.run(arrivals, until_s)


def record_tape(camera: CameraKind, seed: int, spin_s: float) -> Tape:
    """Take-off, a failure, and then the square's first legs."""
    scenario = load_scenario(None, {"camera.kind": camera})
    with open_flight(scenario, seed) as flight:
        tape, world = Tape(scenario.config), flight.world
        world.onboard = _Recorder(flight.start_companion(), tape)
        for _ in flight.script.run():
            world.step()
            if world.truth.failure_s and world.t_s > world.truth.failure_s + spin_s:
                break
        if world.truth.contact or not world.truth.failure_s:
            raise InputError(f"--seed {seed}: the flight on {camera} crashed, so there is nothing to time")
        tape.failure_s = world.truth.failure_s
    return tape


def require_flying(played: Record) -> None:
    last = played.decisions[-1]
    if last.phase is not Phase.FLYING or not last.estimate.horizontal_valid:
        raise RuntimeError("the companion did not fly the tape, so its times mean nothing")
