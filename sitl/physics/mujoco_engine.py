"""MuJoCo's rigid body and contacts. It has no rotors or air, so their lag, thrust and drag are ours."""

from typing import Any

import mujoco
import numpy as np

from sitl.physics.air import air_wrench, rotor_momentum
from sitl.physics.body import ROTOR_PLANE_M, SUBSTEPS, Body, Effects
from sitl.physics.engine import Loads, Motion
from sitl.physics.legs import LEG_FRICTION
from spinhold.compiled import kernel
from spinhold.rotations import GRAVITY_MPS2, Array, cross, rotate, unrotate, vector

_FOOT_M, _HUB_M = 0.008, 0.02  # radii


class MuJoCoEngine:
    def __init__(self) -> None:
        self._built_for: Body | None = None

    def advance(self, motion: Motion, loads: Loads) -> bool:
        if loads.body is not self._built_for:
            self._built_for, self._model = loads.body, mujoco.MjModel.from_xml_string(_scene(loads))
            self._data = mujoco.MjData(self._model)
        data, state = self._data, motion.state
        records = tuple(loads.body), tuple(loads.effects)
        touching = False
        place, speed, applied = data.qpos, data.qvel, data.xfrc_applied[1]
        place[:3], place[3:], speed[:3], speed[3:] = state[:3], state[6:10], state[3:6], state[10:]
        before = state.copy()
        for k in range(SUBSTEPS):
            _load(
                records,
                state,
                (loads.speeds[k], loads.speeds[k + 1], loads.propellers),
                (loads.wind_mps, loads.push),
                loads.ground_z_m,
                applied,
            )
            before[:] = state
            mujoco.mj_step(self._model, data)
            state[:3], state[6:10], state[3:6], state[10:] = place[:3], place[3:], speed[:3], speed[3:]
            motion.path[k], touching = state, touching or data.ncon > 0
        if data.warning.number.any():  # MuJoCo has reset itself, which must not pass for a flight
            state[:] = np.nan
        change = (state - before) / self._model.opt.timestep
        motion.specific_force_mps2[:] = unrotate(state[6:10], change[3:6] - (0.0, 0.0, GRAVITY_MPS2))
        motion.angular_acceleration_rad_s2[:] = change[10:]
        return touching


@kernel
def _load(records: Any, state: Array, rotors: Any, outside: Any, ground_z_m: float, applied: Array) -> None:
    """Fill `applied` with the force and the torque, in the world frame."""
    body, effects, attitude = Body(*records[0]), Effects(*records[1]), state[6:10]
    wind_mps, push = outside
    air_mps = unrotate(attitude, state[3:6] - wind_mps)
    force, torque = air_wrench(body, effects, rotors[1], rotors[2], air_mps, state[12], ground_z_m - state[2])
    momentum_nms, reaction_nm = rotor_momentum(
        body, rotors[0], rotors[1], rotors[2], effects.step_s / SUBSTEPS
    )
    torque += vector(0.0, 0.0, reaction_nm) - cross(state[10:13], vector(0.0, 0.0, momentum_nms))
    applied[:3], applied[3:] = rotate(attitude, force + push[0]), rotate(attitude, torque + push[1])


def _scene(loads: Loads) -> str:
    body = loads.body
    boxes = "".join(
        f'<geom type="box" pos="{(south + north) / 2} {(west + east) / 2} {-height / 2}" '
        f'size="{(north - south) / 2} {(east - west) / 2} {height / 2}"/>'
        for south, north, west, east, height in loads.boxes.tolist()
    )
    corners = "".join(
        f'<geom size="{_FOOT_M}" pos="{x} {y} {body.leg_height_m - _FOOT_M}"/>'
        f'<geom size="{_HUB_M}" pos="{x} {y} {-ROTOR_PLANE_M}"/>'
        for x, y in body.rotor_position_m.tolist()
    )
    x, y, z = body.inertia_kg_m2.tolist()
    inertia = f"{x} {y} {min(z, x + y)}"  # MuJoCo refuses what no rigid body can have, and a draw can be that
    return f"""
<mujoco>
  <compiler inertiafromgeom="false"/>
  <option timestep="{loads.effects.step_s / SUBSTEPS}" gravity="0 0 {GRAVITY_MPS2}" integrator="RK4"/>
  <default><geom friction="{LEG_FRICTION}"/></default>
  <worldbody>
    <geom type="plane" size="0 0 1" zaxis="0 0 -1"/>{boxes}
    <body><freejoint/><inertial pos="0 0 0" mass="{body.mass_kg}" diaginertia="{inertia}"/>{corners}</body>
  </worldbody>
</mujoco>"""
