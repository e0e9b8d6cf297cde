"""Scores a flight on the truth. docs/simulation.md defines each figure."""

import math

import numpy as np

from companion.analysis.trajectory import down_in_body, tilts_deg
from companion.events import Kind
from companion.results import Decision, Phase
from sitl.hosts.onboard import Record
from sitl.scoring.consistency import mean_nees
from sitl.scoring.margin import thrust_to_weight, true_margin
from sitl.scoring.route import fence_breach_m, waypoints_reached
from sitl.script import SOFT_SPEED_MPS, SOFT_TILT_RAD, Script
from sitl.summary import Summary
from sitl.world import World
from sitl.world.truth import Condition, RotorFailure
from spinhold.rotations import Array, norm, tilt_rad
from spinhold.thrust_curve import thrust_of_output

__all__ = ["Summary", "score", "truth_rows"]

LOST_BY_AUTOPILOT = "the autopilot had lost control"  # in the cause of a crash that began before the failure
_UPSET_RAD, _UPSET_RAD_S, _FALLING_MPS = math.radians(65.0), 8.0, 5.0
_SETTLED_S = 5.0  # after the takeover
_TRANSIENT_S, _MEAN_S = 2.0, 0.3
_SETTLED_PHASES = Phase.FLYING, Phase.LANDING, Phase.LANDED


def truth_rows(world: World) -> Array:
    """In the columns of truth.csv, one a step."""
    states = np.array(world.truth.states)
    states[:, :3] -= states[0, :3]
    return np.column_stack([np.arange(len(states)) * world.plant.step_s, states])


def score(world: World, script: Script, record: Record, seed: int, autopilot: str) -> Summary:
    rows, truth = truth_rows(world), world.truth
    flown = [decision for decision in record.decisions if decision.phase is not Phase.STANDBY]
    summary = Summary(*_outcome(world, script, flown), seed, autopilot, world.t_s)
    summary.detected_s = record.detected_s
    summary.detected_motor = next((item.failed_motor for item in record.decisions if item.failed_motor), None)
    failure = _score_failure(summary, world)
    if (terminated_s := world.station.terminated_s) is not None:
        north_m, east_m, down_m = _state_at(terminated_s, world)[:3].tolist()
        height_m = world.ground.surface_z_m(north_m, east_m) - down_m
        summary.terminated_s, summary.terminated_height_m = terminated_s, height_m
        if summary.outcome == "crashed":
            summary.cause = f"terminated at a height of {height_m:.1f} m, and no parachute is simulated"
    if summary.outcome == "crashed" and (trouble := _earlier_trouble(world, record)):
        summary.cause += f"; this began before the failure, as {trouble}"
    summary.takeover_s = record.takeover_s
    summary.drill_s = next((event.t_s for event in record.events if event.kind is Kind.DRILL), None)
    summary.handed_back_s = next(
        (event.t_s for event in record.events if event.kind is Kind.HANDED_BACK), None
    )
    summary.descent_s = next((item.estimate.t_s for item in flown if item.phase is Phase.LANDING), None)
    summary.battery_left = None if truth.diverged else world.plant.rotors.charge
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
    _score_motion(summary, world, script, rows, flown, failure)
    end_s = truth.contact.t_s if truth.contact else world.t_s
    if not truth.diverged:
        path_m, route = rows[rows[:, 0] <= end_s, 1:4], script.route
        summary.waypoints_reached = waypoints_reached(path_m, route) if len(route.waypoints) else None
        summary.fence_breach_m = fence_breach_m(path_m, route, world.scenario.px4_params)
    if record.uncertainties:
        summary.estimator_resets = record.resets
        summary.tilt_nees, summary.velocity_nees, summary.height_nees = mean_nees(world, record, end_s)
    if flown and summary.takeover_s is not None:
        _score_flight(summary, world, rows, [item for item in flown if item.estimate.t_s <= end_s] or flown)
        _score_outputs(summary, world, summary.takeover_s, end_s)
    return summary


def _score_failure(summary: Summary, world: World) -> RotorFailure | None:
    """The one that counts is the named motor's last before it was named, or else the first of all."""
    truth, named_s = world.truth, summary.detected_s or 0.0
    answered = [
        each for each in truth.failures if each.motor == summary.detected_motor and each.t_s <= named_s
    ]
    failure = answered[-1] if answered else next(iter(truth.failures), None)
    condition = failure.condition if failure else truth.at_take_off or Condition.of(world.plant)
    margins = [true_margin(condition, motor) for motor in ([failure.motor] if failure else (1, 2, 3, 4))]
    summary.true_margin = min((margin for margin in margins if margin is not None), default=None)
    summary.thrust_to_weight, summary.faults = thrust_to_weight(condition), truth.faults
    if failure:
        summary.failure_s, summary.failed_motor = failure.t_s, failure.motor
        summary.at_failure = truth.moments[failure.t_s].model_dump(mode="json")
        summary.at_takeover = truth.at_takeover.model_dump(mode="json") if truth.at_takeover else None
        summary.detection_delay_s = named_s - failure.t_s if answered else None
    return failure


def _score_motion(
    summary: Summary,
    world: World,
    script: Script,
    rows: Array,
    flown: list[Decision],
    failure: RotorFailure | None,
) -> None:
    truth, contact = world.truth, world.truth.contact
    end_s = contact.t_s if contact else world.t_s
    summary.airborne_s = end_s - (truth.took_off_s or end_s)
    if contact:
        summary.contact_s, summary.touchdown_speed_mps = contact.t_s, contact.speed_mps
        summary.impact_energy_j, summary.touchdown_tilt_deg = contact.energy_j, math.degrees(contact.tilt_rad)
    last_fault_s = max((fault["at_s"] for fault in truth.faults), default=math.inf)
    places_m = rows[(rows[:, 0] >= last_fault_s) & (rows[:, 0] <= min(last_fault_s + _SETTLED_S, end_s)), 1:3]
    if len(places_m) and not truth.diverged:
        summary.moved_after_fault_m = float(np.linalg.norm(places_m - places_m[0], axis=1).max())
    if contact and not truth.diverged:
        summary.rest_tilt_deg = (
            math.degrees(tilt_rad(world.plant.world_from_body)) if script.settled else None
        )
        if failure:
            summary.drift_m = math.dist(_state_at(failure.t_s, world)[:2], world.plant.position_m[:2])
    start_s = min(failure.t_s if failure else 0.0, rows[-1, 0], end_s - world.plant.step_s)
    aloft = rows[(rows[:, 0] >= start_s - 1e-9) & (rows[:, 0] <= end_s)]
    summary.max_tilt_deg = float(tilts_deg(aloft).max())
    if failure:
        recovered_s = _recovered_s(summary, aloft, flown, failure.t_s) or end_s
        if summary.handed_back_s is None:
            recovered_s = _caught_s(aloft, recovered_s, world.config.guidance.descent_mps)
        falling = aloft[aloft[:, 0] <= max(recovered_s, failure.t_s, aloft[0, 0])]
        summary.altitude_loss_m = float(falling[:, 3].max() - falling[0, 3])


def _recovered_s(summary: Summary, aloft: Array, flown: list[Decision], failure_s: float) -> float | None:
    """When the companion had settled, or else when the vehicle stopped sinking under the autopilot."""
    settled_s = next((item.estimate.t_s for item in flown if item.phase in _SETTLED_PHASES), None)
    if settled_s is not None or summary.outcome == "crashed":
        return settled_s
    from_s = max(summary.handed_back_s or 0.0, failure_s + 1.0)
    level = aloft[(aloft[:, 0] >= from_s) & (aloft[:, 6] <= 0.0), 0]
    return min(level.item(0) if len(level) else math.inf, from_s + _TRANSIENT_S)


def _caught_s(aloft: Array, settled_s: float, descent_mps: float) -> float:
    """It may still be falling when it has settled. That ends when it stops, or slows no more to a descent."""
    times_s, z_m = aloft[aloft[:, 0] >= settled_s][:, [0, 3]].T
    later_m, last_m = (np.interp(times_s + n * _MEAN_S, aloft[:, 0], aloft[:, 3]) for n in (1, 2))
    sink_mps, next_mps = (later_m - z_m) / _MEAN_S, (last_m - later_m) / _MEAN_S
    descends = (sink_mps < 1.1 * descent_mps) & (next_mps > 0.97 * sink_mps)
    caught_s = times_s[((sink_mps <= 0.0) | descends) & (times_s + 2.0 * _MEAN_S <= aloft[-1, 0])]
    return caught_s.item(0) if len(caught_s) else aloft.item(-1, 0)


def _score_outputs(summary: Summary, world: World, takeover_s: float, end_s: float) -> None:
    """The board's outputs against the last command that had reached it."""
    if not world.truth.commands:
        return
    vehicle, commands = world.config.vehicle, world.truth.commands
    arrivals_s, thrusts_n = [t_s for t_s, _ in commands], [thrusts_n for _, thrusts_n in commands]
    times_s = np.arange(len(world.truth.outputs)) * world.plant.step_s
    last = np.searchsorted(arrivals_s, times_s + 1e-9) - 1
    wanted = np.concatenate(thrusts_n).reshape(-1, 4)[last] / vehicle.max_thrust_n
    squares = ((thrust_of_output(world.truth.outputs.copy(), vehicle.thrust_curve) - wanted) ** 2).mean(
        axis=1
    )
    counted = (last >= 0) & np.isfinite(squares) & (times_s > takeover_s) & (times_s < end_s)
    summary.output_error_rms = _rms(squares[counted])
    summary.transient_output_error_rms = _rms(squares[counted & (times_s < takeover_s + _TRANSIENT_S)])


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
    state = _state_at(truth.failure_s, world)
    upset = tilt_rad(state[6:10]) > _UPSET_RAD or norm(state[10:13]) > _UPSET_RAD_S or state[5] > _FALLING_MPS
    return LOST_BY_AUTOPILOT if upset else ""


def _state_at(t_s: float, world: World) -> Array:
    return world.truth.states[min(round(t_s / world.plant.step_s), len(world.truth.states) - 1)]


def _score_flight(summary: Summary, world: World, rows: Array, flown: list[Decision]) -> None:
    times_s = np.array([item.estimate.t_s for item in flown])
    true = rows[np.clip(np.rint(times_s / world.plant.step_s).astype(int), 0, len(rows) - 1)]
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
                    math.dist(rows[int(end_s / world.plant.step_s), 1:4], anchor_m + offset_m)
                )


def _rms(squares: Array) -> float | None:
    return math.sqrt(squares.mean()) if len(squares) else None
