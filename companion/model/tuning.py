"""The gains, weights and thresholds that follow from a vehicle's numbers. An owner tunes nothing."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from companion.model.airframe import Airframe, response_s
from spinhold.rotations import GRAVITY_MPS2

SPINNING_RAD_S = 10.0  # a yaw rate above this is a spin, whatever the vehicle
AMPLE_SPIN_RAD_S = 22.0  # a vehicle that would spin faster has all the stiffness that it needs by then
# The planner's weights come from a search on the shipped vehicles, loaded and not, with an owner's errors.
# They are scaled from one that tips over this fast, spins this fast, and has this thrust-to-weight ratio.
_TIPPING_S, _SPIN_RAD_S, _USUAL_RATIO = 0.095, 21.0, 2.5


class LoopTuning(NamedTuple):
    observer_rad_s: float  # how fast the torque that the model misses is learned
    lead: float  # the rotors are overdriven, to answer this many times faster than they lag
    attitude_p: float
    attitude_d: float
    position_rad_s: float


class PlannerTuning(NamedTuple):
    """The length of a step, and the weights of squared errors at each."""

    step_s: float
    tilt: float
    wobble: float
    spin: float
    sinking: float
    dropped: float
    effort: float = 5.5
    climbing: float = 0.05  # times the weights of sinking
    damping: float = 15.0


@dataclass(frozen=True)
class Tuning:
    loop: LoopTuning
    planner: PlannerTuning
    spinning_rad_s: float  # a yaw rate above this is the spin on three rotors
    recovery_s: float  # the longest that a recovery should take

    @classmethod
    def of(cls, airframe: Airframe, spin_rad_s: float) -> "Tuning":
        """`spin_rad_s` is that of the hover on three rotors."""
        lag_s, slowness = response_s(airframe), min(max(tipping_s(airframe) / _TIPPING_S, 1.0), 2.0)
        spin_weight = 0.3 * min(max(_SPIN_RAD_S / spin_rad_s, 1.0), 2.0) ** 2
        ratio = 4.0 * airframe.max_thrust_n / (airframe.mass_kg * GRAVITY_MPS2)
        # Strong rotors could win the spin at once, but their thrust would throw the vehicle up or sideways.
        spin_weight *= min(max(_USUAL_RATIO / ratio, 0.45), 1.0) ** 3
        spin_up_s = airframe.inertia_kg_m2[2] / airframe.yaw_damping_nms
        return cls(
            LoopTuning(28.0 / math.sqrt(lag_s / 0.03), 2.0, 0.3 / lag_s**2, 0.9 / lag_s, 0.05 / lag_s),
            PlannerTuning(0.029 * slowness**0.3, 8.0 * slowness, 0.045, spin_weight, 2.2, 35.0),
            min(SPINNING_RAD_S, 0.5 * spin_rad_s),
            min(2.5 + 1.5 * spin_up_s, 15.0),
        )


def tipping_s(airframe: Airframe) -> float:
    """The time scale of the tumble: a hovering rotor's torque turns the body by half a radian in it."""
    arm_m = float(np.hypot(*airframe.effectiveness[1:3]).mean())
    return math.sqrt(airframe.inertia_kg_m2[:2].mean() / (0.25 * airframe.mass_kg * GRAVITY_MPS2 * arm_m))
