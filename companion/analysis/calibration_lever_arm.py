"""The IMU's place relative to the centre of gravity, by the paper's least squares.

The accelerometer feels f + w x (w x d) + w' x d + b. Rotors push along z, so the specific force f has no x
or y: the paper's relaxed-hover term, less gravity, says the same. The z row holds the unknown thrust, and is
left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from companion.analysis.calibration_fit import robust_fit, window_weights
from spinhold.rotations import Array

_MAX_ACROSS_SIGMA_M, _MAX_ALONG_SIGMA_M = 0.005, 0.01  # beyond these, it counts as not observed
_PRIOR_SIGMA_M, _BIAS_SIGMA_MPS2 = 0.1, 0.3
_MIN_WINDOWS, _TURNING_RAD_S = 12, 1.5


class LeverArm(NamedTuple):
    """A spin shows the part across its axis well. The part along it shows only as the rates change."""

    position_m: Array
    sigma_m: Array
    axis: Array  # the unit vector that the vehicle mostly turned about
    across_sigma_m: float
    along_sigma_m: float

    @property
    def across_m(self) -> float:
        return float(np.linalg.norm(np.cross(self.position_m, self.axis)))

    @property
    def along_is_observed(self) -> bool:
        return self.along_sigma_m < _MAX_ALONG_SIGMA_M

    def completed(self, known_m: Sequence[float]) -> Array:
        """The position, slid along the axis to agree with `known_m` if that part was not observed."""
        if self.along_is_observed:
            return self.position_m
        main = int(np.abs(self.axis).argmax())
        return np.asarray(
            self.position_m + self.axis * (known_m[main] - self.position_m[main]) / self.axis[main]
        )


def lever_arm_rows(times_s: Array, gyro_rad_s: Array, accel_mps2: Array) -> Array:
    """One window's x and y equations, each as three factors of the lever arm and the acceleration."""
    mean, slope = window_weights(times_s)
    products, (roll, pitch, yaw) = (gyro_rad_s.T * mean) @ gyro_rad_s, slope @ gyro_rad_s
    factors = (products - np.trace(products) * np.eye(3))[:2] + np.array([[0, -yaw, pitch], [yaw, 0, -roll]])
    return np.column_stack([factors, (mean @ accel_mps2)[:2]])


def fit_lever_arm(windows: Sequence[Array]) -> LeverArm | None:
    """From `lever_arm_rows` in time order; None if the vehicle turned too little."""
    rows = np.array(windows).reshape(-1, 2, 4)
    turning = np.abs(rows[:, :, :3]).max(axis=(1, 2), initial=0.0) > _TURNING_RAD_S**2
    if turning.sum() < _MIN_WINDOWS:
        return None
    # Time on the ground is no flight: there a tilt looks like a bias, and the quiet hides the true noise.
    rows = rows[turning]
    # A turn gives no acceleration along its axis, so the axis is at right angles to both mean rows.
    steady = rows[:, :, :3].mean(axis=0)
    axis = np.cross(*steady) / max(np.linalg.norm(np.cross(*steady)), 1e-12)
    if not axis.any():
        return None
    frame = np.linalg.svd(axis[None])[2][[1, 2, 0]]  # two directions across the axis, then the axis
    design = np.concatenate([rows[:, :, :3] @ frame.T, np.broadcast_to(np.eye(2), (len(rows), 2, 2))], axis=2)
    priors = np.zeros(5), np.array([_PRIOR_SIGMA_M] * 3 + [_BIAS_SIGMA_MPS2] * 2)
    fit = robust_fit(design.reshape(-1, 5), rows[:, :, 3].ravel(), *priors)
    # Rotors shake the frame in ways that the model lacks. That shows as x and y disagreeing about the axis.
    by_x, by_y = (robust_fit(design[:, row], rows[:, row, 3], *priors) for row in range(2))
    excess_m2 = (by_x.values[2] - by_y.values[2]) ** 2 - by_x.sigmas[2] ** 2 - by_y.sigmas[2] ** 2
    sigmas_m = np.sqrt(fit.sigmas[:3] ** 2 + [0.0, 0.0, max(excess_m2, 0.0) / 4])
    if (across_sigma_m := float(sigmas_m[:2].max())) > _MAX_ACROSS_SIGMA_M:
        return None
    sigma_m = np.sqrt(sigmas_m**2 @ frame**2)
    return LeverArm(fit.values[:3] @ frame, sigma_m, axis, across_sigma_m, float(sigmas_m[2]))
