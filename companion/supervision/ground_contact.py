"""The touchdown detector inside its guard, with the height alone to stand in while it is broken."""

from companion.results import Estimate
from companion.supervision.crew import Crew
from companion.supervision.guard import Guard
from companion.supervision.touchdown import TouchdownDetector
from spinhold.samples import ImuSample

_ON_THE_LEGS_M = 0.08  # a leaning vehicle touches with one leg first


class GroundContact:
    def __init__(self, crew: Crew) -> None:
        self._crew, self._guard = crew, Guard("touchdown", self._reset, crew.journal, crew.errors)
        self._reset()

    def update(self, imu: ImuSample, estimate: Estimate, dt_s: float) -> bool:
        """Call it all through the flight."""
        touched = self._guard.run(self._feel, imu, estimate, dt_s)
        if touched is None:
            on_legs = estimate.height_m < self._crew.config.vehicle.leg_height_m + _ON_THE_LEGS_M
            return on_legs and self._crew.navigator.has_range
        return touched

    def is_low(self, estimate: Estimate) -> bool:
        return estimate.height_m < self._crew.config.detection.min_height_m

    def _feel(self, imu: ImuSample, estimate: Estimate, dt_s: float) -> bool:
        speeds, has_range = self._crew.model.pushing_speeds, self._crew.navigator.has_range
        return bool(self._detector.update(estimate, imu.accel_mps2.item(2), speeds, has_range, dt_s))

    def _reset(self) -> None:
        self._detector = TouchdownDetector(self._crew.model)
