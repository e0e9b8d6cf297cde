"""RotorPy's aerodynamics: thrust, rotor drag at each hub, inflow, translational lift and body drag.

RotorPy has no legs, no rotor momentum and no way to fail one rotor's ESC. So its wrench drives our rigid
body, with our rotors' lag. Its yaw damping comes from the drag at the hubs, which is sized to give the
vehicle's own.
"""

import math
from typing import Any

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from sitl.physics.air import BODY_DRAG_PER_M, flapping, thrust_share
from sitl.physics.body import ROTOR_PLANE_M, SUBSTEPS, Body, Effects
from sitl.physics.builtin_engine import BuiltinEngine
from sitl.physics.engine import Loads, Motion
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, unrotate
from spinhold.triples import Triple

_FLIP = np.array([1.0, -1.0, -1.0])  # between forward-left-up and forward-right-down
_THREE_ROTOR_SPEEDS = 3.3  # their sum in the spin, in speeds of a hover on four


class RotorPyEngine:
    def __init__(self) -> None:
        self._rigid_body = BuiltinEngine()
        self._built_for: Body | None = None

    def advance(self, motion: Motion, loads: Loads) -> bool:
        body, state = loads.body, motion.state
        if body is not self._built_for:
            self._built_for, self._model = body, Multirotor(_parameters(body))
        air_mps = unrotate(state[6:10], state[3:6] - loads.wind_mps)
        height_m = loads.ground_z_m - state[2]
        share, flap = _field((tuple(body), tuple(loads.effects)), air_mps, state[12], height_m)
        # A rotor's speed is in units that make its thrust the speed squared.
        speeds = loads.speeds[SUBSTEPS // 2] * np.sqrt(share * loads.propellers * body.max_thrust_n)
        force, torque = self._model.compute_body_wrench(state[10:13] * _FLIP, speeds, air_mps * _FLIP)
        return self._rigid_body.advance(motion, loads, np.array([force * _FLIP, torque * _FLIP + flap]))


@kernel
def _field(records: Any, air_mps: Array, spin_rad_s: float, height_m: float) -> tuple[float, Triple]:
    body, effects = Body(*records[0]), Effects(*records[1])
    return thrust_share(body, effects, air_mps, spin_rad_s, height_m), flapping(body, effects, air_mps)


def _parameters(body: Body) -> dict[str, Any]:
    """What the vehicle's file lacks is scaled from RotorPy's Hummingbird."""
    hover_speed, arm_m2 = math.sqrt(body.mass_kg * GRAVITY_MPS2 / 4), (body.rotor_position_m**2).sum() / 4
    hub_drag = body.yaw_damping_nms / (_THREE_ROTOR_SPEEDS * hover_speed * arm_m2)
    return quad_params | {
        "mass": body.mass_kg,
        "rotor_pos": {n: np.array([x, -y, ROTOR_PLANE_M]) for n, (x, y) in enumerate(body.rotor_position_m)},
        "rotor_directions": -body.rotor_turn,
        "k_eta": 1.0,
        "k_m": body.torque_per_thrust_m,
        "k_d": hub_drag,
        "k_z": hub_drag * quad_params["k_z"] / quad_params["k_d"],
        "k_h": quad_params["k_h"] * body.mass_kg / quad_params["mass"],
        **dict.fromkeys(("c_Dx", "c_Dy", "c_Dz"), BODY_DRAG_PER_M * body.mass_kg),
    }
