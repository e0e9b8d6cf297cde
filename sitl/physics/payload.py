"""What a load does to a vehicle's mass, inertia and centre of gravity."""

import numpy as np

from companion.model.vehicle import Vehicle
from sitl.physics.body import Body
from spinhold.rotations import GRAVITY_MPS2, Array

_LEAST_INERTIA = 0.3  # the share that stays, whatever is said to leave


def with_load(body: Body, mass_kg: float, place_m: Array) -> tuple[Body, Array]:
    """The body with a load at that x and y, and how far its centre of gravity moves. A negative mass leaves.

    The principal axes stay where they were: the product of inertia that a load adds is left out.
    """
    total_kg, (x, y) = body.mass_kg + mass_kg, place_m
    moved_m = place_m * mass_kg / total_kg
    offset_kg_m2 = body.mass_kg * mass_kg / total_kg * np.array([y * y, x * x, x * x + y * y])
    arm_m = float(np.hypot(*body.rotor_position_m.T).mean())
    inertia_kg_m2 = body.inertia_kg_m2 + offset_kg_m2 + _own_inertia_kg_m2(mass_kg, arm_m)
    loaded = body._replace(
        mass_kg=total_kg,
        inertia_kg_m2=np.maximum(inertia_kg_m2, _LEAST_INERTIA * body.inertia_kg_m2),
        rotor_position_m=body.rotor_position_m - moved_m,
    )
    return loaded, moved_m


def loaded_vehicle(vehicle: Vehicle, mass_kg: float) -> Vehicle:
    """Its file, with a load at the centre."""
    more_kg_m2 = _own_inertia_kg_m2(mass_kg, vehicle.arm_m)
    inertia_kg_m2 = tuple(value + more_kg_m2 for value in vehicle.inertia_kg_m2)
    return vehicle.model_copy(update={"mass_kg": vehicle.mass_kg + mass_kg, "inertia_kg_m2": inertia_kg_m2})


def load_for_ratio_kg(body: Body, thrust_to_weight: float) -> float:
    """None at all for a body that is that heavy already."""
    return max(float(body.max_thrust_n.sum()) / (thrust_to_weight * GRAVITY_MPS2) - body.mass_kg, 0.0)


def _own_inertia_kg_m2(mass_kg: float, arm_m: float) -> float:
    """A load is a cube whose side is half the arm."""
    return mass_kg * (0.5 * arm_m) ** 2 / 6.0
