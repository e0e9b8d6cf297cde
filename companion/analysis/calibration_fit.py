"""What the calibrations share: smoothing of noisy samples, and a robust fit that knows its own error."""

from typing import NamedTuple

import numpy as np

from spinhold.rotations import Array

_OUTLIER_SIGMAS, _ROUNDS, _GROUPS = 4.685, 8, 12  # Tukey's usual constant


class Fit(NamedTuple):
    values: Array
    sigmas: Array
    residual: float  # a robust standard deviation


def window_weights(times_s: Array) -> tuple[Array, Array]:
    """Weights that turn a window's samples into their smoothed mean, and into their smoothed slope.

    Both use one Hann window, so a law that is linear in means and slopes still holds after smoothing.
    """
    steps_s = np.diff(times_s)
    shape = np.sin(np.pi * (times_s[1:] - 0.5 * steps_s - times_s[0]) / (times_s[-1] - times_s[0])) ** 2
    shape /= shape @ steps_s
    return np.convolve(shape * steps_s, [0.5, 0.5]), np.convolve(shape, [-1.0, 1.0])


def robust_fit(design: Array, measured: Array, prior: Array, prior_sigmas: Array) -> Fit:
    """Least squares with Tukey's weights, on rows in time order. The prior holds what the rows leave free.

    Errors of neighbouring rows are correlated, so a sigma is the larger of the formal one and a jackknife's
    over stretches of the flight.
    """
    scaled, target = design * prior_sigmas, measured - design @ prior
    weights, spread, unit = np.ones(len(target)), max(float(np.std(target)), 1e-6), np.eye(len(prior))
    for round_ in range(_ROUNDS):
        weighted = scaled * (weights / spread**2)[:, None]
        information, pull = weighted.T @ scaled + unit, weighted.T @ target
        errors = target - scaled @ np.linalg.solve(information, pull)
        spread = max(1.4826 * float(np.median(np.abs(errors))), 1e-6)
        # Huber's weights come first: they cannot lock out the rows that a bad start misses.
        size = np.abs(errors) / spread
        tukey = np.maximum(1.0 - (size / _OUTLIER_SIGMAS) ** 2, 0.0) ** 2
        weights = 1.0 / np.maximum(size, 1.0) if round_ < _ROUNDS // 2 else tukey
    without = [
        np.linalg.solve(information - weighted[rows].T @ scaled[rows], pull - weighted[rows].T @ target[rows])
        for rows in np.array_split(np.arange(len(target)), _GROUPS)
    ]
    variances = np.maximum(np.diag(np.linalg.inv(information)), (_GROUPS - 1) * np.var(without, axis=0))
    values = prior + prior_sigmas * np.linalg.solve(information, pull)
    return Fit(values, prior_sigmas * np.sqrt(variances), spread)
