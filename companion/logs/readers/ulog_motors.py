"""Motor outputs from whichever of a ULog's three sources is fastest.

PX4's default profile logs the motors at 10 Hz, but the torque and thrust setpoints at 50 Hz. The board's own
parameters say how those were mixed.
"""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from companion.logs.recording import Recording
from mavlink_bridge.px4.mixer import (
    IO_WITNESS,
    ROTOR_NAMES,
    OutputMap,
    aux_channels,
    mixing_matrix,
    motor_channels,
)
from spinhold.rotations import Array
from spinhold.samples import MotorOutputs
from spinhold.thrust_curve import output_of_thrust

Fields = dict[str, float]
_MOTORS, _OUTPUTS, _SETPOINTS = range(3)  # at like rates, the first is preferred
_FASTER = 0.6  # of the period


class MotorSources:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._times_s, self._periods_s = [math.nan] * 3, [math.inf] * 3
        self._thrust = math.nan
        self._mix: Array | None = None
        self._map: OutputMap | None = None

    @property
    def bank(self) -> int:
        """The instance of `actuator_outputs` that has the motors."""
        return self._output_map().port

    def motors(self, t_s: float, fields: Fields) -> MotorOutputs | None:
        """PX4 logs shares of full thrust, and NaN for a stopped motor."""
        thrusts = np.array([fields[f"control[{n}]"] for n in range(4)])
        return self._of_thrusts(t_s, thrusts) if self._is_best(_MOTORS, t_s) else None

    def outputs(self, t_s: float, fields: Fields) -> MotorOutputs | None:
        if not self._is_best(_OUTPUTS, t_s):
            return None
        if not motor_channels(self._recording.parameters):
            self._recording.assume("The first four outputs are motors 1-4, from 1000 to 2000 microseconds.")
        pulses = {f"servo{n + 1}_raw": fields.get(f"output[{n}]", 0.0) for n in range(8)}
        return MotorOutputs(t_s, self._output_map().decode(SimpleNamespace(**pulses)))

    def thrust(self, t_s: float, fields: Fields) -> None:
        self._thrust = -fields["xyz[2]"]

    def torque(self, t_s: float, fields: Fields) -> MotorOutputs | None:
        values = self._recording.parameters
        if self._mix is None and all(math.isfinite(values.get(name, math.nan)) for name in ROTOR_NAMES):
            with np.errstate(all="ignore"):
                self._mix = mixing_matrix(values)
        if self._mix is None or math.isnan(self._thrust) or not self._is_best(_SETPOINTS, t_s):
            return None
        self._recording.assume(
            "The motor outputs are mixed from the torque and thrust setpoints, which are logged faster."
        )
        return self._of_thrusts(t_s, self._mix @ [*(fields[f"xyz[{n}]"] for n in range(3)), self._thrust])

    def _output_map(self) -> OutputMap:
        values = self._recording.parameters
        if not self._map and IO_WITNESS not in values and (on_aux := aux_channels(values)):
            self._map = replace(OutputMap.of(values, *on_aux), port=0)  # a log has only the parameters in use
        self._map = self._map or OutputMap.of(values, *(motor_channels(values) or ("PWM_MAIN", (1, 2, 3, 4))))
        return self._map

    def _of_thrusts(self, t_s: float, thrusts: Array) -> MotorOutputs:
        curve = self._recording.parameters.get("THR_MDL_FAC", 0.0)
        outputs = output_of_thrust(
            np.nan_to_num(thrusts).clip(0.0, 1.0), float(curve) if 0 <= curve <= 1 else 0.0
        )
        return MotorOutputs(t_s, outputs.clip(0.0, 1.0))

    def _is_best(self, source: int, t_s: float) -> bool:
        periods_s, gap_s = self._periods_s, min(t_s - self._times_s[source], 1.0)
        self._times_s[source] = t_s
        if gap_s > 0.0:  # it is NaN at first
            periods_s[source] = (
                gap_s if math.isinf(periods_s[source]) else 0.9 * periods_s[source] + 0.1 * gap_s
            )
        live = [n for n in range(3) if t_s - self._times_s[n] < 1.0]
        return source == min(live, key=lambda n: periods_s[n] / _FASTER**n, default=source)
