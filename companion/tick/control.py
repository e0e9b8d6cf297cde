"""The stage that turns a setpoint into rotor thrusts."""

import math
from collections.abc import Callable

import numpy as np

from companion.config import ControlConfig
from companion.control.controller import Controller, as_the_gyro_reads
from companion.control.law import SetpointStruct
from companion.control.spinhold_law import SpinholdLaw
from companion.events import Journal
from companion.model.vehicle_model import VehicleModel
from companion.plugins import ControlLaw
from companion.results import EstimateStruct
from companion.supervision.guard import Guard
from spinhold.rotations import Array
from spinhold.sample_structs import ImuStruct
from spinhold.structs import Struct, array, shared


class Control(Struct):
    thrusts_n: Array = array(4)  # NaN while the autopilot flies
    expected_gyro_rad_s: Array = array(3)
    idle_motor: int
    is_unsent: bool  # whoever sends the thrusts clears it
    settled: bool
    _law: SpinholdLaw | None  # None while the paper's or a plugin's flies, which are Python's
    _estimate: EstimateStruct
    _gyro_range_rad_s: float

    def __init__(
        self,
        config: ControlConfig,
        model: VehicleModel,
        estimate: EstimateStruct,
        journal: Journal,
        errors: list[Exception],
        plugin: Callable[[int], ControlLaw] | None = None,
    ) -> None:
        self.controller, self.guard = (
            Controller(model, config, plugin),
            Guard("controller", self._reset, journal, errors),
        )
        self._model, self._estimate, self._journal = model, estimate, journal
        self._gyro_range_rad_s, self._motor, self._is_drill = model.vehicle.gyro_range_rad_s, 1, False
        self.release()

    def start(self, motor: int, is_drill: bool) -> None:
        self._motor, self._is_drill = motor, is_drill
        with self.guard:
            self._start()

    @shared
    def react(self, imu: ImuStruct) -> bool:
        """Answer the sample at once, by the last aim. False if there is none."""
        law = self._law
        if law is None or not law.answer(imu.t_s, imu.gyro_rad_s):
            return False
        self._take(law.thrusts_n, law.expected_rad_s, law.idle_motor)
        return True

    @shared
    def keeps_aim(self, is_late: bool) -> bool:
        law = self._law
        return law is not None and law.keeps_aim(self._estimate, is_late)

    @property
    @shared
    def needs_python(self) -> bool:
        law = self._law
        return law is None or law.needs_review(self._estimate.t_s)

    def review(self) -> None:
        if self._law:
            with self.guard:
                self._law.review(self._estimate.t_s)

    @shared
    def aim(self, estimate: EstimateStruct, setpoint: SetpointStruct, delay_s: float) -> bool:
        """False if it is for `aim_in_python` to do."""
        law = self._law
        if law is None:
            return False
        had_answered = law.has_answered
        law.aim(estimate, setpoint, delay_s)
        self.settled = law.settled
        if not had_answered:
            self._take(law.thrusts_n, law.expected_rad_s, law.idle_motor)
        return True

    def aim_in_python(self, estimate: EstimateStruct, setpoint: SetpointStruct, delay_s: float) -> None:
        law = self.controller.law
        self._take(law.update(estimate, setpoint, delay_s), law.expected_rad_s, law.idle_motor)
        self.settled = law.settled

    def hover(self) -> None:
        """For when the law has nothing to give."""
        self._take(self.controller.hover_thrusts_n, self._estimate.rate_rad_s, self.controller.idle_motor)

    @shared
    def cut_motors(self) -> None:
        self._take(np.zeros(4), self.expected_gyro_rad_s, self.idle_motor)

    @shared
    def release(self) -> None:
        self.thrusts_n[:], self.is_unsent = math.nan, False

    @shared
    def _take(self, thrusts_n: Array, expected_rad_s: Array, idle_motor: int) -> None:
        if not math.isfinite(thrusts_n.sum()):
            raise FloatingPointError("a thrust is not finite")
        self.thrusts_n, self.idle_motor, self.is_unsent = thrusts_n, idle_motor, True
        self.expected_gyro_rad_s = as_the_gyro_reads(expected_rad_s, self._gyro_range_rad_s)

    def _start(self) -> None:
        model, estimate, motor = self._model, self._estimate, self._motor
        health = 0.0 if self._is_drill else model.health.item(motor - 1)
        self.controller.start(motor, estimate.t_s, estimate.rate_rad_s, model.speeds, model.targets, health)
        law, self.settled = self.controller.law, False
        self._law = law if isinstance(law, SpinholdLaw) else None

    def _reset(self) -> None:
        self.controller.note_error(self._journal.t_s)
        self._start()
