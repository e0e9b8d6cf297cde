"""Forces from outside the vehicle's model. Each acts once a step, with any engine."""

import math

import numpy as np

from sitl.physics.body import AIR_KG_M3, ROTOR_PLANE_M
from sitl.physics.legs import Footing
from sitl.physics.plant import Plant
from spinhold.compiled import kernel
from spinhold.records import Record
from spinhold.rotations import GRAVITY_MPS2, Array, tilt_rad
from spinhold.triples import (
    Triple,
    add,
    cross,
    dot,
    norm,
    quaternion,
    rotate,
    scaled,
    store,
    subtract,
    triple,
    unrotate,
)

KNOCK_S, GUST_RISE_S = 0.025, 0.3
_THRUST_PER_UPDRAFT = 0.25  # the share gained in air that rises as fast as the rotor's own wash
_LINE_RATE_RAD_S, _LINE_DAMPING, _LOAD_DRAG_PER_M = 30.0, 0.3, 0.01
_SNAG_RATE_RAD_S, _SNAG_SLIPS_RAD = 15.0, math.radians(15.0)
_SLOPE_WITHIN_M = 1.5  # of height


class Knock:
    """A blow at one hub, across its arm, that would give a free body this rate. An angle of 0 is down."""

    def __init__(self, plant: Plant, index: int, rate_rad_s: float, angle_rad: float) -> None:
        self._place_m, self._left_s = _hub_m(plant, index), KNOCK_S
        way = math.cos(angle_rad) * np.array([0.0, 0.0, 1.0]) + math.sin(angle_rad) * _across(plant, index)
        per_impulse = np.linalg.norm(np.cross(self._place_m, way) / plant.body.inertia_kg_m2)
        self._force_n = way * rate_rad_s / per_impulse / KNOCK_S

    def act(self, plant: Plant) -> bool:
        _push(plant.record, self._place_m, self._force_n * min(self._left_s / plant.step_s, 1.0))
        self._left_s -= plant.step_s
        return self._left_s > 0.0


class Gust:
    """It rises, blows until `duration_s` is up, and dies away. Each rotor meets its own updraft."""

    def __init__(self, plant: Plant, wind_mps: Array, updrafts_mps: Array, duration_s: float) -> None:
        self._wind_mps = wind_mps - np.array([0.0, 0.0, updrafts_mps.mean()])
        self._start_s, self._duration_s = plant.t_s, duration_s
        hubs = plant.body.rotor_position_m
        radius_m = 0.375 * min(math.dist(a, b) for n, a in enumerate(hubs) for b in hubs[:n])
        wash_mps = math.sqrt(plant.body.mass_kg * GRAVITY_MPS2 / (8.0 * AIR_KG_M3 * math.pi * radius_m**2))
        self._gains = _THRUST_PER_UPDRAFT * updrafts_mps / wash_mps

    def act(self, plant: Plant) -> bool:
        age_s = plant.t_s - self._start_s
        rising = age_s / min(GUST_RISE_S, self._duration_s)
        dying = 1.0 + (self._duration_s - age_s) / GUST_RISE_S
        strength = math.sin(0.5 * math.pi * min(max(min(rising, dying), 0.0), 1.0)) ** 2
        plant.gust_mps += strength * self._wind_mps
        for index, gain in enumerate(self._gains.tolist()):
            _push_by_thrust(plant.record, plant.rotors.record, index, (0.0, 0.0, -strength * gain))
        return dying > 0.0


class LeaningRotor:
    """One rotor's axis is turned about its arm. A positive angle turns the vehicle to the right."""

    def __init__(self, plant: Plant, index: int, angle_rad: float) -> None:
        x, y, _ = (math.sin(angle_rad) * _across(plant, index)).tolist()
        self._index, self._change = index, (x, y, 1.0 - math.cos(angle_rad))

    def act(self, plant: Plant) -> bool:
        _push_by_thrust(plant.record, plant.rotors.record, self._index, self._change)
        return True


class Imbalance:
    """A force at one hub that turns with its rotor, and grows with the speed squared.

    It acts by its mean over each step. That moves the body as the true force would, and is what an IMU gives.
    """

    def __init__(self, index: int, full_force_n: float, full_hz: float, phase_rad: float) -> None:
        self._index, self._force_n, self._full_hz, self._phase_rad = index, full_force_n, full_hz, phase_rad

    def act(self, plant: Plant) -> bool:
        index = self._index
        speed = plant.rotor_speed.item(index) if plant.propeller_share[index] else 0.0
        half_rad = -plant.body.rotor_turn.item(index) * math.pi * self._full_hz * speed * plant.step_s
        mean_n = self._force_n * speed**2 * (math.sin(half_rad) / half_rad if half_rad else 1.0)
        middle_rad, self._phase_rad = self._phase_rad + half_rad, self._phase_rad + 2.0 * half_rad
        force_n = np.array([mean_n * math.cos(middle_rad), mean_n * math.sin(middle_rad), 0.0])
        _push(plant.record, _hub_m(plant, index), force_n)
        return True


class SlungLoad:
    """A mass on an elastic line, from a hook half way down to the feet. It can rest on the ground."""

    def __init__(self, plant: Plant, mass_kg: float, line_m: Array, boxes: Array) -> None:
        """`line_m` points from the hook to where the load starts, in the world."""
        self._hook_m = np.array([0.0, 0.0, 0.5 * plant.body.leg_height_m])
        hook_m = plant.position_m + rotate(plant.world_from_body, self._hook_m)
        self.state = np.concatenate([hook_m + line_m, plant.velocity_mps])  # position and velocity
        self._line, self._boxes = (mass_kg, float(np.linalg.norm(line_m))), boxes

    def act(self, plant: Plant) -> bool:
        _swing(plant.record, self.state, self._hook_m, self._line, self._boxes)
        return True


class Snag:
    """Something holds one foot down, until the pull is too much for it or the tilt slips it off."""

    def __init__(self, plant: Plant, index: int, holds_n: float) -> None:
        self._foot_m = np.array([*plant.body.rotor_position_m[index], plant.body.leg_height_m])
        self._anchor_m = plant.position_m + rotate(plant.world_from_body, self._foot_m)
        self._stiffness_n_m, self._holds_n = plant.body.mass_kg * _SNAG_RATE_RAD_S**2, holds_n

    def act(self, plant: Plant) -> bool:
        gap_m = self._anchor_m - plant.position_m - rotate(plant.world_from_body, self._foot_m)
        pull_n = self._stiffness_n_m * gap_m
        if np.linalg.norm(pull_n) > self._holds_n or tilt_rad(plant.world_from_body) > _SNAG_SLIPS_RAD:
            return False
        _push(plant.record, self._foot_m, np.array(unrotate(plant.world_from_body, pull_n)))
        return True


class Slope:
    """The ground falls by this gradient wherever the vehicle next comes down. Only the legs meet it."""

    def __init__(self, fall_north: float, fall_east: float) -> None:
        self._fall, self._flown = (fall_north, fall_east), False

    def act(self, plant: Plant) -> bool:
        north_m, east_m, down_m = plant.position_m.tolist()
        if plant.on_ground:
            return not self._flown
        self._flown = self._flown or -down_m > 3.0 * plant.body.leg_height_m
        if self._flown and -down_m < _SLOPE_WITHIN_M:
            plant.footing = Footing(plant.footing.damping, *self._fall, north_m, east_m)
        elif plant.footing.fall_north or plant.footing.fall_east:  # it must not rise through a distant roof
            plant.footing = Footing(plant.footing.damping)
        return True


def _hub_m(plant: Plant, index: int) -> Array:
    return np.array([*plant.body.rotor_position_m[index], -ROTOR_PLANE_M])


def _across(plant: Plant, index: int) -> Array:
    """The way that a hub moves when the vehicle turns to the right."""
    x, y = plant.body.rotor_position_m[index]
    return np.array([-y, x, 0.0]) / math.hypot(x, y)


@kernel
def _push(plants: Array, place_m: Array, force_n: Array) -> None:
    _add_force(plants[0], triple(place_m, 0), triple(force_n, 0))


@kernel
def _add_force(plant: Record, place_m: Triple, force_n: Triple) -> None:
    store(plant.push[0], 0, add(plant.push[0], force_n))
    store(plant.push[1], 0, add(plant.push[1], cross(place_m, force_n)))


@kernel
def _push_by_thrust(plants: Array, drives: Array, index: int, shares: Triple) -> None:
    """At a hub, by so many times its rotor's thrust."""
    body, drive = plants[0].body, drives[0]
    thrust_n = drive.propeller_share[index] * body.max_thrust_n[index] * drive.speed[index] ** 2
    hub_m = body.rotor_position_m[index, 0], body.rotor_position_m[index, 1], -ROTOR_PLANE_M
    _add_force(plants[0], hub_m, scaled(thrust_n, shares))


@kernel
def _swing(plants: Array, load: Array, hook_m: Array, line: tuple[float, float], boxes: Array) -> None:
    plant, (mass_kg, length_m) = plants[0], line
    state, attitude, dt_s = plant.state, quaternion(plant.state, 6), plant.effects.step_s
    hook_mps = add(triple(state, 3), rotate(attitude, cross(triple(state, 10), hook_m)))
    line_m, speed_mps = subtract(triple(load, 0), add(state, rotate(attitude, hook_m))), triple(load, 3)
    along = scaled(1.0 / max(norm(line_m), 1e-9), line_m)
    stretch_m = norm(line_m) - length_m + GRAVITY_MPS2 / _LINE_RATE_RAD_S**2  # its length is under load
    parting_mps = dot(along, subtract(speed_mps, hook_mps))
    pull_mps2 = _LINE_RATE_RAD_S * (_LINE_RATE_RAD_S * stretch_m + 2.0 * _LINE_DAMPING * parting_mps)
    pull_mps2 = max(pull_mps2, 0.0) if stretch_m > 0.0 else 0.0
    _add_force(plant, triple(hook_m, 0), unrotate(attitude, scaled(mass_kg * pull_mps2, along)))
    held = add(scaled(pull_mps2, along), scaled(_LOAD_DRAG_PER_M * norm(speed_mps), speed_mps))
    speed_mps = add(speed_mps, scaled(dt_s, subtract((0.0, 0.0, GRAVITY_MPS2), held)))
    store(load, 0, add(load, scaled(dt_s, speed_mps)))
    store(load, 3, speed_mps)
    floor_z_m = 0.0
    for south, north, west, east, height_m in boxes:
        if south <= load[0] <= north and west <= load[1] <= east and load[2] < 0.5 - height_m:
            floor_z_m = min(floor_z_m, -height_m)
    if load[2] > floor_z_m:  # it drags along the ground with a friction of one
        slowed = max(1.0 - max(load[5], 0.0) / (math.hypot(load[3], load[4]) + 1e-9), 0.0)
        load[2], load[3], load[4], load[5] = floor_z_m, slowed * load[3], slowed * load[4], 0.0
