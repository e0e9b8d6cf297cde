"""What a physics engine must do, and the choice of one."""

import importlib
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from sitl.physics.body import Body, Effects
from sitl.physics.legs import Footing
from spinhold.errors import InputError
from spinhold.rotations import Array

_CLASSES = {"builtin": "BuiltinEngine", "rotorpy": "RotorPyEngine", "mujoco": "MuJoCoEngine"}


class Motion(NamedTuple):
    """What an engine changes in place. The world is NED, with the base ground at z = 0."""

    state: Array  # position, velocity, attitude, body rate
    specific_force_mps2: Array  # these two are in the body frame
    angular_acceleration_rad_s2: Array
    path: Array  # the state after each substep


@dataclass(slots=True)
class Loads:
    """All that acts on the body during one step."""

    body: Body
    effects: Effects
    speeds: Array  # of the rotors, at the start and after each substep
    propellers: Array  # the share of its thrust that each gives
    wind_mps: Array
    ground_z_m: float  # under the centre of gravity
    boxes: Array  # that stand on the ground: south, north, west and east edges, and height
    push: Array = field(default_factory=lambda: np.zeros((2, 3)))  # any other force and torque, body frame
    footing: Footing = field(default_factory=Footing)


class Engine(Protocol):
    def advance(self, motion: Motion, loads: Loads) -> bool:
        """Move the body on by `loads.effects.step_s`, and say whether it touched anything."""
        ...


def engine_class(name: str) -> type[Engine]:
    try:
        module = importlib.import_module(f"sitl.physics.{name}_engine")
    except ImportError:
        raise InputError(f"physics: {name} is not installed: pip install 'spinhold[{name}]'") from None
    return getattr(module, _CLASSES[name])  # type: ignore[no-any-return]
