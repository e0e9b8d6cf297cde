"""The preflight checks. Each yields lines of what it measured, and problems with their fixes."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from companion.config import CompanionConfig
from companion.drivers.camera import Camera
from companion.preflight.capacity import owners_terms
from companion.preflight.computer import describe_cores
from companion.preflight.fitness import (
    NO_RANGE,
    airframe_problems,
    airframe_warnings,
    geometry_problems,
    geometry_warnings,
    hovers,
)
from companion.preflight.plausibility import doubts, slips
from companion.preflight.ranges import setting_doubts
from companion.preflight.records import Flown
from companion.preflight.session import Session
from mavlink_bridge.px4.requirements import GPS_DENIED, Problem, parameter_problems
from spinhold.errors import InputError
from spinhold.samples import ImuSample, MotorOutputs, RangeSample


@dataclass(frozen=True)
class Caution:
    """It is shown with its fix, and leaves the vehicle fit."""

    problem: Problem


Findings = Iterator[str | Problem | Caution]
_MEASURE_S = 1.5
_MIN_RANGE_HZ, _MIN_CAMERA_HZ = 15, 28


def check_airframe(config: CompanionConfig, flown: Flown | None = None) -> Findings:
    """`flown` is what an assessment found."""
    vehicle = config.vehicle
    yield from slips(config)
    yield from map(Caution, doubts(vehicle) + setting_doubts(config))
    for motor, hover in enumerate(hovers(config), 1):
        spin_rad_s = abs(hover.spin_rad_s)
        yield (
            f"without motor {motor}: spins at {spin_rad_s:.1f} rad/s "
            f"({spin_rad_s / vehicle.gyro_range_rad_s:.0%} of the gyro's range), "
            f"leans {math.degrees(math.asin(hover.lean)):.0f} degrees, "
            f"thrust margin {hover.margin:.2f}"
        )
    yield from (f"{label}: {text}" for label, text in owners_terms(config, flown))
    yield from airframe_problems(config)
    yield from map(Caution, airframe_warnings(config))
    if flown and flown.verdict != "lands":
        doubt = "is not known to land" if flown.verdict == "unknown" else "often does not land"
        yield Caution(Problem(f"by its assessment, it {doubt}", "The assessment's report says why."))


def check_board(config: CompanionConfig) -> Findings:
    yield describe_cores()
    try:
        with closing(Session(config)) as session:
            session.connect()
            yield from _check_connected(config, session)
    except InputError as error:
        yield Problem(f"no board: {error}", "Connect it, and stop `spinhold run` if that has the port.")


def _check_connected(config: CompanionConfig, session: Session) -> Findings:
    board = session.board
    session.wait(lambda: board.streams.settled, 3.0)
    session.wait(lambda: False, 3.0 * _MEASURE_S)  # two whole windows of the link's health
    imu_hz, outputs_hz, range_hz = (
        board.streams.rate_hz(kind) for kind in (ImuSample, MotorOutputs, RangeSample)
    )
    yield "firmware {}.{}.{}".format(*board.survey.firmware or ())
    yield f"IMU {imu_hz:.0f} Hz, motor outputs {outputs_hz:.0f} Hz, range {range_hz:.0f} Hz"
    yield f"round trip {board.clock.round_trip_s * 1e3:.1f} ms"
    health = board.health
    yield f"{health.loss:.1%} of IMU samples lost, longest gap {health.longest_gap_s * 1e3:.0f} ms"
    only_watches = config.protection.mode == "watch" and config.protection.switch_channel is None
    for problem in board.problems:
        if only_watches and not problem.stops_watching:
            yield Caution(Problem(f"it can watch, but not act: {problem.text}", problem.fix))
        else:
            yield problem
    yield from map(Caution, board.warnings)
    if not board.survey.missing:
        yield from geometry_problems(config.vehicle, board.parameters.values)
        yield from map(Caution, geometry_warnings(config.vehicle, board.parameters.values))
    if range_hz == 0:
        yield Caution(NO_RANGE)
    elif range_hz < _MIN_RANGE_HZ:
        yield Problem("the range sensor is too slow", f"It needs {_MIN_RANGE_HZ} Hz or more.")
    if config.link.send_odometry:
        fused = tuple(setting for setting in GPS_DENIED if setting.name == "EKF2_EV_CTRL")
        if session.read(setting.name for setting in fused).get("EKF2_EV_CTRL") == 0:
            yield from parameter_problems(board.parameters.values, fused)


def check_camera(config: CompanionConfig) -> Findings:
    calibration = config.camera.calibration
    if config.camera.kind == "none" or calibration is None:
        yield "no camera: after a failure only GPS can hold the position"
        return
    yield (
        "camera {}x{}, ".format(*calibration.resolution)
        + f"{calibration.tilt_deg:.0f} degrees from straight down"
    )
    if not all(
        0.25 < centre / size < 0.75
        for centre, size in zip(calibration.centre_px, calibration.resolution, strict=True)
    ):
        yield Problem("the calibration's centre is far off", "Calibrate at the resolution that you fly with.")
    try:
        with closing(Camera(config.camera)) as camera:
            times_s, deadline_s = [], time.monotonic() + _MEASURE_S
            while time.monotonic() < deadline_s:
                if sample := camera.read(0.1):
                    times_s.append(sample.t_s)
            if camera.problem:
                raise InputError(camera.problem)
    except InputError as error:
        yield Problem(str(error), "Correct camera.source or camera.calibration; see docs/tx2.md.")
        return
    rate_hz = (len(times_s) - 1) / float(np.ptp(times_s)) if len(set(times_s)) > 1 else 0.0
    yield f"camera {rate_hz:.0f} Hz"
    if rate_hz < _MIN_CAMERA_HZ:
        yield Problem(
            "the camera is too slow", f"It needs {_MIN_CAMERA_HZ} Hz or more: shorten its exposure."
        )
