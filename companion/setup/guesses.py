"""A vehicle's numbers from its mass and size, by laws fitted to the shipped vehicles' published figures."""

import math
from dataclasses import dataclass, field

import numpy as np

from companion.model.vehicle import Rotor, Vehicle
from mavlink_bridge.px4.mixer import Values
from spinhold.errors import InputError
from spinhold.rotations import GRAVITY_MPS2
from spinhold.settings import validate
from spinhold.thrust_curve import thrust_of_output

INCH_M = 0.0254
YAW_OVER_ROLL_INERTIA = 1.8
_USUAL_FRAME = ((1.0, 1.0, 1.0), (-1.0, -1.0, 1.0), (1.0, -1.0, -1.0), (-1.0, 1.0, -1.0))  # PX, PY and KM
_USUAL_CURVE = 0.7
_SIZE = "from the mass and size"


@dataclass(frozen=True)
class Number:
    value: float
    sigma: float  # of its logarithm, so about a share of the value
    source: str

    def refined(self, other: "Number") -> "Number":
        """Both, each weighed by how sure it is."""
        share = self.sigma**2 / (self.sigma**2 + other.sigma**2)
        source = other.source if share > 0.8 else f"{other.source}, and {self.source}"
        return Number(
            self.value ** (1.0 - share) * other.value**share, other.sigma * math.sqrt(share), source
        )


@dataclass
class Draft:
    """The numbers go by their keys in the file. The inertias are `inertia_x` and `inertia_y`."""

    rotors: list[Rotor]
    rotors_source: str
    numbers: dict[str, Number]
    thrust_curve: float = _USUAL_CURVE
    curve_source: str = "usual"
    notes: list[str] = field(default_factory=list)

    @property
    def inertia_kg_m2(self) -> tuple[float, float, float]:
        x, y = self.numbers["inertia_x"].value, self.numbers["inertia_y"].value
        return x, y, max(YAW_OVER_ROLL_INERTIA * (x + y) / 2, abs(x - y))

    def vehicle(self) -> Vehicle:
        data = {key: number.value for key, number in self.numbers.items() if not key.startswith("inertia")}
        rest = {"rotors": self.rotors, "inertia_kg_m2": self.inertia_kg_m2, "thrust_curve": self.thrust_curve}
        return validate(Vehicle, {**data, **rest, "imu_position_m": (0, 0, 0)}, self.rotors_source)


def guess(mass_kg: float, diagonal_m: float, propeller_in: float, values: Values, source: str) -> Draft:
    """`values` are the board's parameters, as far as `source` has them."""
    _check_sizes(mass_kg, diagonal_m, propeller_in)
    rotors, rotors_source = _rotors(diagonal_m, values, source)
    propeller_m, frame = propeller_in * INCH_M, mass_kg * (diagonal_m / 2) ** 2
    thrust = _thrust(mass_kg, values, source)
    full_rad_s = 2.0 * math.pi * math.sqrt(thrust.value / (0.132 * propeller_m**4))
    inertia = Number(0.23 * frame, 0.4, _SIZE)
    numbers = {
        "mass_kg": Number(mass_kg, 0.03, "weighed"),
        "inertia_x": inertia,
        "inertia_y": inertia,
        "max_thrust_n": thrust,
        "torque_per_thrust_m": Number(0.075 * propeller_m, 0.35, "from the propeller"),
        "rotor_lag_s": Number(min(0.012 + 0.14 * propeller_m, 0.15), 0.35, "from the propeller"),
        "rotor_momentum_nms": Number(0.0125 * propeller_m**4 * full_rad_s, 0.5, "from the propeller"),
        "yaw_damping_nms": Number(0.17 * frame, 0.6, _SIZE),
    }
    return Draft(rotors, rotors_source, numbers)


def _check_sizes(mass_kg: float, diagonal_m: float, propeller_in: float) -> None:
    for option, value, low, high, unit in (
        ("--mass-kg", mass_kg, 0.05, 50.0, "kilograms"),
        ("--diagonal-m", diagonal_m, 0.08, 2.5, "metres"),
        ("--propeller-in", propeller_in, 1.5, 40.0, "inches"),
    ):
        if not low <= value <= high:
            raise InputError(f"{option}: expected {low:g} to {high:g} {unit}, not {value:g}")
    if propeller_in * INCH_M > 0.85 * diagonal_m:
        raise InputError(
            f"--propeller-in: {propeller_in:g} inch propellers would overlap on a diagonal of "
            f"{diagonal_m:g} m"
        )


def _rotors(diagonal_m: float, values: Values, source: str) -> tuple[list[Rotor], str]:
    if values.get("CA_ROTOR_COUNT", 4) != 4:
        raise InputError(
            f"{source}: CA_ROTOR_COUNT is {values['CA_ROTOR_COUNT']:g}, and Spinhold flies quadrotors"
        )
    names = [[f"CA_ROTOR{n}_{key}" for key in ("PX", "PY", "KM")] for n in range(4)]
    if all(name in values for row in names for name in row):
        frame = np.array([[values[name] for name in row] for row in names], float)
    else:
        frame, source = np.array(_USUAL_FRAME), "PX4's usual X frame, as no board told its own"
    # Opposite motors turn the same way.
    diagonals = [math.dist(a[:2], b[:2]) for n, a in enumerate(frame) for b in frame[:n] if a[2] * b[2] > 0]
    if (
        len(diagonals) != 2
        or not 0.0 < min(diagonals) < math.inf
        or np.abs(frame[:, :2]).max() > 2.0 * min(diagonals)
    ):
        raise InputError(f"{source}: CA_ROTOR: not a quadrotor's geometry; set it under Actuators in QGC")
    places_m = (frame[:, :2] * diagonal_m / np.mean(diagonals)).round(4).clip(-2, 2).tolist()
    turns = frame[:, 2] > 0
    return [
        Rotor(position_m=(x, y), turns="ccw" if ccw else "cw")
        for (x, y), ccw in zip(places_m, turns, strict=True)
    ], source


def _thrust(mass_kg: float, values: Values, source: str) -> Number:
    quarter_n, hover = 0.25 * mass_kg * GRAVITY_MPS2, values.get("MPC_THR_HOVER", 0.5)
    if not 0.1 <= hover <= 0.9 or math.isclose(hover, 0.5):  # PX4's default tells nothing
        return Number(3.0 * quarter_n, 0.3, "a usual three times the weight")
    factor, outputs = min(max(values.get("THR_MDL_FAC", 0.0), 0.0), 1.0), np.linspace(0.0, 1.0, 101)
    share = np.interp(
        hover, thrust_of_output(outputs, float(factor)), thrust_of_output(outputs, _USUAL_CURVE)
    )
    return Number(quarter_n / float(share), 0.2, f"from MPC_THR_HOVER in {source}")
