"""Control effectiveness and rotor lag, from how the IMU answers the motor outputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from companion.analysis.calibration_fit import Fit, robust_fit, window_weights
from companion.model.airframe import speeds_of_outputs
from companion.model.vehicle import Vehicle
from spinhold.rotations import Array

_STEP_S, _WINDOW_STEPS, _SETTLE_STEPS = 0.002, 40, 150
_LAGS_S = np.geomspace(0.005, 0.2, 17)
_MIN_WINDOWS, _LAG_GROUPS = 40, 6
_MEAN, _SLOPE = window_weights(_STEP_S * np.arange(_WINDOW_STEPS))
MAX_OUTPUT_STEP_S = 0.025


class Stretch(NamedTuple):
    """A second or so of flight in which every motor follows its output."""

    imu: Array  # rows of t_s, gyro, accelerometer
    outputs: Array  # rows of t_s, four outputs


class RotorFit(NamedTuple):
    effectiveness: Array  # rows of thrust (m/s2), roll, pitch and yaw (rad/s2), for each motor's full thrust
    sigmas: Array
    lag_s: float
    lag_sigma_s: float  # infinite when no lag fits better than the ends of the search


def fit_rotors(stretches: Sequence[Stretch], vehicle: Vehicle, imu_position_m: Array) -> RotorFit | None:
    """Of the vehicle, only the thrust curve and the rotors' directions are used. None if too little flew."""
    pieces = [
        piece for stretch in stretches if (piece := _on_grid(stretch, vehicle, imu_position_m)) is not None
    ]
    if sum(len(_windows(piece)) for piece in pieces) < _MIN_WINDOWS:
        return None
    directions = np.sign(vehicle.effectiveness[3])
    trials = [_equations(pieces, lag_s, directions) for lag_s in _LAGS_S]
    costs = np.array([_group_costs(equations) for equations in trials])
    lag_s = _best_lag_s(costs.sum(axis=1))
    without = [_best_lag_s(costs.sum(axis=1) - costs[:, group]) for group in range(_LAG_GROUPS)]
    inside = _LAGS_S[0] < lag_s < _LAGS_S[-1]
    lag_sigma_s = float(np.sqrt((_LAG_GROUPS - 1) * np.var(without))) if inside else np.inf
    fits = [_fit(*axis) for axis in _equations(pieces, lag_s, directions)]
    values, sigmas = np.array([fit.values[:4] for fit in fits]), np.array([fit.sigmas[:4] for fit in fits])
    return RotorFit(values, sigmas, lag_s, lag_sigma_s)


def _on_grid(stretch: Stretch, vehicle: Vehicle, imu_position_m: Array) -> Array | None:
    """Rows of body rates, upward specific force at the centre of gravity, and four rotor speed targets."""
    imu, outputs = stretch
    times_s = np.arange(max(imu[0, 0], outputs[0, 0]), min(imu[-1, 0], outputs[-1, 0]), _STEP_S)
    if len(times_s) < _SETTLE_STEPS + _WINDOW_STEPS:
        return None
    sensed = np.column_stack([np.interp(times_s, imu[:, 0], column) for column in imu[:, 1:].T])
    rates = sensed[:, :3]
    swing = np.cross(rates, np.cross(rates, imu_position_m))
    swing += np.cross(np.gradient(rates, _STEP_S, axis=0), imu_position_m)
    held = outputs[np.searchsorted(outputs[:, 0], times_s, side="right") - 1, 1:]
    targets = speeds_of_outputs(held, vehicle.thrust_curve)
    return np.column_stack([rates, swing[:, 2] - sensed[:, 5], targets])


def _windows(rows: Array) -> Array:
    """Half-overlapping, once the rotors have forgotten their unknown start; the last axis is time."""
    view = np.lib.stride_tricks.sliding_window_view(rows[_SETTLE_STEPS:], _WINDOW_STEPS, axis=0)
    return view[:: _WINDOW_STEPS // 2]


def _equations(pieces: Sequence[Array], lag_s: float, directions: Array) -> list[tuple[Array, Array]]:
    """For thrust, roll, pitch and yaw: the regressors, the four thrusts first, and what they explain."""
    keep, means, slopes = np.exp(-_STEP_S / lag_s), [], []
    for piece in pieces:
        (p, q, r), targets = piece[:, :3].T, piece[:, 4:]
        speeds = targets[0] + lfilter([1.0 - keep], [1.0, -keep], targets - targets[0], axis=0)
        momentum = speeds @ directions
        means.append(
            _windows(np.column_stack([speeds**2, piece[:, 3], q * r, q * momentum, p * r, p * momentum, r]))
            @ _MEAN
        )
        slopes.append(_windows(np.column_stack([p, q, r, momentum])) @ _SLOPE)
    mean, slope = np.concatenate(means), np.concatenate(slopes)
    thrusts = mean[:, :4]
    return [
        (thrusts, mean[:, 4]),
        (np.column_stack([thrusts, mean[:, 5:7]]), slope[:, 0]),
        (np.column_stack([thrusts, mean[:, 7:9]]), slope[:, 1]),
        (np.column_stack([thrusts, mean[:, 9], slope[:, 3]]), slope[:, 2]),
    ]


def _fit(design: Array, measured: Array) -> Fit:
    return robust_fit(design, measured, np.zeros(design.shape[1]), np.full(design.shape[1], 1e3))


def _group_costs(equations: Sequence[tuple[Array, Array]]) -> Array:
    """How badly roll and pitch fit, in each part of the flight. They answer the rotors most strongly."""
    errors = sum(
        np.abs(measured - design @ _fit(design, measured).values) for design, measured in equations[1:3]
    )
    return np.array([part.sum() for part in np.array_split(errors, _LAG_GROUPS)])


def _best_lag_s(costs: Array) -> float:
    """The lowest point of a parabola through the best trial and its neighbours."""
    best = int(costs.argmin())
    if best in (0, len(costs) - 1):
        return float(_LAGS_S[best])
    before, at, after = costs[best - 1 : best + 2]
    shift = 0.5 * (before - after) / max(before - 2 * at + after, 1e-12)
    return float(_LAGS_S[best] * (_LAGS_S[1] / _LAGS_S[0]) ** shift)
