"""What one flight shows: thrust from the hover, inertia and lag from turns, damping from drag."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from companion.analysis.calibration_fit import Fit, robust_fit, window_weights
from companion.setup.guesses import Draft, Number
from companion.setup.healthy_flight import STEP_S, HealthyFlight
from companion.setup.pooling import Shown, adopt
from spinhold.rotations import Array

_WINDOW, _LEAST_WINDOWS, _DRAG_STEPS = 32, 75, 120
_MEAN, _SLOPE = window_weights(STEP_S * np.arange(_WINDOW))
_LAGS_S = np.geomspace(0.008, 0.2, 22)
_DELAY_S = 0.005  # that ESCs and the gyro's filter usually add to the lag
_POWER, _POWER_SIGMA = 1.4, 0.15  # near a hover, thrust goes as this power of the output
_USUAL_DROOP = 0.07  # of a battery's voltage at full power. A vehicle's file has the thrust without it.
_LEAST_EXPLAINED, _LAG_EXPLAINED = 0.2, 0.6  # shares of the turning that the motors must account for
_MOST_DRAG_SIGMA = 0.35
_SHORT = "it has under 5 s of flight with motor outputs"
_NO_FLIGHT = "the motors run, but it neither climbs nor answers them, as with no propellers"


def refine(draft: Draft, flight: HealthyFlight) -> None:
    """What the flight cannot show stays a guess, with a note."""
    shown = measure(draft, flight)
    if isinstance(shown, str):
        draft.notes.append(f"The log shows nothing: {shown}. Hover for 20 s.")
    else:
        adopt(draft, [shown])


def measure(draft: Draft, flight: HealthyFlight) -> Shown | str:
    """By the draft's mass and geometry. A text says why it shows no flight."""
    usable = _throughout(flight.flying) if len(flight.flying) > _WINDOW else np.zeros(0, bool)
    if usable.sum() < _LEAST_WINDOWS:
        return _NO_FLIGHT if flight.motors_run else _SHORT
    hover = float(np.median(flight.outputs[flight.flying]))
    shares = np.nan_to_num(flight.outputs / hover, nan=1.0)
    power, rotor_n, lift_answers = _fit_thrust(draft, flight, shares, usable)
    curve = (power - 1.0) / (power - 1.0 + hover * (2.0 - power))
    share = curve * hover**2 + (1.0 - curve) * hover
    thrust_n = rotor_n / share / (1.0 - _USUAL_DROOP * share**1.5) ** 2
    quick = usable & _throughout(flight.quick)
    is_quick = bool(quick.sum() >= _LEAST_WINDOWS)
    numbers = _fit_turning(draft, flight, shares, quick, power, rotor_n) if is_quick else {}
    # In a hand, the motors oppose the swaying, which fits a body that answers them with the longest lag.
    if not (flight.travels or lift_answers or "rotor_lag_s" in numbers):
        return _NO_FLIGHT
    numbers |= _fit_damping(draft, flight) | {"max_thrust_n": Number(thrust_n, 0.05, "")}
    return Shown(flight.recording.path, hover, curve, is_quick, numbers)


def _windows(values: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(values, _WINDOW, axis=0)[:: _WINDOW // 2]


def _throughout(flags: Array) -> Array:
    return np.asarray(_windows(flags).all(axis=-1))


def _thrusts(shares: Array, lag_s: float, power: float) -> Array:
    """Of each rotor, over that at the hover's output."""
    keep = math.exp(-STEP_S / lag_s)
    return (1.0 + lfilter([1.0 - keep], [1.0, -keep], shares ** (power / 2) - 1.0, axis=0)) ** 2


def _fit_thrust(
    draft: Draft, flight: HealthyFlight, shares: Array, usable: Array
) -> tuple[float, float, bool]:
    """Returns the power, a rotor's thrust at the hover's output, and whether the lift follows the motors."""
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
    answers = bool(fit.values[1] > 0.2 + 3.0 * fit.sigmas[1])
    return power, mass_kg * math.exp(fit.values[0] - centre), answers


def _fit_turning(
    draft: Draft, flight: HealthyFlight, shares: Array, usable: Array, power: float, rotor_n: float
) -> dict[str, Number]:
    arms_m = draft.vehicle().effectiveness[1:3]
    slopes = (_windows(flight.gyro_rad_s[:, :2]) @ _SLOPE)[usable]
    # Flapping tips the body by the drag. Unsmoothed, it would also show turning, by the IMU's lever.
    drag_mps2 = gaussian_filter1d(np.nan_to_num(flight.accel_mps2[:, 1::-1]), _DRAG_STEPS / 4, axis=0)
    drags = (_windows(drag_mps2) @ _MEAN)[usable]

    def fits(lag_s: float) -> list[Fit]:
        torques = (_windows(rotor_n * _thrusts(shares, lag_s, power) @ arms_m.T) @ _MEAN)[usable]
        # Differences between windows leave out a trim that drifts, as with the wind.
        changes = [values[2:] - values[:-2] for values in (torques, drags, slopes)]
        return [_fit_gain(*(change[:, n] for change in changes)) for n in range(2)]

    trials = [fits(lag_s) for lag_s in _LAGS_S]
    best = int(np.argmin([roll.residual * pitch.residual for roll, pitch in trials]))
    numbers, shares_explained = {}, [1.0 - fit.residual for fit in trials[best]]
    for key, fit, explained in zip(("inertia_x", "inertia_y"), trials[best], shares_explained, strict=True):
        if (gain := fit.values.item(0)) > 0.0 and explained > _LEAST_EXPLAINED:
            # What is not explained may be gusts on the body, or vibration that a slow log folds into the
            # commands. So the gain lies between the fitted one and that over the share explained.
            sigma = math.hypot(fit.sigmas[0] / gain, 0.07, 0.45 * math.log(explained))
            numbers[key] = Number(math.sqrt(explained) / gain, sigma, "")
    if len(numbers) == 2 and min(shares_explained) > _LAG_EXPLAINED and 0 < best < len(_LAGS_S) - 1:
        numbers["rotor_lag_s"] = Number(max(_LAGS_S[best] - _DELAY_S, 0.006), 0.2, "")
    return numbers


def _fit_gain(torques: Array, drags: Array, slopes: Array) -> Fit:
    """Not a robust fit: that would set aside the few sharp turns, which are what shows the inertia.

    Its residual is the share of the turning that is left unexplained, of what the drag leaves.
    """
    torques, slopes = (row - drags * (row @ drags) / (drags @ drags + 1e-12) for row in (torques, slopes))
    power, turning = torques @ torques + 1e-12, slopes @ slopes + 1e-12
    gain = torques @ slopes / power
    left = max(1.0 - gain**2 * power / turning, 1e-6)
    sigma = 2.0 * math.sqrt(left * turning / power / len(slopes))  # neighbouring windows overlap
    return Fit(np.array([gain]), np.array([sigma]), float(left))


def _fit_damping(draft: Draft, flight: HealthyFlight) -> dict[str, Number]:
    """The rotors' drag that slows the vehicle sideways also slows its spin. The wind is taken as steady."""
    known = np.isfinite(flight.attitudes[:, 0] + flight.velocity_mps[:, 0])
    rows = np.flatnonzero(flight.flying & known)[::5]
    if len(rows) <= 200 or flight.velocity_mps[rows].std(axis=0).max() <= 0.8:
        return {}
    body_from_world = (
        Rotation.from_quat(np.roll(flight.attitudes[rows], -1, axis=1)).inv().as_matrix()[:, :2, :2]
    )
    speeds = (body_from_world @ flight.velocity_mps[rows][:, :, None]).reshape(-1, 1)
    design = np.hstack([-speeds, body_from_world.reshape(-1, 2), np.tile(np.eye(2), (len(rows), 1))])
    fit = robust_fit(
        design, flight.accel_mps2[rows, :2].ravel(), np.zeros(5), np.array([1.0, 3.0, 3.0, 0.3, 0.3])
    )
    vehicle, per_s = draft.vehicle(), fit.values.item(0)
    if per_s <= 0.0 or fit.sigmas[0] >= _MOST_DRAG_SIGMA * per_s:
        return {}
    damping_nms = min(per_s, 0.5) * vehicle.mass_kg * vehicle.arm_m**2
    return {"yaw_damping_nms": Number(damping_nms, float(fit.sigmas[0]) / per_s, "")}
