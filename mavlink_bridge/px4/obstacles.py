"""Why a board is not ready for a takeover, in the order in which the operator should hear it."""

from dataclasses import replace

from mavlink_bridge.problem import Problem
from mavlink_bridge.px4.boot import Boot
from mavlink_bridge.px4.pass_through import has_pass_through_gains
from mavlink_bridge.px4.streams import Streams
from spinhold.samples import ImuSample, MotorOutputs

MIN_RATE_HZ = 150
MAX_ROUND_TRIP_S = 0.045
UNANSWERED = Problem(
    "starting", "Check that the link carries messages toward the board too.", stops_watching=True
)
RESTORING = Problem("restoring parameters", "Wait.")
LEFT_CHANGED = Problem(
    "board left changed by a takeover",
    "Run `spinhold params restore`: in watch mode no parameter is written.",
    stops_watching=True,
)
NO_MODE = Problem(
    "board sends no CURRENT_MODE",
    "Use PX4 v1.16 or later, or a v1.15 that is built with MAVLink's development dialect.",
)
SLOW_LINK = Problem(
    "link is too slow",
    f"The round trip must be under {MAX_ROUND_TRIP_S * 1e3:.0f} ms: wire the board directly.",
)


def problems_of(boot: Boot, vetoes: list[Problem], may_write: bool, has_backup: bool) -> list[Problem]:
    """Of one that is heard."""
    if not (boot.survey.complete and boot.clock.synchronised):
        return [UNANSWERED]
    problems = boot.survey.problems + [replace(veto, stops_watching=True) for veto in vetoes]
    problems += boot.health.problems + boot.rivals.problems
    restoring = boot.takeover.left_changed and may_write
    if restoring and not boot.status.armed:
        problems.append(RESTORING)
    elif boot.takeover.left_changed and not may_write:
        problems.append(LEFT_CHANGED)
    elif has_pass_through_gains(boot.parameters.values):
        problems.append(left_in_pass_through(has_backup and not restoring))
    problems += slow_streams(boot.streams) + [NO_MODE] * (boot.offboard.intended is None)
    return problems + [SLOW_LINK] * (boot.clock.round_trip_s > MAX_ROUND_TRIP_S)


def silence(system_id: int) -> Problem:
    fix = "Check link.url, link.system_id, the wiring and the baud rate."
    return Problem(f"no PX4 with system id {system_id}", fix, stops_watching=True)


def left_in_pass_through(lacks_backup: bool) -> Problem:
    fix = "Run `spinhold params restore`. Without the backup file, load your own parameter file."
    return Problem("board left in pass-through" + ", no backup" * lacks_backup, fix)


def slow_streams(streams: Streams) -> list[Problem]:
    fix = f"It needs {MIN_RATE_HZ} Hz: see the link and motors on AUX in docs/px4.md."
    return [
        Problem(f"{name} is too slow", fix, stops_watching=True)
        for kind, name in ((ImuSample, "HIGHRES_IMU"), (MotorOutputs, "SERVO_OUTPUT_RAW"))
        if streams.rate_hz(kind) < MIN_RATE_HZ
    ]
