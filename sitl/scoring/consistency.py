"""Whether the estimator's stated uncertainty is true: its normalised estimation error, squared (NEES)."""

import numpy as np

from companion.results import Estimate, Uncertainty
from sitl.hosts.onboard import Record
from sitl.world import World
from spinhold.rotations import Array, quat_multiply, rotate, unrotate

DEGREES_OF_FREEDOM = {"tilt": 2, "velocity": 3, "height": 1}
_DOWN = np.array([0.0, 0.0, 1.0])


def mean_nees(world: World, record: Record, end_s: float) -> list[float | None]:
    """Of tilt, velocity and height, from the take-off to `end_s`, each over its degrees of freedom."""
    states, start_s, rows = world.truth.states, world.truth.took_off_s or end_s, []
    for decision, uncertainty in record.uncertainties:
        if start_s <= decision.estimate.t_s < end_s:
            true = states[min(round(decision.estimate.t_s / world.plant.step_s), len(states) - 1)]
            height_m = world.ground.surface_z_m(true.item(0), true.item(1)) - true.item(2)
            world_from_imu = quat_multiply(true[6:10].copy(), world.sensors.imu.body_from_imu.copy())
            rows.append(nees(decision.estimate, uncertainty, world_from_imu, true[3:6], height_m))
    means = np.mean(rows, axis=0) if rows else np.full(3, np.nan)
    return [float(mean) if np.isfinite(mean) else None for mean in means]


def nees(
    estimate: Estimate, uncertainty: Uncertainty, world_from_imu: Array, velocity_mps: Array, height_m: float
) -> Array:
    """Against these true values. The estimate's attitude is the IMU's, however crooked that is mounted."""
    north, east, down = rotate(estimate.world_from_body, unrotate(world_from_imu, _DOWN)).tolist()
    sine = max(np.hypot(north, east), 1e-12)
    tilt_rad = np.array([east, -north]) * np.arctan2(sine, down) / sine
    error_mps, motion = velocity_mps - estimate.velocity_mps, uncertainty.motion
    squares = [
        tilt_rad @ np.linalg.solve(motion[:2, :2], tilt_rad),
        error_mps @ np.linalg.solve(motion[3:6, 3:6], error_mps),
        (height_m - estimate.height_m) ** 2 / uncertainty.height_m2,
    ]
    return np.array(squares) / list(DEGREES_OF_FREEDOM.values())
