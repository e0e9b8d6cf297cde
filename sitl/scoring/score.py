"""Scores a flight on the truth. docs/simulation.md defines each figure."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from companion.analysis.trajectory import down_in_body, tilts_deg
from companion.events import Kind
from companion.results import Decision, Phase
from sitl.hosts.onboard import Record
from sitl.physics.plant import STEP_S
from sitl.scenario.script import SOFT_SPEED_MPS, SOFT_TILT_RAD, Script
from sitl.world import World
from spinhold.rotations import Array

_SETTLED_S = 5.0  # after the takeover
_TRANSIENT_S = 2.0


@dataclass
class Summary:
    outcome: str
    cause: str  # of a crash
    seed: int
    autopilot: str
    flight_s: float
    failed_motor: int | None = None
    failure_s: float | None = None
    detected_s: float | None = None
    detected_motor: int | None = None
    takeover_s: float | None = None
    max_tilt_deg: float | None = None
    altitude_loss_m: float | None = None
    tracking_rmse_m: float | None = None
    spin_rad_s: float | None = None
    touchdown_speed_mps: float | None = None
    tilt_error_rms_deg: float | None = None
    setpoint_errors_m: list[float] = field(default_factory=list)
    landing_error_m: float | None = None
    output_error_rms: float | None = None
    transient_output_error_rms: float | None = None
    parameters_restored: bool | None = None
    notices: list[tuple[float, str]] = field(default_factory=list)
    lost_notices: list[tuple[float, str]] = field(default_factory=list)
    drill_s: float | None = None
    lag_s: float | None = None
    planted: dict[str, Any] = field(default_factory=dict)
    version: int = 1
    gains_changed: bool = False


def truth_rows(world: World) -> Array:
    """In the columns of truth.csv, one a step."""
    states = np.array(world.truth.states)
    states[:, :3] -= states[0, :3]
    return np.column_stack([np.arange(len(states)) * STEP_S, states])


def score(world: World, script: Script, record: Record, seed: int, autopilot: str) -> Summary:
    rows, truth = truth_rows(world), world.truth
    flown = [decision for decision in record.decisions if decision.phase is not Phase.STANDBY]
    summary = Summary(*_outcome(world, script, flown), seed, autopilot, world.t_s)
    summary.failure_s, summary.detected_s = truth.failure_s, record.detected_s
    summary.failed_motor = world.scenario.keys.failure.motor if truth.failure_s else None
    summary.detected_motor = next((item.failed_motor for item in record.decisions if item.failed_motor), None)
    summary.takeover_s = record.takeover_s
    summary.drill_s = next((event.t_s for event in record.events if event.kind is Kind.DRILL), None)
    summary.touchdown_speed_mps = truth.contact.speed_mps if truth.contact else None
    summary.parameters_restored = script.parameters_restored
    summary.gains_changed = script.gains_changed
    summary.notices = [(round(t_s, 2), text) for t_s, text in world.station.companion_texts]
    summary.lost_notices = [(round(t_s, 2), text) for t_s, text in truth.lost_notices]
    summary.planted = {
        "imu_position_m": world.sensors.imu_position_m.tolist(),
        "gyro_scale": (1.0 / world.sensors.scale[:3]).tolist(),
        "time_offset_s": world.camera.time_offset_s if world.camera else None,
    }
    end_s = truth.contact.t_s if truth.contact else world.t_s
    aloft = rows[(rows[:, 0] >= (truth.failure_s or 0.0)) & (rows[:, 0] <= end_s)]
    summary.max_tilt_deg = float(tilts_deg(aloft).max())
    if truth.failure_s:
        recovered_s = next((item.estimate.t_s for item in flown if item.phase is not Phase.RECOVERING), end_s)
        falling = aloft[aloft[:, 0] <= max(recovered_s, truth.failure_s)]
        summary.altitude_loss_m = float(falling[:, 3].max() - falling[0, 3])
    if flown and summary.takeover_s is not None:
        _score_flight(summary, world, rows, [item for item in flown if item.estimate.t_s <= end_s] or flown)
        errors = np.array(truth.output_errors).reshape(-1, 2)
        errors = errors[(errors[:, 0] > summary.takeover_s) & (errors[:, 0] < end_s)]
        summary.output_error_rms = _rms(errors[:, 1])
        summary.transient_output_error_rms = _rms(errors[errors[:, 0] < summary.takeover_s + _TRANSIENT_S, 1])
    return summary


def _outcome(world: World, script: Script, flown: list[Decision]) -> tuple[str, str]:
    contact = world.truth.contact
    if contact is None:
        return "holding", ""
    in_charge = [item for item in flown if 0 <= contact.t_s - item.estimate.t_s < 0.1]
    commanded = in_charge[-1].phase in (Phase.LANDING, Phase.LANDED) if in_charge else script.landing_ordered
    impact = f"at {contact.speed_mps:.1f} m/s and {math.degrees(contact.tilt_rad):.0f} degrees of tilt"
    if not commanded:
        doing = (
            f"the companion was {in_charge[-1].phase.name.lower()}"
            if in_charge
            else "the autopilot was flying"
        )
        return "crashed", f"hit the ground {impact} while {doing}"
    if contact.speed_mps > SOFT_SPEED_MPS or contact.tilt_rad > SOFT_TILT_RAD:
        return "crashed", f"landed too hard, {impact}"
    if world.armed:
        return "crashed", "touched down, but was not disarmed"
    return "landed" if in_charge or world.truth.failure_s else "completed", ""


def _score_flight(summary: Summary, world: World, rows: Array, flown: list[Decision]) -> None:
    times_s = np.array([item.estimate.t_s for item in flown])
    true = rows[np.clip(np.rint(times_s / STEP_S).astype(int), 0, len(rows) - 1)]
    reference_m = np.array([item.reference_m for item in flown])
    settled = (times_s > times_s[0] + _SETTLED_S) & np.array([item.phase is Phase.FLYING for item in flown])
    summary.tracking_rmse_m = _rms(((true[settled, 1:4] - reference_m[settled]) ** 2).sum(axis=1))
    spinning = times_s > times_s[0] + _TRANSIENT_S
    if spinning.any():
        summary.spin_rad_s = float(np.linalg.norm(true[spinning, 11:14], axis=1).mean())
        estimated = down_in_body(np.array([item.estimate.world_from_body for item in flown])[spinning])
        cosines = (estimated * down_in_body(true[spinning, 7:11])).sum(axis=1).clip(-1, 1)
        summary.tilt_error_rms_deg = _rms(np.degrees(np.arccos(cosines)) ** 2)
    if summary.outcome == "landed" and flown[-1].phase in (Phase.LANDING, Phase.LANDED):
        summary.landing_error_m = math.dist(true[-1, 1:3], reference_m[-1, :2])
    guidance = world.scenario.config.guidance
    if guidance.policy == "setpoints" and len(guidance.setpoints_m) > 1:
        anchor_m = reference_m[0]
        for count, offset_m in enumerate(guidance.setpoints_m, 1):
            if (end_s := times_s[0] + count * guidance.setpoint_s) <= times_s[-1]:
                summary.setpoint_errors_m.append(
                    math.dist(rows[int(end_s / STEP_S), 1:4], anchor_m + offset_m)
                )


def _rms(squares: Array) -> float | None:
    return math.sqrt(squares.mean()) if len(squares) else None
