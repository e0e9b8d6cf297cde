"""The pure core: samples in, one decision for each IMU sample out. Flight, simulation and replay drive it."""

import math
from dataclasses import replace

from companion.config import CompanionConfig
from companion.results import Audit, CoreInput, Decision, Evidence, Phase
from companion.supervision.states import State
from companion.tick.sequence import FINISHED, Stage, Tick
from spinhold.rotations import Array
from spinhold.samples import ImuSample, Order

_REACT, _DONE = Stage.REACT.value, Stage.DONE.value


class Core:
    """Deterministic: the same inputs in the same order give the same decisions.

    A part that raises, or gives a number that is not finite, is started again, and the flight goes on.
    """

    def __init__(self, config: CompanionConfig) -> None:
        self.errors: list[Exception] = []  # the last few that were survived; the caller may clear it
        self.tick = Tick(config, self.errors)  # in flight, a compiled caller runs it in place of `step`
        self.model = self.tick.detection.model
        self._last: Decision | None = None
        self._answer: Array | None = None

    @property
    def state(self) -> State:
        return self.tick.supervision.parts.machine.state

    @property
    def is_flying(self) -> bool:
        """Armed and clear of the ground, at the last sample."""
        return self.tick.estimation.is_flying

    @property
    def terminating(self) -> bool:
        """PX4 should end the flight. Until it does, the thrusts still count."""
        return self.tick.supervision.terminating

    @property
    def afterwards(self) -> Order | None:
        """After a hand-back, what PX4 does once it is in its former mode. With None, it holds instead."""
        return self.tick.supervision.afterwards

    @property
    def expected_gyro_rad_s(self) -> Array:
        """What the gyro will read when the last thrusts act, which the board's rate loop will answer."""
        return self.tick.control.expected_gyro_rad_s.copy()

    @property
    def idle_motor(self) -> int:
        """The one that the last thrusts leave at idle, or 0."""
        return self.tick.control.idle_motor

    @property
    def evidence(self) -> Evidence | None:
        return self.tick.evidence()

    @property
    def audit(self) -> list[Audit]:
        """What the estimator did with its measurements in the last step."""
        return self.tick.estimation.navigator.ledger.records

    @property
    def nearness(self) -> float:
        """How near the last sample came to a takeover, which is 1. NaN if it could not be judged."""
        by_loss = self.tick.detection.detector.nearness
        return math.nan if math.isnan(by_loss) else max(by_loss, self.tick.supervision.nearness())

    @property
    def status(self) -> tuple[str, float] | None:
        """While it flies on a failed motor: what it is doing, and the seconds until it is down."""
        flight, phase = self.tick.supervision.flight, self.tick.supervision.directive.phase
        return flight.status if flight and not flight.is_drill and phase <= Phase.LANDING else None

    def accept(self, item: CoreInput) -> None:
        self.tick.accept(item)

    def react(self, imu: ImuSample) -> Array | None:
        """The thrusts for a sample, ahead of its `step`, which must follow. None when only `step` can tell.

        The decisions are the same whether or not this is called.
        """
        control = self.tick.control
        if self.tick.begin(imu):
            control.is_unsent = False
            self._run(_REACT)
            self._answer, control.is_unsent = control.thrusts_n.copy() if control.is_unsent else None, False
        return self._answer if self.tick.stage == _REACT else None

    def step(self, imu: ImuSample) -> Decision:
        """A sample that is no newer than the last changes nothing, and gets the last decision again."""
        tick, answer, self._answer = self.tick, self._answer, None
        if not tick.begin(imu) and tick.stage == _DONE:
            return replace(self._last or tick.decision(takes_events=False), notices=(), events=())
        self._run(_DONE)
        self._last = decision = tick.decision(takes_events=True)
        if answer is not None and decision.phase is not Phase.STANDBY and not tick.control.is_unsent:
            decision.thrusts_n = answer
        return decision

    def _run(self, last_stage: int) -> None:
        while True:
            try:
                if (pause := self.tick.run(last_stage)) == FINISHED:
                    return
                self.tick.serve(pause)
            except Exception as error:
                self.tick.survive(error)
