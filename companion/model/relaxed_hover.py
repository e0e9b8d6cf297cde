"""The steady spin in which three rotors carry the vehicle, or four of which one is weak."""

import math
from dataclasses import dataclass, replace

import numpy as np

from companion.model.airframe import Airframe, AirframeNumbers, free_torque_nm
from companion.model.vehicle import Vehicle
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, vector
from spinhold.triples import cross, dot, scaled, subtract

MIN_LEAN, MAX_LEAN = 0.12, 0.36  # a vehicle must touch down within 30 degrees, or 0.5
SHORT_MARGIN = 1.12  # with less, the vehicle lands at once
AMPLE_MARGIN = 1.5  # with less, the lean is chosen for thrust
_MAX_SPIN_RAD_S = 200.0
# If even the most lean leaves a spin this fast, it mostly adds wobble, so less is allowed.
_RUNAWAY_RAD_S, _RUNAWAY_LEANS = (34.0, 38.0), (MAX_LEAN, 0.2)
_STUCK_LEANS = np.linspace(0.0, -0.45, 10).tolist()
_STEERING_WEIGHTS = 0.08  # that a rotor must keep, to have some to give up
_LEVEL_SHARE = 0.9  # of its most thrust, that a weak rotor gives in a level hover


@dataclass(frozen=True)
class RelaxedHover:
    lean: float  # the sine of the angle between the spin axis and the body's z
    toward: Array  # the unit vector in the rotor plane that the axis leans to: the failed rotor hangs low
    spin_rad_s: float  # about the axis; its sign follows the two rotors that turn alike
    thrusts_n: Array
    margin: float  # a rotor's most thrust over what the busiest one needs


def hover_at_lean(
    vehicle: Vehicle | Airframe, failed_motor: int, lean: float, weak_n: float = 0.0
) -> RelaxedHover:
    """`weak_n` is what the failed rotor still gives."""
    airframe = vehicle if isinstance(vehicle, Airframe) else Airframe.of(vehicle)
    toward, spin_rad_s, thrusts_n = _hover(tuple(airframe), failed_motor - 1, lean, weak_n)
    return RelaxedHover(lean, toward, spin_rad_s, thrusts_n, airframe.max_thrust_n / max(thrusts_n.tolist()))


def relaxed_hover(
    vehicle: Vehicle | Airframe, failed_motor: int, spin_rad_s: float, weak_n: float = 0.0
) -> RelaxedHover:
    """The hover whose spin is nearest to `spin_rad_s`, unless it must lean further for thrust."""
    airframe = vehicle if isinstance(vehicle, Airframe) else Airframe.of(vehicle)
    return hover_at_lean(
        airframe, failed_motor, _best_lean(tuple(airframe), failed_motor - 1, spin_rad_s, weak_n), weak_n
    )


def level_hover(airframe: Airframe, weak_motor: int, most_n: float) -> RelaxedHover:
    """On four rotors, of which one gives `most_n` at most. It turns only if that is less than its share."""
    weight_n, effectiveness, weak = airframe.mass_kg * GRAVITY_MPS2, airframe.effectiveness, weak_motor - 1
    mix = np.linalg.inv(effectiveness)
    thrusts_n, per_yaw_nm = mix[:, 0] * weight_n, mix[:, 3]
    yaw_nm = min(_LEVEL_SHARE * most_n - thrusts_n.item(weak), 0.0) / per_yaw_nm.item(weak)
    margin = 2.0 * (most_n + airframe.max_thrust_n) / weight_n
    return RelaxedHover(
        0.0, np.zeros(2), yaw_nm / airframe.yaw_damping_nms, thrusts_n + yaw_nm * per_yaw_nm, margin
    )


def stuck_hover(airframe: Airframe, stuck_motor: int, stuck_n: float) -> RelaxedHover:
    """Level, unless that rotor and its opposite would then lift too much. Its margin is 0 if no lean helps.

    With the stuck rotor riding high, the spin holds part of its torque, and the opposite one can give less.
    """
    stuck, weight_n = stuck_motor - 1, airframe.mass_kg * GRAVITY_MPS2
    neighbours = airframe.effectiveness[3] * airframe.effectiveness.item(3, stuck) < 0.0
    for lean in _STUCK_LEANS:
        hover = hover_at_lean(airframe, stuck_motor, lean, stuck_n)
        if (least_n := hover.thrusts_n[neighbours].min()) > _STEERING_WEIGHTS * weight_n:
            break
    margin = airframe.max_thrust_n / max(np.delete(hover.thrusts_n, stuck).tolist())
    return replace(hover, margin=margin if least_n > 0.0 else 0.0)


@kernel
def _best_lean(numbers: AirframeNumbers, failed: int, spin_rad_s: float, weak_n: float) -> float:
    """More lean loads the opposite rotor. That slows the spin, and up to a point relieves the other two."""
    leans = np.linspace(MIN_LEAN, MAX_LEAN, 7)
    spins_rad_s, margins = np.empty(len(leans)), np.empty(len(leans))
    for n, lean in enumerate(leans):
        _, spin, thrusts_n = _hover(numbers, failed, lean, weak_n)
        spins_rad_s[n], margins[n] = abs(spin), Airframe(*numbers).max_thrust_n / thrusts_n.max()
    best = margins.argmax()
    for_thrust = np.interp(min(AMPLE_MARGIN, 0.995 * margins[best]), margins[: best + 1], leans[: best + 1])
    for_spin = np.interp(-spin_rad_s, -spins_rad_s, leans)
    # A spin of twice the wanted one costs more thrust than any lean can win.
    bearable = np.interp(-2.0 * spin_rad_s, -spins_rad_s, leans)
    lean = max(for_thrust, bearable, for_spin if margins[-1] > AMPLE_MARGIN else min(for_spin, leans[best]))
    return min(lean, np.interp(spins_rad_s[-1], np.array(_RUNAWAY_RAD_S), np.array(_RUNAWAY_LEANS)))


@kernel
def _hover(numbers: AirframeNumbers, failed: int, lean: float, weak_n: float) -> tuple[Array, float, Array]:
    """The way to lean, the spin and the thrusts. The spin is where yaw damping meets the rotors' drag."""
    airframe = Airframe(*numbers)
    effectiveness = airframe.effectiveness
    toward = np.array([effectiveness[2, failed], -effectiveness[1, failed]])
    toward /= math.hypot(toward[0], toward[1])
    axis = vector(lean * toward[0], lean * toward[1], math.sqrt(1.0 - lean * lean))
    thrusts_n, low, high = np.zeros(4), 0.0, _MAX_SPIN_RAD_S
    thrusts_n[failed] = weak_n
    sign = math.copysign(1.0, _balance(airframe, failed, axis, 0.0, thrusts_n))
    for _ in range(20):
        middle = 0.5 * (low + high)
        if sign * _balance(airframe, failed, axis, sign * middle, thrusts_n) > 0.0:
            low = middle
        else:
            high = middle
    return toward, sign * middle, thrusts_n


@kernel
def _balance(airframe: Airframe, failed: int, axis: Array, spin_rad_s: float, thrusts_n: Array) -> float:
    """Fill in the thrusts that carry the weight and hold the axis. Returns the yaw torque that is left."""
    columns, per_n = airframe.effectiveness.T, 1.0 / airframe.max_thrust_n
    for _ in range(4):  # the rotors' own momentum depends weakly on the answer
        speeds = (
            math.sqrt(abs(thrusts_n[0]) * per_n),
            math.sqrt(abs(thrusts_n[1]) * per_n),
            math.sqrt(abs(thrusts_n[2]) * per_n),
            math.sqrt(abs(thrusts_n[3]) * per_n),
        )
        torque = free_torque_nm(airframe, scaled(spin_rad_s, axis), speeds)
        carried = airframe.mass_kg * GRAVITY_MPS2 / axis[2], -torque[0], -torque[1]
        wanted = subtract(carried, scaled(thrusts_n[failed], columns[failed]))
        for n in range(3):  # Cramer's rule, over the three good rotors
            i, j, k = (failed + 1 + n) % 4, (failed + 1 + (n + 1) % 3) % 4, (failed + 1 + (n + 2) % 3) % 4
            normal = cross(columns[j], columns[k])
            thrusts_n[i] = dot(normal, wanted) / dot(normal, columns[i])
    turns = airframe.effectiveness[3]
    return dot(turns, thrusts_n) + turns[3] * thrusts_n[3] + torque[2]
