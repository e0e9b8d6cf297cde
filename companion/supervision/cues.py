"""What a flight on three rotors must notice at once. The compiled step looks, and wakes supervision."""

from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate, Phase
from companion.supervision.guard import Guard
from companion.supervision.states import Machine, State
from companion.supervision.subsystems import Subsystems
from companion.supervision.touchdown import TouchdownDetector
from spinhold.sample_structs import AnyImu
from spinhold.structs import Struct, shared

CALM_PERIOD_S = 0.018  # every fifth sample at 250 Hz
SURELY_ALOFT_M = 1.0
_SETTLED_S = 0.5
_ON_THE_LEGS_M = 0.08  # a leaning vehicle touches with one leg first
_SINKS_ON_S = 0.08  # so that a level one does not drop from that height


class Cues(Struct):
    t_s: float  # of the last look
    dt_s: float  # since the one before
    touched: bool
    settled_s: float  # for so long the control law has held the spin axis
    _model: VehicleModel
    _touchdown: TouchdownDetector
    # What the flight is doing.
    _is_steady: bool
    _is_landing: bool
    _is_recovering: bool
    _is_descending: bool
    _deadline_s: float
    _on_legs_s: float

    def __init__(self, parts: Subsystems, t_s: float) -> None:
        self._parts, self._model, self.t_s = parts, parts.model, t_s
        self._guard = Guard("touchdown", self._reset, parts.journal, parts.errors)
        self._reset()

    def expect(self, machine: Machine, descending: bool, busy: bool) -> None:
        self._is_steady = machine.phase is Phase.FLYING and not busy
        self._is_landing = machine.state is State.LANDING and not busy
        self._is_recovering, self._is_descending = machine.state is State.RECOVERING, descending
        self._deadline_s = machine.deadline_s

    @shared
    def can_wait(self, estimate: AnyEstimate, has_range: bool) -> bool:
        """Whether the outer loops may leave this sample out. In steady flight, well aloft, 50 Hz will do."""
        if estimate.t_s - self.t_s > CALM_PERIOD_S:
            return False
        return self._is_steady or (self._is_landing and estimate.height_m > SURELY_ALOFT_M and has_range)

    @shared
    def look(self, imu: AnyImu, estimate: AnyEstimate, has_range: bool, settled: bool) -> None:
        self.dt_s, self.t_s = min(estimate.t_s - self.t_s, 0.05), estimate.t_s
        self.settled_s = self.settled_s + self.dt_s if settled else 0.0
        speeds = self._model.pushing_speeds
        self.touched = self._touchdown.update(estimate, imu.accel_mps2[2], speeds, has_range, self.dt_s)

    def catch_up(self, imu: AnyImu, estimate: AnyEstimate) -> None:
        """Look, unless the compiled step has."""
        if estimate.t_s > self.t_s:
            try:
                self.look(imu, estimate, self._parts.navigator.has_range, self._parts.controller.settled)
            except Exception as error:
                self.survive(error, estimate)

    def survive(self, error: Exception, estimate: AnyEstimate) -> None:
        """While the touchdown detector is broken, the height alone stands in."""
        self._guard.survive(error)
        is_low = estimate.height_m < self._model.leg_height_m + _ON_THE_LEGS_M
        on_legs = is_low and self._parts.navigator.has_range
        self._on_legs_s = self._on_legs_s + self.dt_s if on_legs else 0.0
        self.touched = self._on_legs_s > _SINKS_ON_S

    @property
    @shared
    def has_recovered(self) -> bool:
        return self.settled_s > _SETTLED_S

    @property
    @shared
    def are_urgent(self) -> bool:
        is_down, is_up = self.touched and self._is_descending, self.has_recovered and self._is_recovering
        return is_down or is_up or self.t_s >= self._deadline_s

    def _reset(self) -> None:
        self._touchdown = TouchdownDetector(self._model)
