"""The true vehicle: its rotors, an engine that moves its body, what disturbs it, and its recent path."""

import math
from typing import Protocol

import numpy as np

from sitl.physics.body import BODY, EFFECTS, STEP_S, SUBSTEPS, Body, Effects, draw_body
from sitl.physics.builtin_engine import move
from sitl.physics.engine import Engine, Loads, Motion, engine_class
from sitl.physics.legs import FOOTING, LEG_RATE_RAD_S, Footing
from sitl.physics.payload import with_load
from sitl.physics.rotors import Rotors, spin
from spinhold import triples
from spinhold.compiled import kernel
from spinhold.records import layout, new_record, views
from spinhold.rotations import GRAVITY_MPS2, Array, norm, rotate, vector

__all__ = ["STEP_S", "Body", "Disturbance", "Plant", "draw_body"]

_HISTORY = 256  # substeps of pose kept for the cameras
_NO_BOXES = np.zeros((0, 5))
_ABSURD = 1e6
_PLANT = layout(
    body=BODY,
    effects=EFFECTS,
    footing=FOOTING,
    state=13,
    specific_force_mps2=3,
    angular_acceleration_rad_s2=3,
    centre_m=3,
    push=(2, 3),
    gust_mps=3,
    history=(_HISTORY, 13),  # row n has the end of substep n
)


class Disturbance(Protocol):
    def act(self, plant: "Plant") -> bool:
        """Add to the plant's `push` or `gust_mps`, for the step that follows. False once it is over."""
        ...


class Plant:
    """The world is NED with the base ground at z = 0. `state` is position, velocity, attitude, body rate.

    The position is that of the centre of gravity. `centre_m` is how far a load has moved it in the frame.
    """

    def __init__(
        self, body: Body, heading_rad: float = 0.0, effects: Effects | None = None, engine: str = "builtin"
    ) -> None:
        self.record, self.rotors = new_record(_PLANT), Rotors()
        self.body, self.effects, self.footing = body, effects or Effects(), Footing()
        self.steps, self.on_ground, self.diverged = 0, True, False
        self.disturbances: list[Disturbance] = []
        self.carried_kg = 0.0  # on a line, and so no part of the body
        self.state, self.specific_force_mps2, self.angular_acceleration_rad_s2, self._history = views(
            self.record, "state specific_force_mps2 angular_acceleration_rad_s2 history"
        )
        # `push` is a force and a torque in the body frame. It and the gust last for one step.
        self.centre_m, self.push, self.gust_mps = views(self.record, "centre_m push gust_mps")
        self.position_m, self.velocity_mps = self.state[0:3], self.state[3:6]
        self.world_from_body, self.rate_rad_s = self.state[6:10], self.state[10:13]
        self.rotor_speed, self.motor_share = self.rotors.speed, self.rotors.motor_share
        self.propeller_share = self.rotors.propeller_share
        self.position_m[2] = -body.leg_height_m + GRAVITY_MPS2 / LEG_RATE_RAD_S**2
        self.world_from_body[[0, 3]] = math.cos(heading_rad / 2), math.sin(heading_rad / 2)
        self.specific_force_mps2[2], self._history[:] = -GRAVITY_MPS2, self.state
        self._track, self._tracked = np.empty((1024, 17)), 0
        self.engine: Engine | None = None if engine == "builtin" else engine_class(engine)()

    @property
    def body(self) -> Body:
        return self._body

    @body.setter
    def body(self, body: Body) -> None:
        self._body, self.record["body"] = body, tuple(body)

    @property
    def effects(self) -> Effects:
        return self._effects

    @effects.setter
    def effects(self, effects: Effects) -> None:
        self._effects, self.step_s, self.record["effects"] = effects, effects.step_s, tuple(effects)

    @property
    def footing(self) -> Footing:
        return self._footing

    @footing.setter
    def footing(self, footing: Footing) -> None:
        self._footing, self.record["footing"] = footing, tuple(footing)

    @property
    def t_s(self) -> float:
        return self.steps * self.step_s

    @property
    def track(self) -> Array:
        """A row for each step so far: the state before it, and the four outputs during it."""
        return self._track[: self._tracked]

    def step(
        self,
        outputs: Array,
        wind_mps: Array,
        ground_z_m: float,
        boxes: Array = _NO_BOXES,
        powered: bool = True,
    ) -> None:
        if self.disturbances:
            self.disturbances = [each for each in self.disturbances if each.act(self)]
        if self._tracked == len(self._track):
            self._track = np.concatenate([self._track, np.empty_like(self._track)])
        if self.engine is None:
            self.on_ground, self.diverged = _step(
                self.record,
                self.rotors.record,
                outputs,
                powered,
                wind_mps,
                ground_z_m,
                boxes,
                self.steps,
                self._track,
                self._tracked,
            )
        else:
            self._track[self._tracked] = *self.state, *outputs
            speeds = self.rotors.step(self.body, self.effects, outputs, powered)
            around = wind_mps + self.gust_mps, ground_z_m, boxes, self.push, self.footing
            self._advance(self.engine, Loads(self.body, self.effects, speeds, self.propeller_share, *around))
        self.steps += 1
        self._tracked += 1

    def _advance(self, engine: Engine, loads: Loads) -> None:
        path = self._history[self.steps * SUBSTEPS % _HISTORY :][:SUBSTEPS]
        motion = Motion(self.state, self.specific_force_mps2, self.angular_acceleration_rad_s2, path)
        self.on_ground = engine.advance(motion, loads)
        self.diverged = not norm(self.state) < _ABSURD
        self.push[:], self.gust_mps[:] = 0.0, 0.0

    def load(self, mass_kg: float, place_m: tuple[float, float]) -> None:
        """Add a load, or take a negative one away. Its place counts from the first centre of gravity.

        The frame moves on as it did, so the centre of gravity's own position and velocity step.
        """
        self.body, moved_m = with_load(self.body, mass_kg, np.array(place_m) - self.centre_m[:2])
        shift_m = vector(moved_m[0], moved_m[1], 0.0)
        self.centre_m += shift_m
        for state in (self.state, *self._history):
            state[0:3] += rotate(state[6:10], shift_m)
            state[3:6] += rotate(state[6:10], np.cross(state[10:13], shift_m))

    def pose_at(self, t_s: float) -> tuple[Array, Array]:
        """The frame's position and attitude at a moment of the last fifth of a second."""
        index = min(max(t_s * SUBSTEPS / self.step_s, 0.0), float(self.steps * SUBSTEPS))
        return _interpolate(self._history, index, self.centre_m)


@kernel
def _step(
    plants: Array,
    drives: Array,
    outputs: Array,
    powered: bool,
    wind_mps: Array,
    ground_z_m: float,
    boxes: Array,
    steps: int,
    track: Array,
    tracked: int,
) -> tuple[bool, bool]:
    """Rotors and body, by our own engine. Says whether it touched anything, and whether it diverged."""
    plant, drive, row = plants[0], drives[0], steps * SUBSTEPS % _HISTORY
    triples.store(track[tracked], 0, plant.state)
    triples.store(track[tracked], 13, outputs)
    spin(drive, (plant.body.thrust_curve, plant.body.rotor_lag_s), plant.effects, outputs, powered)
    path = plant.history[row : row + SUBSTEPS]
    motion = Motion(plant.state, plant.specific_force_mps2, plant.angular_acceleration_rad_s2, path)
    rotors, ground = (drive.speeds, drive.propeller_share), (ground_z_m, boxes, plant.footing)
    outside = triples.add(wind_mps, plant.gust_mps), plant.push, True
    touching = move(plant.body, plant.effects, motion, rotors, outside, ground)
    for i in range(3):
        plant.push[0, i] = plant.push[1, i] = plant.gust_mps[i] = 0.0
    return touching, not norm(plant.state) < _ABSURD


@kernel
def _interpolate(history: Array, index: float, centre_m: Array) -> tuple[Array, Array]:
    share = index - int(index)
    state = (1.0 - share) * history[(int(index) - 1) % _HISTORY] + share * history[int(index) % _HISTORY]
    attitude = state[6:10] / norm(state[6:10])
    return state[0:3] - rotate(attitude, centre_m), attitude
