"""The rate loop and the allocator, which behave as PX4's do. A recorded trace holds them to that."""

import math

import numpy as np

from mavlink_bridge.mixer import Values, mixing_matrix, output_of_thrust
from sitl.plant import STEP_S
from spinhold.compiled import kernel
from spinhold.rotations import Array

_AXES = ("ROLL", "PITCH", "YAW")
_RELOAD_PERIOD_S = 1.0
_GYRO_CUTOFF_HZ, _DERIVATIVE_CUTOFF_HZ = 40.0, 30.0
_YAW_MARGIN = 0.15


class InnerLoops:
    def __init__(self, values: Values) -> None:
        self._values = values
        self._memory = np.zeros(
            (4, 3)
        )  # filtered rate, its filtered slope, the integral, the filtered torque
        self._allowed_s = -math.inf
        self._stale = False
        self._load()

    def parameters_changed(self) -> None:
        self._stale = True

    def step(self, t_s: float, gyro_rad_s: Array, setpoint: Array, flying: bool) -> Array:
        """Motor outputs for a setpoint of three rates and a thrust."""
        if self._stale and t_s >= self._allowed_s:
            # As PX4's rate-limited subscription does: after a quiet time two reloads, then one a second.
            self._allowed_s, self._stale = max(self._allowed_s + _RELOAD_PERIOD_S, t_s), False
            self._load()
        thrusts = _step(
            self._memory, self._gains, self._mix, self._airmode, self._cutoff_hz, gyro_rad_s, setpoint, flying
        )
        return np.rint(output_of_thrust(thrusts, self._curve) * 1000.0) / 1000.0

    def _load(self) -> None:
        values = self._values
        self._gains = np.array(
            [
                *(
                    [values[f"MC_{axis}RATE_K"] * values[f"MC_{axis}RATE_{term}"] for axis in _AXES]
                    for term in "PID"
                ),
                [values[f"MC_{axis}RATE_FF"] for axis in _AXES],
                [values[f"MC_{axis[0]}R_INT_LIM"] for axis in _AXES],
            ]
        )
        self._mix = mixing_matrix(values)
        self._airmode, self._cutoff_hz = int(values["MC_AIRMODE"]), float(values["MC_YAW_TQ_CUTOFF"])
        self._curve = float(values["THR_MDL_FAC"])


@kernel
def _smoothing(cutoff_hz: float) -> float:
    return STEP_S / (STEP_S + 1.0 / (2.0 * math.pi * cutoff_hz)) if cutoff_hz > 0.0 else 1.0


@kernel
def _step(
    memory: Array,
    gains: Array,
    mix: Array,
    airmode: int,
    yaw_cutoff_hz: float,
    gyro_rad_s: Array,
    setpoint: Array,
    flying: bool,
) -> Array:
    rate, slope, integral, torque = memory[0], memory[1], memory[2], memory[3]
    for i in range(3):
        change = _smoothing(_GYRO_CUTOFF_HZ) * (gyro_rad_s[i] - rate[i])
        rate[i] += change
        slope[i] += _smoothing(_DERIVATIVE_CUTOFF_HZ) * (change / STEP_S - slope[i])
        error = setpoint[i] - rate[i]
        wanted = gains[0, i] * error + integral[i] - gains[2, i] * slope[i] + gains[3, i] * setpoint[i]
        torque[i] += _smoothing(yaw_cutoff_hz if i == 2 else 0.0) * (wanted - torque[i])
        growth = max(0.0, 1.0 - (error / math.radians(400.0)) ** 2) * gains[1, i] * error * STEP_S
        integral[i] = min(max(integral[i] + growth, -gains[4, i]), gains[4, i]) if flying else 0.0
    roll, pitch, yaw, lift = mix[:, 0], mix[:, 1], mix[:, 2], mix[:, 3]
    motors = roll * torque[0] + pitch * torque[1] + lift * setpoint[3]
    if airmode == 2:
        motors += yaw * torque[2]
        _relieve(motors, lift, 1.0, False)
        _relieve(motors, yaw, 1.0, False)
    else:
        _relieve(motors, lift, 1.0, airmode == 0)
        if airmode == 0:
            _relieve(motors, roll, 1.0, False)
            _relieve(motors, pitch, 1.0, False)
        motors += yaw * torque[2]
        _relieve(motors, yaw, 1.0 + _YAW_MARGIN, False)
        _relieve(motors, lift, 1.0, True)
    return np.minimum(np.maximum(motors, 0.0), 1.0)


@kernel
def _relieve(motors: Array, direction: Array, top: float, only_down: bool) -> None:
    """Slide the motors along a direction to lessen the worst violations: once in full, then once by half."""
    for share in (1.0, 0.5):
        lowest = highest = 0.0
        for i in range(4):
            if abs(direction[i]) >= 0.2:
                needed = (min(max(motors[i], 0.0), top) - motors[i]) / direction[i]
                lowest, highest = min(lowest, needed), max(highest, needed)
        if only_down and share == 1.0 and lowest + highest > 0.0:
            return
        for i in range(4):
            motors[i] += share * (lowest + highest) * direction[i]
