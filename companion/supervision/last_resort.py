"""Brings the vehicle straight down once supervision itself has failed. It needs only the estimate."""

import math

import numpy as np

from companion.control.controller import Setpoint
from companion.events import Kind
from companion.model.rotors import Use
from companion.results import Estimate, Phase
from companion.supervision.cues import Cues
from companion.supervision.states import State, Trigger
from companion.supervision.subsystems import Subsystems
from spinhold.rotations import vector
from spinhold.sample_structs import AnyImu
from spinhold.samples import BoardStatus, Order

_SLOW_BELOW_M, _SPEED_PER_M = 1.5, 0.4  # above that height, it may sink faster by so much for each metre
_BY_BAROMETER_M = 3.0  # that height may be so far off
_DESCENDED_M = 0.5


class LastResort:
    """It takes a `ThreeRotorFlight`'s place for the rest of the flight, and takes no orders."""

    is_drill, status, handover = False, ("landing here", math.nan), None

    def __init__(self, parts: Subsystems, motor: int) -> None:
        self.motor = motor
        self._parts, self._machine, self.cues = parts, parts.machine, Cues(parts, parts.journal.t_s)
        self._lowest_z_m = -math.inf
        if parts.machine.phase is not Phase.LANDED:
            parts.journal.note(Kind.LANDING_HERE)

    @property
    def weak_health(self) -> float:
        return self._parts.model.health.item(self.motor - 1)

    @property
    def use(self) -> Use:
        return self._parts.model.rotors.use(self.motor)

    def obey(self, order: Order) -> None:
        self._parts.journal.note(Kind.REFUSED, detail="supervision failed")

    def lose(self, motor: int) -> None:
        self.motor = motor

    def steer(self, imu: AnyImu, estimate: Estimate, status: BoardStatus) -> Setpoint:
        parts, machine, t_s = self._parts, self._machine, estimate.t_s
        touched, low = self.cues.touched, estimate.height_m < parts.config.detection.min_height_m
        if status.killed and (touched or low) and machine.fire(Trigger.KILL, t_s):
            parts.journal.note(Kind.KILLED)
        elif machine.state is State.LANDING:
            in_view = parts.navigator.has_range and estimate.height_m > _SLOW_BELOW_M
            if in_view or abs(estimate.position_m.item(2) - self._lowest_z_m) > _DESCENDED_M:
                self._lowest_z_m = estimate.position_m.item(2)
                machine.note_progress(t_s)
            if machine.fire(Trigger.TOUCHDOWN, t_s) if touched else machine.expire(t_s):
                parts.journal.note(Kind.LANDED)
        elif machine.state is not State.RECOVERING or parts.controller.settled or t_s > machine.deadline_s:
            machine.fire(Trigger.BROKEN, t_s)
        sink_mps = self._sink_mps(estimate.height_m) if machine.state is State.LANDING else 0.0
        return Setpoint(estimate.position_m, vector(0.0, 0.0, sink_mps), np.zeros(3))

    def _sink_mps(self, height_m: float) -> float:
        guidance = self._parts.config.guidance
        room_m = height_m - _SLOW_BELOW_M - (0.0 if self._parts.navigator.has_range else _BY_BAROMETER_M)
        return min(guidance.touchdown_mps + _SPEED_PER_M * max(room_m, 0.0), guidance.descent_mps)
