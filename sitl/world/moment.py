"""The true vehicle and its state at one moment, as the summary stores them."""

import math
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from sitl.physics.plant import Plant
from spinhold.rotations import Array
from spinhold.settings import Settings

_Share = Annotated[float, Field(ge=0, le=1)]
_Loss = Annotated[float, Field(ge=0, lt=1)]
_Triple = tuple[float, float, float]


class TrueRotor(Settings):
    position_m: tuple[float, float]
    turn: float = Field(ge=-1, le=1)
    max_thrust_n: PositiveFloat
    motor_share: _Share
    propeller_share: _Share
    stuck: _Share | None
    speed: NonNegativeFloat


class TrueBody(Settings):
    """The rest of a `Body`."""

    mass_kg: PositiveFloat
    inertia_kg_m2: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    thrust_curve: _Share
    torque_per_thrust_m: PositiveFloat
    rotor_lag_s: PositiveFloat
    rotor_momentum_nms: NonNegativeFloat
    yaw_damping_nms: NonNegativeFloat
    leg_height_m: NonNegativeFloat


class TrueEffects(Settings):
    """Those of the `Effects` that limit what commands can do."""

    idle: _Share
    braking_lag: PositiveFloat
    voltage_droop: _Loss
    voltage_fall: _Loss
    flapping_s: NonNegativeFloat
    spin_loss: _Share
    damping_power: NonNegativeFloat
    damping_spin_rad_s: PositiveFloat
    rotor_radius_m: NonNegativeFloat
    descent_loss: _Share


class Moment(Settings):
    version: Literal[1] = 1
    body: TrueBody
    effects: TrueEffects
    rotors: tuple[TrueRotor, TrueRotor, TrueRotor, TrueRotor]
    charge: _Share
    height_m: float  # of the centre of gravity, over the ground below it
    velocity_mps: _Triple
    world_from_body: tuple[float, float, float, float]
    rate_rad_s: _Triple
    wind_mps: _Triple

    @classmethod
    def of(cls, plant: Plant, wind_mps: Array, ground_z_m: float) -> "Moment":
        body, stuck = plant.body, plant.rotors.record["stuck"][0].tolist()
        rotors = [
            {
                "position_m": body.rotor_position_m[i].tolist(),
                "turn": body.rotor_turn.item(i),
                "max_thrust_n": body.max_thrust_n.item(i),
                "motor_share": plant.motor_share.item(i),
                "propeller_share": plant.propeller_share.item(i),
                "stuck": None if math.isnan(stuck[i]) else stuck[i],
                "speed": plant.rotor_speed.item(i),
            }
            for i in range(4)
        ]
        body = body._replace(mass_kg=body.mass_kg + plant.carried_kg)
        return cls.model_validate(
            {
                "body": {name: getattr(body, name) for name in TrueBody.model_fields},
                "effects": {name: getattr(plant.effects, name) for name in TrueEffects.model_fields},
                "rotors": rotors,
                "charge": plant.rotors.charge,
                "height_m": ground_z_m - plant.position_m.item(2),
                "velocity_mps": plant.velocity_mps.tolist(),
                "world_from_body": plant.world_from_body.tolist(),
                "rate_rad_s": plant.rate_rad_s.tolist(),
                "wind_mps": wind_mps.tolist(),
            }
        )
