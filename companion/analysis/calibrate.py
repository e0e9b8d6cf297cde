"""Gathers what the calibrations need from a recording, and words their results."""

import heapq
import itertools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from companion.analysis.calibration_rotors import MAX_OUTPUT_STEP_S, RotorFit, Stretch, fit_rotors
from companion.analysis.estimators import Estimators
from companion.analysis.playback import Playback
from companion.analysis.thinned import Thinned
from companion.config import CompanionConfig
from companion.logs.recording import Item
from companion.results import Decision, Phase, VisionResult
from spinhold.samples import BoardStatus, Frame, ImuSample, MotorOutputs

_STRETCH_S, _MAX_STRETCHES, _MAX_IMU_STEP_S = 2.0, 40, 0.03
_FAILING_S = 0.4  # before its detection, a motor may already have stopped following its output
_UNEXPLAINED_SPIN_RAD_S, _IMPACT_MPS2, _IDLE_OUTPUT = 6.0, 60.0, 0.1
_MAX_RELATIVE_SIGMA = 0.15
_TURNING_RAD_S, _MIN_VISION_RESULTS = 5.0, 100


@dataclass
class Calibration:
    """`values` has what was observed, and `vehicle` and `camera` the keys to paste into those files."""

    values: dict[str, object] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    not_observed: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    vehicle: dict[str, object] = field(default_factory=dict)
    camera: dict[str, object] = field(default_factory=dict)


def calibrate(
    path: Path, config: CompanionConfig | None = None, topics: dict[str, str] | None = None
) -> Calibration:
    playback = Playback(path, config, topics)
    run_vision = playback.can_run_vision and (config is not None or not playback.has_logged_vision)
    estimators = Estimators(playback, True, lambda item: None) if run_vision else None
    stretches = _Stretches(playback.config.vehicle.gyro_range_rad_s)
    rate_rad_s = 0.0
    turning: Thinned[VisionResult] = Thinned(2000)
    if run_vision or playback.has_logged_vision or playback.counts[MotorOutputs]:
        for item in playback.items():
            stretches.add(item)
            if isinstance(item, ImuSample):
                rate_rad_s = abs(item.gyro_rad_s[2])
            for result in estimators.feed(item) if estimators else (item,):
                if isinstance(result, VisionResult) and result.tracking and rate_rad_s > _TURNING_RAD_S:
                    turning.add(result)
    calibration = Calibration(problems=playback.recording.problems.lines())
    calibration.assumed = playback.recording.assumptions
    _add_lever_arm(calibration, playback)
    _add_camera(calibration, playback, turning.items)
    _add_rotors(calibration, playback, stretches.best())
    return calibration


def _add_lever_arm(calibration: Calibration, playback: Playback) -> None:
    if spans := playback.survey.saturated_s:
        times = ", ".join("{:.2f}-{:.2f} s".format(*span) for span in spans[:5])
        calibration.problems.append(f"the gyro saturated, and those samples are left out: {times}")
    arm = playback.lever_arm
    if arm is None:
        cause = "the vehicle turned too little; fly a few seconds of fast yaw"
        cause = cause if playback.survey.has_accelerometer else "there is no accelerometer data"
        calibration.not_observed.append(f"The IMU's lever arm: {cause}.")
        return
    axes = zip("xyz", 1e3 * arm.position_m, 1e3 * arm.sigma_m, strict=True)
    calibration.findings += [
        f"IMU lever arm across the spin axis: {1e3 * arm.across_m:.1f} ± {1e3 * arm.across_sigma_m:.1f} mm",
        "  in the body's axes: " + ", ".join("{} {:+.1f} ± {:.1f} mm".format(*axis) for axis in axes),
    ]
    calibration.values |= {
        "lever_arm_across_m": arm.across_m,
        "lever_arm_across_sigma_m": arm.across_sigma_m,
        "spin_axis": arm.axis.tolist(),
        "imu_position_m": arm.position_m.tolist(),
        "imu_position_sigma_m": arm.sigma_m.tolist(),
    }
    known_m = playback.config.vehicle.imu_position_m if playback.knows_vehicle else (0.0, 0.0, 0.0)
    calibration.vehicle["imu_position_m"] = arm.completed(known_m).round(4).tolist()
    if not arm.along_is_observed:
        name = "xyz"[np.abs(arm.axis).argmax()]
        calibration.not_observed.append(
            "The lever arm along the spin axis: a steady spin cannot show it. The snippet slides the IMU "
            f"along that axis until {name} is {'as configured' if playback.knows_vehicle else 'zero'}."
        )


def _add_camera(calibration: Calibration, playback: Playback, results: list[VisionResult]) -> None:
    """The odometry estimates both as it goes; this takes its last third, when they have settled."""
    if len(results) < _MIN_VISION_RESULTS:
        cause = "the ground was not tracked for two seconds of fast yaw"
        if not (playback.has_logged_vision or playback.can_run_vision):
            has_images = playback.counts[Frame] or playback.events
            cause = (
                "the images need a range, an accelerometer and a calibration that fits"
                if has_images
                else "there are no images"
            )
        calibration.not_observed.append(f"The camera's time offset and the gyro's scale: {cause}.")
        return
    settled = np.array(
        [(result.time_offset_s, result.gyro_scale) for result in results[-len(results) // 3 :]]
    )
    offset_s, scale = np.median(settled, axis=0).tolist()
    offset_spread_s, scale_spread = settled.std(axis=0)
    calibration.values |= {"time_offset_s": offset_s, "gyro_scale": scale}
    calibration.findings += [
        f"Camera time offset: {1e3 * offset_s:+.2f} ms (it wandered by {1e3 * offset_spread_s:.2f} ms)",
        f"Gyro scale about z: {scale:.4f} (it wandered by {scale_spread:.4f}); each flight estimates it anew",
    ]
    calibration.camera["time_shift_s"] = round(offset_s, 5)


def _add_rotors(calibration: Calibration, playback: Playback, stretches: list[Stretch]) -> None:
    vehicle = playback.config.vehicle
    position_m = np.array(calibration.vehicle.get("imu_position_m", vehicle.imu_position_m))
    fit = fit_rotors(stretches, vehicle, position_m)
    if fit is None:
        cause = f"that needs a few seconds of flight with outputs at {1 / MAX_OUTPUT_STEP_S:.0f} Hz or more"
        cause = cause if playback.counts[MotorOutputs] else "there are no motor outputs"
        calibration.not_observed.append(f"Control effectiveness and rotor lag: {cause}.")
        return
    calibration.values |= {
        "effectiveness": fit.effectiveness.tolist(),
        "effectiveness_sigma": fit.sigmas.tolist(),
    }
    calibration.findings.append("Control effectiveness, at the full thrust of motors 1-4:")
    names = ("thrust, m/s²", "roll, rad/s²", "pitch, rad/s²", "yaw, rad/s²")
    for name, values, sigmas in zip(names, fit.effectiveness, fit.sigmas, strict=True):
        cells = (f"{value:+8.1f} ± {sigma:<5.1f}" for value, sigma in zip(values, sigmas, strict=True))
        calibration.findings.append(f"  {name:14}{''.join(cells)}".rstrip())
    if fit.lag_sigma_s < _MAX_RELATIVE_SIGMA * fit.lag_s:
        calibration.values["rotor_lag_s"] = fit.lag_s
        calibration.vehicle["rotor_lag_s"] = round(fit.lag_s, 4)
        calibration.findings.append(f"Rotor lag: {1e3 * fit.lag_s:.1f} ± {1e3 * fit.lag_sigma_s:.1f} ms")
    else:
        calibration.not_observed.append(
            "The rotor lag: the outputs changed too little; fly sharp rolls and pitches."
        )
    if playback.knows_vehicle:
        _add_vehicle_numbers(calibration, playback, fit)
    else:
        calibration.assumed.append(
            f"The thrust curve is {vehicle.thrust_curve}, and motors 1 and 2 turn anticlockwise."
        )
        calibration.not_observed.append(
            "Thrust and inertia: they need the mass and the rotors' places, from --config."
        )


def _add_vehicle_numbers(calibration: Calibration, playback: Playback, fit: RotorFit) -> None:
    """The IMU sees only ratios, so these rest on the configured mass, rotor places and yaw inertia."""
    vehicle = playback.config.vehicle
    pattern = vehicle.effectiveness
    gains = (fit.effectiveness * pattern).sum(axis=1) / (pattern**2).sum(axis=1)
    sigmas = np.sqrt(((fit.sigmas * pattern) ** 2).sum(axis=1)) / (pattern**2).sum(axis=1)
    thrust, roll, pitch, yaw = sigmas < _MAX_RELATIVE_SIGMA * gains
    thrust_n, yaw_inertia = float(vehicle.mass_kg * gains[0]), vehicle.inertia_kg_m2[2]
    if thrust:
        calibration.vehicle["max_thrust_n"] = round(thrust_n, 2)
    if thrust and roll and pitch:
        calibration.vehicle["inertia_kg_m2"] = [
            *(float(f"{thrust_n / gain:.3g}") for gain in gains[1:3]),
            yaw_inertia,
        ]
    if thrust and yaw:
        torque_m = vehicle.torque_per_thrust_m * gains[3] * yaw_inertia / thrust_n
        calibration.vehicle["torque_per_thrust_m"] = float(f"{torque_m:.3g}")
    calibration.assumed.append(
        "The mass, rotor places, thrust curve and yaw inertia are the configured ones."
    )
    if rest := [
        key
        for key in ("max_thrust_n", "inertia_kg_m2", "torque_per_thrust_m")
        if key not in calibration.vehicle
    ]:
        calibration.not_observed.append(f"{', '.join(rest)}: the outputs changed too little to tell.")


class _Stretches:
    """Keeps the stretches of flight in which the outputs moved most."""

    def __init__(self, gyro_range_rad_s: float) -> None:
        self._limit_rad_s = 0.98 * gyro_range_rad_s
        self._kept: list[tuple[float, int, Stretch]] = []
        self._order = itertools.count()
        self._imu: list[list[float]] = []
        self._outputs: list[list[float]] = []
        self._airborne, self._in_charge, self._failed = True, False, False

    def add(self, item: Item) -> None:
        match item:
            case BoardStatus():
                self._airborne = item.airborne
            case Decision():
                if item.failed_motor and not self._failed:
                    self._imu = [row for row in self._imu if row[0] < item.estimate.t_s - _FAILING_S]
                    self._cut()
                self._failed = bool(item.failed_motor)
                self._in_charge = item.phase in (Phase.RECOVERING, Phase.FLYING, Phase.LANDING)
            case MotorOutputs() if not self._outputs or item.t_s > self._outputs[-1][0]:
                self._outputs.append([item.t_s, *item.outputs.tolist()])
                if item.outputs.max() < _IDLE_OUTPUT or item.t_s - self._outputs[0][0] > _STRETCH_S:
                    self._cut()
            case ImuSample():
                self._add_imu(item)

    def best(self) -> list[Stretch]:
        self._cut()
        return [stretch for _, _, stretch in sorted(self._kept, key=lambda entry: entry[1])]

    def _add_imu(self, imu: ImuSample) -> None:
        # Only the companion idles a dead motor; an autopilot goes on commanding it.
        spin_rad_s = abs(imu.gyro_rad_s[2])
        follows = self._in_charge or not (self._failed or spin_rad_s > _UNEXPLAINED_SPIN_RAD_S)
        sound = spin_rad_s < self._limit_rad_s and abs(imu.accel_mps2[2]) < _IMPACT_MPS2
        goes_on = not self._imu or (
            0 < imu.t_s - self._imu[-1][0] < _MAX_IMU_STEP_S and imu.t_s - self._imu[0][0] < 2 * _STRETCH_S
        )
        if follows and sound and goes_on and self._airborne:
            self._imu.append([imu.t_s, *imu.gyro_rad_s.tolist(), *imu.accel_mps2.tolist()])
        else:
            self._cut()

    def _cut(self) -> None:
        imu, outputs, self._imu, self._outputs = self._imu, self._outputs, [], []
        if (
            len(imu) > 10
            and len(outputs) > 10
            and outputs[-1][0] - outputs[0][0] < len(outputs) * MAX_OUTPUT_STEP_S
        ):
            stretch = Stretch(np.array(imu), np.array(outputs))
            heapq.heappush(
                self._kept, (float(stretch.outputs[:, 1:].var(axis=0).sum()), next(self._order), stretch)
            )
            if len(self._kept) > _MAX_STRETCHES:
                heapq.heappop(self._kept)
