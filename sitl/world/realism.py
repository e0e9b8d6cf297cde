"""What `realism: field` draws from a flight's seed. docs/simulation.md lists the ranges."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from companion.config.camera import CameraCalibration
from companion.model.relaxed_hover import relaxed_hover
from companion.model.vehicle import Vehicle
from sitl.optics.rig import Timing
from sitl.physics.body import Effects, full_speed_hz, hover_speed, rotor_diameter_m
from sitl.sensors.suite import Flaws
from sitl.sensors.tones import Shake
from spinhold.rotations import Array, quat_exp, quat_matrix

_IMU_PERIODS_S = 0.005, 0.004, 0.00375  # 200, 250 and 267 Hz


@dataclass(frozen=True)
class Realism:
    """With these defaults it is `lab`."""

    effects: Effects = field(default_factory=Effects)
    flaws: Flaws = field(default_factory=Flaws)
    timing: Timing = field(default_factory=Timing)
    gyro_cutoff_hz: float | None = None
    save_stall_s: float | None = None


def draw_field(vehicle: Vehicle, rng: np.random.Generator) -> Realism:
    draw = rng.uniform
    effects = Effects(
        esc_delay_s=draw(0.0, 0.008),
        idle=draw(0.05, 0.1),
        braking_lag=_one_in(4, draw(2.0, 3.0), 1.0, rng),
        voltage_droop=draw(0.0, 0.15),
        flapping_s=draw(0.0, 0.0015),
        spin_loss=draw(0.0, 0.2),
        damping_power=draw(0.0, 1.0),
        damping_spin_rad_s=abs(relaxed_hover(vehicle, 1, 21.0).spin_rad_s),
        rotor_radius_m=rotor_diameter_m(vehicle) / 2,
        descent_loss=draw(0.1, 0.3),
        own_surfaces=True,
        voltage_fall=0.12,
    )
    full_hz = full_speed_hz(vehicle)
    flaws = Flaws(
        imu_turn_rad=_level_turn(draw(0.0, 2.0), rng),
        shake=Shake(
            full_hz, hover_speed(vehicle), draw(0.35, 0.9) * full_hz, draw(0.02, 0.08), draw(0.5, 3.0)
        ),
        gps_wander_m=draw(0.7, 1.4),
        antenna_m=np.array([*draw(-0.04, 0.04, 2), -0.1]),
        gps_spin_factor=draw(1.5, 3.0),
    )
    timing = Timing(_one_in(2, 1 / 30, 1 / 50, rng), _one_in(3, draw(0.0, 0.012), 0.0, rng))
    cutoff_hz, stall_s = draw(30.0, 80.0), draw(0.01, 0.05)
    # A new draw goes last, so that a seed keeps its others.
    effects = effects._replace(step_s=_IMU_PERIODS_S[rng.integers(len(_IMU_PERIODS_S))])
    timing = replace(timing, stamp_step_s=_one_in(3, 1e-3 * int(rng.integers(1, 5)), 0.0, rng))
    return Realism(effects, flaws, timing, cutoff_hz, stall_s)


def owners_file(vehicle: Vehicle, rng: np.random.Generator) -> Vehicle:
    """The numbers as an owner might have guessed them."""
    inertia, thrust, lag, torque = rng.uniform(0.75, 1.25, 4).tolist()
    damping, momentum = (2.0 ** rng.uniform(-1.0, 1.0, 2)).tolist()
    return vehicle.model_copy(
        update={
            "mass_kg": vehicle.mass_kg * rng.uniform(0.92, 1.08),
            "inertia_kg_m2": tuple(inertia * value for value in vehicle.inertia_kg_m2),
            "max_thrust_n": vehicle.max_thrust_n * thrust,
            "rotor_lag_s": min(max(vehicle.rotor_lag_s * lag, 0.005), 0.2),
            "torque_per_thrust_m": vehicle.torque_per_thrust_m * torque,
            "yaw_damping_nms": vehicle.yaw_damping_nms * damping,
            "rotor_momentum_nms": vehicle.rotor_momentum_nms * momentum,
            "thrust_curve": rng.uniform(0.4, 1.0),
            "imu_position_m": tuple((vehicle.imu_position_m + rng.uniform(-0.01, 0.01, 3)).tolist()),
        }
    )


def mounted_camera(
    calibration: CameraCalibration,
    imu_turn_rad: Array,
    in_field: bool,
    error_deg: float | None,
    rng: np.random.Generator,
) -> tuple[CameraCalibration, Array]:
    """The true camera on the true body, and the rotation vector by which it is off, in the IMU's frame."""
    drawn_deg, shift_m, zoom = rng.uniform(0.0, 2.0), rng.uniform(-0.01, 0.01, 3), rng.uniform(0.985, 1.015)
    if not in_field:
        drawn_deg, shift_m, zoom = 0.0, np.zeros(3), 1.0
    turn_rad = _level_turn(drawn_deg if error_deg is None else error_deg, rng)
    rotation = (
        quat_matrix(quat_exp(imu_turn_rad)) @ quat_matrix(quat_exp(turn_rad)) @ calibration.body_from_camera
    )
    changes = {
        "body_from_camera": tuple(map(tuple, rotation.tolist())),
        "position_m": tuple((calibration.position_m + shift_m).tolist()),
        "focal_px": tuple(zoom * value for value in calibration.focal_px),
    }
    return calibration.model_copy(update=changes), turn_rad


def _level_turn(angle_deg: float, rng: np.random.Generator) -> Array:
    bearing_rad = rng.uniform(0.0, 2.0 * math.pi)
    return math.radians(angle_deg) * np.array([math.cos(bearing_rad), math.sin(bearing_rad), 0.0])


def _one_in(count: int, value: float, usual: float, rng: np.random.Generator) -> float:
    return value if rng.integers(count) == 0 else usual
