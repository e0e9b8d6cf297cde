"""The true vehicle: its rotors, an engine that moves its body, and its recent path."""

import math

import numpy as np

from sitl.physics.body import STEP_S, SUBSTEP_S, SUBSTEPS, Body, Effects, draw_body
from sitl.physics.builtin_engine import LEG_RATE_RAD_S
from sitl.physics.engine import Loads, Motion, engine_class
from sitl.physics.rotors import Rotors
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, norm

__all__ = ["STEP_S", "Body", "Plant", "draw_body"]

_HISTORY = 256  # substeps of pose kept for the cameras
_NO_BOXES = np.zeros((0, 5))
_ABSURD = 1e6


class Plant:
    """The world is NED with the base ground at z = 0. `state` is position, velocity, attitude, body rate."""

    def __init__(
        self, body: Body, heading_rad: float = 0.0, effects: Effects | None = None, engine: str = "builtin"
    ) -> None:
        self.body, self.effects = body, effects or Effects()
        self.steps = 0
        self.state = np.zeros(13)
        self.position_m, self.velocity_mps = self.state[0:3], self.state[3:6]
        self.world_from_body, self.rate_rad_s = self.state[6:10], self.state[10:13]
        self.position_m[2] = -body.leg_height_m + GRAVITY_MPS2 / LEG_RATE_RAD_S**2
        self.world_from_body[[0, 3]] = math.cos(heading_rad / 2), math.sin(heading_rad / 2)
        self._rotors, self._engine = Rotors(), engine_class(engine)()
        self.rotor_speed, self.motor_share = self._rotors.speed, self._rotors.motor_share
        self.propeller_share = np.ones(4)  # of its thrust that each propeller gives
        self.specific_force_mps2 = np.array([0.0, 0.0, -GRAVITY_MPS2])
        self.angular_acceleration_rad_s2 = np.zeros(3)
        self.on_ground = True
        self._history = np.tile(self.state, (_HISTORY, 1))  # row n has the end of substep n

    @property
    def t_s(self) -> float:
        return self.steps * STEP_S

    @property
    def diverged(self) -> bool:
        return not norm(self.state) < _ABSURD

    def step(
        self,
        outputs: Array,
        wind_mps: Array,
        ground_z_m: float,
        boxes: Array = _NO_BOXES,
        powered: bool = True,
    ) -> None:
        speeds = self._rotors.step(self.body, self.effects, outputs, powered)
        row = self.steps * SUBSTEPS % _HISTORY
        path = self._history[row : row + SUBSTEPS]
        motion = Motion(self.state, self.specific_force_mps2, self.angular_acceleration_rad_s2, path)
        loads = Loads(self.body, self.effects, speeds, self.propeller_share, wind_mps, ground_z_m, boxes)
        self.on_ground = self._engine.advance(motion, loads)
        self.steps += 1

    def pose_at(self, t_s: float) -> tuple[Array, Array]:
        """Position and attitude at a moment of the last quarter second."""
        return _interpolate(self._history, min(max(t_s / SUBSTEP_S, 0.0), float(self.steps * SUBSTEPS)))


@kernel
def _interpolate(history: Array, index: float) -> tuple[Array, Array]:
    share = index - int(index)
    state = (1.0 - share) * history[(int(index) - 1) % _HISTORY] + share * history[int(index) % _HISTORY]
    return state[0:3], state[6:10] / norm(state[6:10])
