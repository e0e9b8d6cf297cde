"""Scores a flight on the truth. docs/simulation.md defines each figure."""

import math

import numpy as np

from companion.analysis.trajectory import down_in_body, tilts_deg
from companion.events import Kind
from companion.results import Decision, Phase
from sitl.hosts.onboard import Record
from sitl.physics.plant import STEP_S
from sitl.script import SOFT_SPEED_MPS, SOFT_TILT_RAD, Script
from sitl.summary import Summary
from sitl.world import Truth, World
from spinhold.rotations import Array, norm, tilt_rad

__all__ = ["Summary", "score", "truth_rows"]

_UPSET_RAD, _UPSET_RAD_S, _FALLING_MPS = math.radians(65.0), 8.0, 5.0
_SETTLED_S = 5.0  # after the takeover
_TRANSIENT_S = 2.0


def truth_rows(world: World) -> Array:
    """In the columns of truth.csv, one a step."""
    states = np.array(world.truth.states)
    states[:, :3] -= states[0, :3]
    return np.column_stack([np.arange(len(states)) * STEP_S, states])


def score(world: World, script: Script, record: Record, seed: int, autopilot: str) -> Summary:
    rows, truth = truth_rows(world), world.truth
    flown = [decision for decision in record.decisions if decision.phase is not Phase.STANDBY]
    summary = Summary(*_outcome(world, script, flown), seed, autopilot, world.t_s)
    if summary.outcome == "crashed" and (trouble := _earlier_trouble(world, record)):
        summary.cause += f"; this began before the failure, as {trouble}"
    summary.failure_s, summary.detected_s = truth.failure_s, record.detected_s
    summary.failed_motor = truth.failed_motor
    summary.detected_motor = next((item.failed_motor for item in record.decisions if item.failed_motor), None)
    summary.takeover_s = record.takeover_s
    summary.drill_s = next((event.t_s for event in record.events if event.kind is Kind.DRILL), None)
    summary.descent_s = next((item.estimate.t_s for item in flown if item.phase is Phase.LANDING), None)
    summary.touchdown_speed_mps = truth.contact.speed_mps if truth.contact else None
    summary.parameters_restored = script.parameters_restored
    summary.gains_changed = script.gains_changed
    summary.notices = [(round(t_s, 2), text) for t_s, text in world.station.companion_texts]
    summary.lost_notices = [(round(t_s, 2), text) for t_s, text in truth.lost_notices]
    summary.planted = {
        "imu_position_m": world.sensors.imu_position_m.tolist(),
        "gyro_scale": (1.0 / world.sensors.scale[:3]).tolist(),
        "time_offset_s": world.camera.time_offset_s - record.clock_error_s if world.camera else None,
        **world.planted,
    }
    if record.camera_fit and (turn_deg := world.planted.get("camera_turn_deg")):
        summary.camera_error_deg = math.dist(np.degrees(record.camera_fit.values[:2]), turn_deg[:2])
    if truth.contact and not truth.diverged:
        summary.rest_tilt_deg = (
            math.degrees(tilt_rad(world.plant.world_from_body)) if script.settled else None
        )
        if truth.failure_s:
            summary.drift_m = math.dist(
                truth.states[_step(truth.failure_s, truth)][:2], world.plant.position_m[:2]
            )
    end_s = truth.contact.t_s if truth.contact else world.t_s
    aloft = rows[
        (rows[:, 0] >= min(truth.failure_s or 0.0, rows[-1, 0], end_s - STEP_S)) & (rows[:, 0] <= end_s)
    ]
    summary.max_tilt_deg = float(tilts_deg(aloft).max())
    if truth.failure_s:
        recovered_s = next((item.estimate.t_s for item in flown if item.phase is not Phase.RECOVERING), end_s)
        falling = aloft[aloft[:, 0] <= max(recovered_s, truth.failure_s, aloft[0, 0])]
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
    if world.truth.diverged:
        return "diverged", f"the physics gave impossible numbers at {world.t_s:.2f} s"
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
    if (rest_rad := tilt_rad(world.plant.world_from_body)) > SOFT_TILT_RAD:
        return "crashed", f"tipped over after the touchdown, to {math.degrees(rest_rad):.0f} degrees"
    if world.armed:
        return "crashed", "touched down, but was not disarmed"
    if not script.settled:
        return "crashed", "touched down, but did not come to rest"
    return "landed" if in_charge or world.truth.failure_s else "completed", ""


def _earlier_trouble(world: World, record: Record) -> str:
    """What was wrong already when the rotor failed, in a scenario that has a failure."""
    truth = world.truth
    if truth.failure_s is None:
        return "no rotor had failed yet" if world.scenario.rotor_faults else ""
    if record.takeover_s is not None and record.takeover_s < truth.failure_s:
        drilled = any(event.kind is Kind.DRILL for event in record.events)
        return "" if drilled else "the companion had taken over a healthy vehicle"
    state = truth.states[_step(truth.failure_s, truth)]
    upset = tilt_rad(state[6:10]) > _UPSET_RAD or norm(state[10:13]) > _UPSET_RAD_S or state[5] > _FALLING_MPS
    return "the autopilot had lost control" if upset else ""


def _step(t_s: float, truth: Truth) -> int:
    return min(round(t_s / STEP_S), len(truth.states) - 1)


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
