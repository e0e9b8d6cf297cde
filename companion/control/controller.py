"""The fault-tolerant controller: the configured law, started afresh at each takeover."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from companion.config import ControlConfig
from companion.control.law import AnySetpoint, Law, Setpoint, Takeover
from companion.control.paper_law import PaperLaw
from companion.control.plugin_law import PluginLaw
from companion.control.spinhold_law import SpinholdLaw
from companion.control.weak_rotor import surplus_n
from companion.model.vehicle import Vehicle
from companion.model.vehicle_model import VehicleModel
from companion.results import AnyEstimate
from spinhold.compiled import kernel
from spinhold.rotations import Array

__all__ = ["Controller", "Setpoint"]

_LASTING_ERRORS, _LASTING_WITHIN_S = 6, 0.5


class Controller:
    """For each sample, `react` gives the command at once, and `update` or `carry_on` prepares the next."""

    def __init__(
        self,
        vehicle: Vehicle | VehicleModel,
        config: ControlConfig,
        plugin: Callable[[int], Any] | None = None,
    ) -> None:
        """A `plugin` makes another package's law for a failed motor, which flies in place of ours."""
        self._model = VehicleModel.of(vehicle, config.spin_share)
        ours = PaperLaw if config.law == "paper" else SpinholdLaw
        self._law_type: Callable[[VehicleModel, Takeover], Law] = (
            partial(PluginLaw, plugin) if plugin else ours
        )
        self._errors_s: deque[float] = deque(maxlen=_LASTING_ERRORS)
        self.start(1, 0.0, np.zeros(3), np.zeros(4), np.zeros(4))

    def start(
        self,
        failed_motor: int,
        t_s: float,
        rate_rad_s: Array,
        speeds: Array,
        targets: Array,
        weak_health: float = 0.0,
    ) -> None:
        """Take over from the autopilot, whose rotors turn at `speeds` and are headed for `targets`."""
        rotors, left = self._model.rotors, np.where(np.arange(4) == failed_motor - 1, weak_health**0.5, 1.0)
        left *= np.arange(1, 5) != rotors.second
        speeds, targets = speeds * left, targets * left
        for motor, share in rotors.stuck.items():
            speeds[motor - 1] = targets[motor - 1] = math.sqrt(share)
        takeover = Takeover(failed_motor, t_s, rate_rad_s, speeds, targets, weak_health)
        self._motor = failed_motor
        self.law: Law = self._law_type(self._model, takeover)

    def note_error(self, t_s: float) -> None:
        """A law that keeps failing gives way to the paper's from the next `start` on."""
        self._errors_s.append(t_s)
        if len(self._errors_s) == _LASTING_ERRORS and t_s - self._errors_s[0] < _LASTING_WITHIN_S:
            self._law_type = PaperLaw

    @property
    def hover_thrusts_n(self) -> Array:
        """For when the law has nothing to give."""
        return self._model.hover(self._motor).thrusts_n.clip(0.0, self._model.airframe.max_thrust_n)

    @property
    def idle_motor(self) -> int:
        return self.law.idle_motor

    @property
    def can_test_motor(self) -> bool:
        return self._law_type is SpinholdLaw

    @property
    def settled(self) -> bool:
        return self.law.settled

    @property
    def fourth_rotor_surplus_n(self) -> float:
        return surplus_n(self._model, self._motor)

    @property
    def expected_gyro_rad_s(self) -> Array:
        """What the gyro will read when the last command acts."""
        return as_the_gyro_reads(self.law.expected_rad_s, self._model.vehicle.gyro_range_rad_s)

    def react(self, t_s: float, gyro_rad_s: Array) -> Array | None:
        return self.law.react(t_s, gyro_rad_s)

    def carry_on(self, estimate: AnyEstimate) -> Array | None:
        return self.law.carry_on(estimate)

    def update(self, estimate: AnyEstimate, setpoint: AnySetpoint, delay_s: float) -> Array:
        return self.law.update(estimate, setpoint, delay_s)


@kernel
def as_the_gyro_reads(rate_rad_s: Array, range_rad_s: float) -> Array:
    return np.minimum(np.maximum(rate_rad_s, -range_rad_s), range_rad_s)
