"""ESCs, battery and rotor lag: from the board's outputs to rotor speeds. Every engine uses these."""

import math
from typing import Any

from pydantic import Field

from sitl.physics.body import SUBSTEPS, Body, Effects
from spinhold.compiled import kernel
from spinhold.records import Record, layout, new_record, views
from spinhold.rotations import Array
from spinhold.settings import Settings

_QUEUED = 16  # substeps of outputs on their way through the ESCs
_LAST_CHARGE = 0.02  # below this the cells' voltage collapses
_DRIVE = layout(
    speed=4,
    motor_share=4,
    propeller_share=4,
    stuck=4,  # the speed that a motor keeps at full voltage, whatever it is told; NaN for one that obeys
    charge=float,
    drain_per_s=float,  # of the charge, by one rotor at full speed
    signals=(_QUEUED, 4),
    speeds=(SUBSTEPS + 1, 4),  # at the step's start, and after each substep
)


class Battery(Settings):
    hover_min: float = Field(20.0, ge=0.1, le=1e6)  # how long a full one holds the unloaded vehicle up
    charge: float = Field(1.0, gt=0, le=1)  # at the start


class Rotors:
    """Speeds are shares of full speed."""

    def __init__(self) -> None:
        self.record = new_record(_DRIVE, motor_share=1.0, propeller_share=1.0, stuck=math.nan, charge=1.0)
        # A motor reaches its share of the commanded speed, and a propeller gives its share of the thrust.
        self.speed, self.motor_share, self.propeller_share = views(
            self.record, "speed motor_share propeller_share"
        )

    @property
    def charge(self) -> float:
        return float(self.record["charge"].item())

    def fit_battery(self, charge: float, lasts_s: float, at_speed: float) -> None:
        """A full one lasts so long with four rotors at that speed. Power goes with the speed cubed."""
        self.record["charge"], self.record["drain_per_s"] = charge, 1.0 / (lasts_s * 4.0 * at_speed**3)

    def stick(self, index: int, thrust: float | None, effects: Effects) -> None:
        """From now on that motor gives this share of its full thrust, or else what it gives now."""
        supply = voltage(effects, self.charge, (self.speed**3).sum()) * self.motor_share[index]
        kept = min(self.speed[index] / max(supply, 1e-9), 1.0) if thrust is None else math.sqrt(thrust)
        self.record["stuck"][0, index] = kept

    def free(self, index: int) -> None:
        self.record["stuck"][0, index] = math.nan

    def step(self, body: Body, effects: Effects, outputs: Array, powered: bool) -> Array:
        """A row of speeds for the step's start, and one for the end of each substep."""
        _spin_alone(self.record, (body.thrust_curve, body.rotor_lag_s), tuple(effects), outputs, powered)
        return self.record["speeds"][0].copy()


@kernel
def _spin_alone(drives: Array, rotor: tuple[float, float], numbers: Any, outputs: Array, on: bool) -> None:
    spin(drives[0], rotor, Effects(*numbers), outputs, on)


@kernel
def voltage(effects: Effects, charge: float, power: float) -> float:
    """As a share of a full battery's at rest. `power` is the sum of the rotors' speeds cubed."""
    resting = (1.0 - effects.voltage_fall * (1.0 - charge)) * math.sqrt(min(charge / _LAST_CHARGE, 1.0))
    return max(resting - effects.voltage_droop * 0.25 * power / (1.0 - effects.voltage_droop) ** 3, 0.0)


@kernel
def spin(drive: Record, rotor: tuple[float, float], effects: Effects, outputs: Array, powered: bool) -> None:
    """One step. `rotor` is the thrust curve and the lag."""
    (curve, lag_s), speed, signals, dt_s = rotor, drive.speed, drive.signals, effects.step_s / SUBSTEPS
    late = min(round(effects.esc_delay_s / dt_s), _QUEUED - 1)
    rising, falling = -math.expm1(-dt_s / lag_s), -math.expm1(-dt_s / (effects.braking_lag * lag_s))
    for i in range(4):
        drive.speeds[0, i] = speed[i]
    for k in range(SUBSTEPS):
        supply = voltage(effects, drive.charge, speed[0] ** 3 + speed[1] ** 3 + speed[2] ** 3 + speed[3] ** 3)
        for i in range(4):
            for row in range(late, 0, -1):
                signals[row, i] = signals[row - 1, i]
            signals[0, i] = effects.idle + (1.0 - effects.idle) * outputs[i] if powered else 0.0
            signal = signals[late, i]
            obeys = math.isnan(drive.stuck[i]) or not powered
            asked = math.sqrt(curve * signal**2 + (1.0 - curve) * signal) if obeys else drive.stuck[i]
            target = supply * drive.motor_share[i] * asked
            speed[i] += (target - speed[i]) * (falling if target < speed[i] else rising)
            drive.speeds[k + 1, i] = speed[i]
            used = drive.drain_per_s * drive.propeller_share[i] * speed[i] ** 3 * dt_s
            drive.charge = max(drive.charge - used, 0.0)
