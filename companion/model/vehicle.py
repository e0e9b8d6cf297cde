"""A vehicle's physical numbers, as its file gives them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from spinhold.rotations import GRAVITY_MPS2, Array
from spinhold.settings import Settings

Offset = Annotated[float, Field(ge=-2, le=2)]

Uncertain = Literal[
    "mass_kg",
    "inertia_kg_m2",
    "max_thrust_n",
    "torque_per_thrust_m",
    "rotor_lag_s",
    "rotor_momentum_nms",
    "yaw_damping_nms",
]


class Rotor(Settings):
    position_m: tuple[Offset, Offset]  # forward and right of the centre of gravity
    turns: Literal["ccw", "cw"]  # seen from above


class Vehicle(Settings):
    version: Literal[1] = 1
    mass_kg: PositiveFloat
    inertia_kg_m2: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    rotors: tuple[Rotor, Rotor, Rotor, Rotor]  # motors 1-4, as PX4 numbers them
    max_thrust_n: PositiveFloat  # of one rotor
    thrust_curve: float = Field(ge=0, le=1)  # thrust / max = curve * output^2 + (1 - curve) * output
    torque_per_thrust_m: PositiveFloat
    rotor_lag_s: float = Field(ge=0.005, le=0.2)
    rotor_momentum_nms: float = Field(0.0, ge=0)  # one rotor's angular momentum at full thrust
    yaw_damping_nms: PositiveFloat
    imu_position_m: tuple[Offset, Offset, Offset]  # from the centre of gravity, FRD
    range_position_m: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)
    leg_height_m: float = Field(0.1, gt=0, le=1)  # of the centre of gravity, at rest
    gyro_range_rad_s: PositiveFloat = 34.9
    # A standard deviation, as a share of the value. `assess` flies over it.
    uncertainty: dict[Uncertain, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_a_quadrotor(self) -> Self:
        if np.linalg.matrix_rank(self.effectiveness) < 4:
            raise ValueError("rotors: these positions and directions cannot control roll, pitch and yaw")
        if np.linalg.solve(self.effectiveness, [1.0, 0.0, 0.0, 0.0]).min() <= 0:
            raise ValueError("rotors: they must surround the centre of gravity, with two turning each way")
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def arm_m(self) -> float:
        """The rotors' mean distance from the centre of gravity."""
        return float(np.mean([np.hypot(*rotor.position_m) for rotor in self.rotors]))

    @property
    def weight_n(self) -> float:
        return self.mass_kg * GRAVITY_MPS2

    @property
    def effectiveness(self) -> Array:
        """Rows of total thrust and roll, pitch and yaw torque, for a newton from each rotor."""
        x, y = np.array([rotor.position_m for rotor in self.rotors]).T
        yaw = [self.torque_per_thrust_m * (1 if rotor.turns == "ccw" else -1) for rotor in self.rotors]
        return np.array([np.ones(4), -y, x, yaw])
