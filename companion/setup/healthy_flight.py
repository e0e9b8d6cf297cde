"""Reads the four-rotor part of a log onto one grid of times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.results import Decision
from spinhold.rotations import Array
from spinhold.samples import AutopilotAttitude, BaroSample, BoardStatus, GpsSample, ImuSample, MotorOutputs

STEP_S = 0.004
_MOST_ROWS, _MAX_GAP_S = 200_000, 0.035
_FAILING_S, _SPINNING_RAD_S = 1.0, 6.0
_RUNNING, _RUNS_S, _RISEN_M, _MOVING_MPS = 0.15, 5.0, 2.0, 1.5
_STIRS_RAD_S, _SWAYS_RAD_S = 0.006, 0.03  # of roll and pitch, with vibration smoothed away


@dataclass
class HealthyFlight:
    """A row for each step. Whatever the log lacks at that time is NaN."""

    recording: Recording
    gyro_rad_s: Array
    accel_mps2: Array
    outputs: Array
    attitudes: Array
    velocity_mps: Array  # north and east
    flying: Array
    quick: Array  # the outputs and the IMU are logged fast enough here to show how the body answers
    motors_run: bool = True  # above idle, for long enough to have flown
    travels: bool = True  # it plainly flies, whether or not it is seen to answer the motors


def read_healthy_flight(path: Path) -> HealthyFlight:
    recording = Recording(path, wants_status=True)
    imu, outputs, attitudes, fixes, altitudes, statuses = (list[list[float]]() for _ in range(6))
    end_s = np.inf
    for item in read_recording(recording):
        if isinstance(item, ImuSample):
            if len(imu) > _MOST_ROWS or (imu and not -1.0 < item.t_s - imu[-1][0] < 60.0):
                break
            imu.append([item.t_s, *item.gyro_rad_s.tolist(), *item.accel_mps2.tolist()])
            failed = abs(item.gyro_rad_s[2]) > _SPINNING_RAD_S
        else:
            failed = isinstance(item, Decision) and bool(item.failed_motor)
        if failed and imu:
            end_s = imu[-1][0] - _FAILING_S
            break
        if isinstance(item, MotorOutputs):
            outputs.append([item.t_s, *item.outputs.tolist()])
        elif isinstance(item, AutopilotAttitude):
            same_side = not attitudes or item.world_from_body @ attitudes[-1][1:] > 0
            attitudes.append([item.t_s, *(item.world_from_body * (1 if same_side else -1)).tolist()])
        elif isinstance(item, GpsSample):
            fixes.append([item.t_s, item.north_mps, item.east_mps])
        elif isinstance(item, BaroSample):
            altitudes.append([item.t_s, item.altitude_m])
        elif isinstance(item, BoardStatus):
            statuses.append([item.t_s, item.airborne and not item.killed])
    times_s = (
        np.arange(imu[0][0], min(imu[-1][0], end_s, imu[0][0] + _MOST_ROWS * STEP_S), STEP_S)
        if imu
        else np.zeros(0)
    )
    sensed, commanded = _on_grid(imu, 6, times_s, 0.15), _on_grid(outputs, 4, times_s, 0.25)
    collective = np.nan_to_num(commanded.mean(axis=1))
    running = (collective > _RUNNING) & np.isfinite(sensed[:, 0])
    motion = _on_grid(attitudes, 4, times_s, 0.25), _on_grid(fixes, 2, times_s, 0.5)
    altitudes_m = _on_grid(altitudes, 1, times_s, 1.0)[:, 0]
    lowest_m = np.nanpercentile(altitudes_m, 1) if np.isfinite(altitudes_m).any() else np.nan
    away = (altitudes_m - lowest_m > _RISEN_M) | (np.hypot(*motion[1].T) > _MOVING_MPS)
    sway_rad_s = _sway(sensed[:, :2])
    lifted = running & _airborne(statuses, times_s) & (away | (sway_rad_s > _STIRS_RAD_S))
    flying = lifted & (collective > 0.7 * (np.median(collective[lifted]) if lifted.any() else np.inf))
    # A piece of a log that begins in a steady hover has only its swaying to show.
    sways = flying[: round(1.0 / STEP_S)].any() and np.median(sway_rad_s[flying]) > _SWAYS_RAD_S
    signs = bool(running.sum() * STEP_S > _RUNS_S), bool(sways or (away & flying).sum() * STEP_S > _RUNS_S)
    quick = np.isfinite(
        _on_grid(outputs, 4, times_s, _MAX_GAP_S)[:, 0] + _on_grid(imu, 6, times_s, _MAX_GAP_S)[:, 0]
    )
    return HealthyFlight(recording, sensed[:, :3], sensed[:, 3:], commanded, *motion, flying, quick, *signs)


def _sway(rates_rad_s: Array) -> Array:
    if not len(rates_rad_s):
        return np.zeros(0)
    rates_rad_s, steps = np.nan_to_num(rates_rad_s), round(2.0 / STEP_S)
    changes = uniform_filter1d(rates_rad_s, steps // 10, axis=0) - uniform_filter1d(
        rates_rad_s, steps, axis=0
    )
    return np.sqrt(np.abs(uniform_filter1d((changes**2).sum(axis=1), steps)))


def _airborne(statuses: list[list[float]], times_s: Array) -> Array:
    """By PX4's land detector, which takes any high throttle for a take-off. With no word, it flies."""
    table = np.array([[-np.inf, 1.0], *sorted(statuses, key=lambda row: row[0])])
    return np.asarray(table[np.searchsorted(table[:, 0], times_s, "right") - 1, 1] > 0)


def _on_grid(rows: list[list[float]], width: int, times_s: Array, max_gap_s: float) -> Array:
    if len(rows) < 2:
        return np.full((len(times_s), width), np.nan)
    table = np.array(sorted(rows))
    after = np.searchsorted(table[:, 0], times_s).clip(1, len(table) - 1)
    values = np.column_stack(
        [np.interp(times_s, table[:, 0], column, np.nan, np.nan) for column in table[:, 1:].T]
    )
    values[table[after, 0] - table[after - 1, 0] > max_gap_s] = np.nan
    return values
