"""The aircraft of one flight: what really flies, with its load and flaws, and what its owner believes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from companion.config import CompanionConfig
from companion.model.vehicle import Vehicle
from sitl.physics.body import Body, draw_body, hover_speed
from sitl.physics.payload import load_for_ratio_kg, loaded_vehicle, with_load
from sitl.physics.plant import Plant
from sitl.world.realism import Realism, draw_field, owners_file
from sitl.world.setup import Setup, WorldKeys


@dataclass(frozen=True)
class Aircraft:
    plant: Plant
    vehicle: Vehicle  # its file, with the load
    realism: Realism
    config: CompanionConfig  # what the companion is told
    planted: dict[str, Any]  # for the summary, so that a crash can be traced to its cause


def draw_aircraft(
    setup: Setup,
    body_rng: np.random.Generator,
    field_rng: np.random.Generator,
    owner_rng: np.random.Generator,
) -> Aircraft:
    keys, in_field = setup.keys, setup.keys.realism == "field"
    body, vehicle, told, planted = draw_body(setup.vehicle, body_rng), setup.vehicle, setup.config.vehicle, {}
    if in_gazebo := keys.physics == "gazebo":  # its model is the same in every flight
        body = _as_filed(body, vehicle)
    if keys.thrust_to_weight:
        planted["load_kg"] = load_kg = load_for_ratio_kg(body, keys.thrust_to_weight)
        body = with_load(body, load_kg, np.zeros(2))[0]
        vehicle, told = loaded_vehicle(vehicle, load_kg), loaded_vehicle(told, load_kg)
    realism = _as_chosen(draw_field(vehicle, field_rng) if in_field else Realism(), setup)
    if in_field and setup.other_vehicle is None:
        told = owners_file(vehicle, owner_rng)
    plant = Plant(
        body, body_rng.uniform(-math.pi, math.pi), realism.effects, "builtin" if in_gazebo else keys.physics
    )
    plant.rotors.fit_battery(keys.battery.charge, 60.0 * keys.battery.hover_min, hover_speed(setup.vehicle))
    config = setup.config.model_copy(update={"vehicle": told})
    return Aircraft(plant, vehicle, realism, config, planted | (_planted(realism) if in_field else {}))


def _as_filed(body: Body, vehicle: Vehicle) -> Body:
    return body._replace(
        mass_kg=vehicle.mass_kg,
        inertia_kg_m2=np.array(vehicle.inertia_kg_m2),
        rotor_position_m=np.array([rotor.position_m for rotor in vehicle.rotors]),
        max_thrust_n=np.full(4, vehicle.max_thrust_n),
    )


def _as_chosen(realism: Realism, setup: Setup) -> Realism:
    """A key that is given takes the place of its draw. An event camera stamps by its own clock."""
    keys: WorldKeys = setup.keys
    effects, stamp_step_s = realism.effects, realism.timing.stamp_step_s
    if keys.imu_rate_hz:
        effects = effects._replace(step_s=1.0 / keys.imu_rate_hz)
    if keys.camera.stamp_step_ms is not None:
        stamp_step_s = 1e-3 * keys.camera.stamp_step_ms
    elif setup.config.camera.kind != "frames":
        stamp_step_s = 0.0
    return replace(realism, effects=effects, timing=replace(realism.timing, stamp_step_s=stamp_step_s))


def _planted(realism: Realism) -> dict[str, Any]:
    flaws = realism.flaws
    return {
        **realism.effects._asdict(),
        **(flaws.shake._asdict() if flaws.shake else {}),
        **vars(realism.timing),
        "imu_rate_hz": round(1.0 / realism.effects.step_s),
        "imu_turn_deg": np.degrees(flaws.imu_turn_rad).tolist(),
        "gps_wander_m": flaws.gps_wander_m,
        "gyro_cutoff_hz": realism.gyro_cutoff_hz,
        "save_stall_s": realism.save_stall_s,
    }
