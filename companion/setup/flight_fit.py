"""Refines a draft by a flight: thrust from the hover, inertia and lag from turns, damping from drag."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from companion.analysis.calibration_fit import Fit, robust_fit, window_weights
from companion.setup.guesses import Draft, Number
from companion.setup.healthy_flight import STEP_S, HealthyFlight
from spinhold.rotations import Array

_WINDOW, _LEAST_WINDOWS, _DRAG_STEPS = 32, 75, 120
_MEAN, _SLOPE = window_weights(STEP_S * np.arange(_WINDOW))
_LAGS_S = np.geomspace(0.008, 0.2, 22)
_DELAY_S = 0.005  # that ESCs and the gyro's filter usually add to the lag
_POWER, _POWER_SIGMA = 1.4, 0.15  # near a hover, thrust goes as this power of the output
_MOST_SIGMA, _MOST_SURPRISE = 0.35, 4.0  # beyond these a fit is set aside: its own error, and the guess's
_SOURCE = "from the log"
_TURNS = "Fly 30 s of brisk stick inputs to the sides, and forward and back."


def refine(draft: Draft, flight: HealthyFlight) -> None:
    """What the flight cannot show stays a guess, with a note."""
    usable = _throughout(flight.flying) if len(flight.flying) > _WINDOW else np.zeros(0, bool)
    if usable.sum() < _LEAST_WINDOWS:
        draft.notes.append(
            "The log shows nothing: it has under 5 s of flight with motor outputs. Hover for 20 s."
        )
        return
    hover = float(np.median(flight.outputs[flight.flying]))
    shares = np.nan_to_num(flight.outputs / hover, nan=1.0)
    power, rotor_n = _fit_thrust(draft, flight, shares, usable, hover)
    quick = usable & _throughout(flight.quick)
    if quick.sum() < _LEAST_WINDOWS:
        draft.notes.append("The outputs are too slow to show inertia or lag. Add High rate to SDLOG_PROFILE.")
    else:
        _fit_turning(draft, flight, shares, quick, power, rotor_n)
    _fit_damping(draft, flight)
    draft.notes.append(
        "No four-rotor flight shows the rotors' torque and momentum. They are learned in the spin."
    )


def _windows(values: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(values, _WINDOW, axis=0)[:: _WINDOW // 2]


def _throughout(flags: Array) -> Array:
    return np.asarray(_windows(flags).all(axis=-1))


def _thrusts(shares: Array, lag_s: float, power: float) -> Array:
    """Of each rotor, over that at the hover's output."""
    keep = math.exp(-STEP_S / lag_s)
    return (1.0 + lfilter([1.0 - keep], [1.0, -keep], shares ** (power / 2) - 1.0, axis=0)) ** 2


def _fit_thrust(
    draft: Draft, flight: HealthyFlight, shares: Array, usable: Array, hover: float
) -> tuple[float, float]:
    """Returns the power, and a rotor's thrust at the hover's output."""
    lag_s, mass_kg = draft.numbers["rotor_lag_s"].value, draft.numbers["mass_kg"].value
    lift = (_windows(-flight.accel_mps2[:, 2]) @ _MEAN)[usable].clip(0.1)
    modelled = np.log((_windows(_thrusts(shares, lag_s, _POWER).sum(axis=1)) @ _MEAN)[usable])
    centre = float(np.median(modelled))
    design = np.column_stack([np.ones(len(lift)), modelled - centre])
    fit = robust_fit(design, np.log(lift), np.array([2.3, 1.0]), np.array([1.0, 1.0]))
    # The air through the rotors resists a climb, which bends this slope, so it never counts as sure.
    fitted = Number(_POWER * max(fit.values[1], 0.5), math.hypot(fit.sigmas[1], 0.08), "")
    power = Number(_POWER, _POWER_SIGMA / _POWER, "").refined(fitted).value
    power = min(max(power, _POWER - _POWER_SIGMA), _POWER + 2.0 * _POWER_SIGMA)
    rotor_n = mass_kg * math.exp(fit.values[0] - centre)
    draft.thrust_curve = curve = (power - 1.0) / (power - 1.0 + hover * (2.0 - power))
    draft.curve_source = _SOURCE
    draft.numbers["max_thrust_n"] = Number(
        rotor_n / (curve * hover**2 + (1.0 - curve) * hover),
        0.13,
        f"{_SOURCE}'s hover, at {hover:.0%} output",
    )
    return power, rotor_n


def _fit_turning(
    draft: Draft, flight: HealthyFlight, shares: Array, usable: Array, power: float, rotor_n: float
) -> None:
    arms_m = draft.vehicle().effectiveness[1:3]
    slopes = (_windows(flight.gyro_rad_s[:, :2]) @ _SLOPE)[usable]
    # Flapping tips the body by the drag. Unsmoothed, it would also show turning, by the IMU's lever.
    drag_mps2 = gaussian_filter1d(np.nan_to_num(flight.accel_mps2[:, 1::-1]), _DRAG_STEPS / 4, axis=0)
    drags = (_windows(drag_mps2) @ _MEAN)[usable]

    def fits(lag_s: float) -> list[Fit]:
        torques = (_windows(rotor_n * _thrusts(shares, lag_s, power) @ arms_m.T) @ _MEAN)[usable]
        # Differences between windows leave out a trim that drifts, as with the wind.
        changes = [values[2:] - values[:-2] for values in (torques, drags, slopes)]
        return [
            _plain_fit(np.column_stack([changes[0][:, n], changes[1][:, n]]), changes[2][:, n])
            for n in range(2)
        ]

    trials = [fits(lag_s) for lag_s in _LAGS_S]
    best = int(np.argmin([roll.residual * pitch.residual for roll, pitch in trials]))
    shown = []
    for key, fit in zip(("inertia_x", "inertia_y"), trials[best], strict=True):
        gain = fit.values.item(0)
        if gain > 0.0 and _adopt(
            draft, key, Number(1.0 / gain, math.hypot(fit.sigmas[0] / gain, 0.18), _SOURCE)
        ):
            shown.append(key)
    if len(shown) == 2 and 0 < best < len(_LAGS_S) - 1:
        _adopt(draft, "rotor_lag_s", Number(max(_LAGS_S[best] - _DELAY_S, 0.006), 0.3, _SOURCE))
    else:
        draft.notes.append(
            f"The log does not show {'the lag' if len(shown) == 2 else 'inertia or lag'} well. {_TURNS}"
        )
    x, y = (draft.numbers[key] for key in ("inertia_x", "inertia_y"))
    if len(shown) == 1:  # the two are alike on any frame
        draft.numbers["inertia_x"] = draft.numbers["inertia_y"] = Number(
            draft.numbers[shown[0]].value, 0.25, _SOURCE
        )
    elif not 0.4 < x.value / y.value < 2.5:
        draft.numbers["inertia_x"] = draft.numbers["inertia_y"] = Number(
            math.sqrt(x.value * y.value), 0.4, _SOURCE
        )


def _plain_fit(design: Array, measured: Array) -> Fit:
    """Not a robust one: the few sharp turns, which that would set aside, are what shows the inertia."""
    values = np.linalg.lstsq(design, measured, rcond=None)[0]
    spread = float(np.std(measured - design @ values))
    return Fit(values, 2.0 * spread * np.sqrt(np.linalg.pinv(design.T @ design).diagonal()), spread)


def _fit_damping(draft: Draft, flight: HealthyFlight) -> None:
    """The rotors' drag that slows the vehicle sideways also slows its spin. The wind is taken as steady."""
    known = np.isfinite(flight.attitudes[:, 0] + flight.velocity_mps[:, 0])
    rows = np.flatnonzero(flight.flying & known)[::5]
    if len(rows) > 200 and flight.velocity_mps[rows].std(axis=0).max() > 0.8:
        body_from_world = (
            Rotation.from_quat(np.roll(flight.attitudes[rows], -1, axis=1)).inv().as_matrix()[:, :2, :2]
        )
        speeds = (body_from_world @ flight.velocity_mps[rows][:, :, None]).reshape(-1, 1)
        design = np.hstack([-speeds, body_from_world.reshape(-1, 2), np.tile(np.eye(2), (len(rows), 1))])
        fit = robust_fit(
            design, flight.accel_mps2[rows, :2].ravel(), np.zeros(5), np.array([1.0, 3.0, 3.0, 0.3, 0.3])
        )
        vehicle, per_s = draft.vehicle(), fit.values.item(0)
        # The law is derived, and untested on real logs, so it counts for little.
        if per_s > 0.0 and fit.sigmas[0] < _MOST_SIGMA * per_s:
            found = Number(
                min(per_s, 0.5) * vehicle.mass_kg * vehicle.arm_m**2, 1.0, f"{_SOURCE}'s sideways drag"
            )
            draft.numbers["yaw_damping_nms"] = draft.numbers["yaw_damping_nms"].refined(found)
            return
    draft.notes.append(
        "The log does not show the drag, which damps the spin. With GPS, fly 30 s back and forth at 5 m/s."
    )


def _adopt(draft: Draft, key: str, found: Number) -> bool:
    guessed = draft.numbers[key]
    sound = (
        found.sigma < _MOST_SIGMA
        and abs(math.log(found.value / guessed.value)) < _MOST_SURPRISE * guessed.sigma
    )
    if sound:
        draft.numbers[key] = guessed.refined(found)
    return sound
