"""Safety behaviours, how to break each on purpose, and the test that must then fail."""

from typing import NamedTuple


class Breakage(NamedTuple):
    behaviour: str
    method: str  # whose source has `old`, which becomes `new`
    old: str
    new: str
    test: str  # a file under tests/, and words of a test's name


_WATCH, _STANDBY = (
    "companion.supervision.autopilot_watch.AutopilotWatch",
    "companion.supervision.standby.Standby",
)
_FLIGHT, _COURSE = "companion.supervision.flight.ThreeRotorFlight", "companion.supervision.course.Course"
_OFFBOARD, _INTAKE = "mavlink_bridge.px4.offboard.Offboard", "mavlink_bridge.px4.intake.Intake"
_FAILSAFES, _STEP = "mavlink_bridge.px4.failsafes.Failsafes", "companion.runtime.step.Step"
_BOARD, _CORE = "mavlink_bridge/test_board.py", "companion/test_core.py"
BREAKAGES = [
    Breakage(
        "A knock is not taken over",
        f"{_WATCH}._is_beyond_the_autopilot",
        "finding.brief or ",
        "",
        f"{_CORE} may_be_a_blow",
    ),
    Breakage(
        "A weak rotor is left to an autopilot that can fly with it",
        f"{_WATCH}._is_beyond_the_autopilot",
        "is_borne and",
        "False and",
        f"{_CORE} must_get_much_worse",
    ),
    Breakage(
        "An upset with a weak rotor is taken over",
        f"{_WATCH}.judge",
        "(upset or sinks)",
        "sinks",
        f"{_CORE} an_upset_is_blamed",
    ),
    Breakage(
        "A vehicle on the ground is not taken over",
        f"{_STANDBY}.acts_on",
        "(flying and ",
        "(",
        f"{_CORE} found_while_not_ready",
    ),
    Breakage(
        "A board that is not ready is not taken over",
        f"{_STANDBY}.acts_on",
        "status.ready and ",
        "",
        f"{_CORE} found_while_not_ready",
    ),
    Breakage(
        "Watch mode never takes over",
        f"{_STANDBY}.acts_on",
        " and self.may_act",
        "",
        "flights/test_watch.py watch_only_asks_and_tells",
    ),
    Breakage(
        "A drill is refused in watch mode",
        f"{_STANDBY}._drill_refusal",
        "not self.may_act",
        "False",
        "flights/test_watch.py watch_refuses_a_drill",
    ),
    Breakage(
        "A kill near the ground is final",
        f"{_FLIGHT}._watch_ground",
        "status.killed and",
        "False and",
        f"{_CORE} a_kill_on_three_rotors",
    ),
    Breakage(
        "A low battery ends a journey",
        f"{_FLIGHT}._watch_flight",
        "course.land(Reason.BATTERY_LOW)",
        "pass",
        "flights/test_failures.py a_low_battery_ends",
    ),
    Breakage(
        "The motors are cut at the touchdown",
        "companion.tick.control.Control.cut_motors",
        "np.zeros(4)",
        "self.thrusts_n",
        "flights/test_step.py motors_are_cut",
    ),
    Breakage(
        "A touchdown does not wait for supervision's turn",
        "companion.supervision.cues.Cues.are_urgent",
        "is_down or ",
        "",
        "flights/test_step.py touchdown_wakes",
    ),
    Breakage(
        "A touchdown needs a force from the ground",
        "companion.supervision.touchdown.TouchdownDetector.update",
        "near and self._impact_mps > least_mps",
        "near",
        "companion/supervision/test_supervision.py touchdown_needs",
    ),
    Breakage(
        "In a gale it holds its place as it descends",
        "companion.control.spinhold_law.SpinholdLaw._force",
        "bool(estimate.horizontal_valid)",
        "False",
        "flights/test_supervision.py in_a_gale",
    ),
    Breakage(
        "A Go-to outside the fence is refused",
        f"{_COURSE}.go_to",
        " or not self._parts.destinations.fence.allows(place_m)",
        "",
        "flights/test_steering.py outside_the_fence",
    ),
    Breakage(
        "A dead motor is not handed back",
        "companion.supervision.hand_back.HandBack.probe",
        "if works else",
        "if True else",
        "companion/supervision/test_hand_back.py the_probe_finds",
    ),
    Breakage(
        "A rotor that failed twice is not handed back",
        "companion.model.rotors.Rotors.has_relapsed",
        "> 1",
        "> 9",
        "flights/test_hand_back.py fails_twice",
    ),
    Breakage(
        "The parachute is not fired below its height",
        "companion.supervision.parachute.ParachuteWatch.is_due",
        "spare_m < 0.0 or ",
        "",
        "flights/test_parachute.py too_low",
    ),
    Breakage(
        "A source that disagrees is set aside",
        "companion.estimation.sources.Source.offer",
        "outvoted and self.disputes",
        "False",
        "companion/estimation/test_sources.py gps_that_jumps",
    ),
    Breakage(
        "A thrust that is not finite restarts the controller",
        "companion.tick.control.Control._take",
        "not math.isfinite(thrusts_n.sum())",
        "False",
        "flights/test_supervision.py an_error_in_a_tick and NaN",
    ),
    Breakage(
        "After an error in the core the last command goes again",
        f"{_STEP}.give_up_sample",
        "self.intake.takeover.offboard.taken",
        "False",
        "flights/test_supervision.py an_error_in_a_tick and Tick",
    ),
    Breakage(
        "Broken supervision gives way to a descent",
        "companion.tick.supervision.Supervision._give_up",
        "not isinstance(self.flight, LastResort)",
        "False",
        "flights/test_lasting_errors.py from_the_steady_spin_on and steer",
    ),
    Breakage(
        "A mode change in the spin is undone",
        f"{_OFFBOARD}.on_mode",
        "self.ask_for_mode(now_s)",
        "pass",
        "mavlink_bridge/px4/test_offboard.py a_mode_change_is_undone",
    ),
    Breakage(
        "Another vehicle's samples are ignored",
        f"{_INTAKE}._is_the_autopilots",
        "framer.system_id != self._system_id or ",
        "",
        "companion/runtime/test_step.py another_vehicles",
    ),
    Breakage(
        "A sample without its signature is ignored",
        f"{_INTAKE}._is_the_autopilots",
        "not self.needs_signatures",
        "True",
        "companion/runtime/test_step.py where_signatures_are_needed",
    ),
    Breakage(
        "One wrong timestamp is no reboot",
        f"{_INTAKE}._take_imu",
        "abs(step_s) > _MAX_IMU_STEP_S",
        "False",
        f"{_BOARD} one_wrong_timestamp",
    ),
    Breakage(
        "Only the configured operators are obeyed",
        "mavlink_bridge.board.Board.handle",
        "framer.system_id in settings.operator_ids and ",
        "",
        f"{_BOARD} only_configured_operators",
    ),
    Breakage(
        "No failsafe is turned off without a backup",
        f"{_FAILSAFES}.turn_off",
        " or not self._keeper.holds(self._uid, self._originals)",
        "",
        "flights/test_mishaps.py with_no_backup_on_disk",
    ),
    Breakage(
        "The failsafes are put back",
        f"{_FAILSAFES}.stand_by",
        "self._restore(now_s,",
        "max(now_s,",
        f"{_BOARD} failsafes_go_off",
    ),
    Breakage(
        "A stall in the recovery costs no sample",
        f"{_STEP}._admits",
        " and overload.is_swamped",
        "",
        "flights/test_step.py a_stall_in_the_recovery",
    ),
    Breakage(
        "A command never overtakes a packet that Python has numbered and signed",
        f"{_STEP}._send",
        " or not self._is_alone",
        "",
        "flights/test_step.py with_a_port",
    ),
    Breakage(
        "No parameter is written while PX4 saves",
        f"{_FAILSAFES}._may_write",
        " and not is_saving",
        "",
        f"{_BOARD} while_px4_saves",
    ),
    Breakage(
        "A parameter is restored in the board's own type",
        "mavlink_bridge.px4.parameters.Parameters.write",
        "_typed_like(self.values.get(name), value)",
        "value",
        f"{_BOARD} respelt",
    ),
    Breakage(
        "An unsure tilt does not pass for uneven ground",
        "companion.estimation.height.Height.fuse_range",
        "_TILT_ERROR_RAD * sideways_m",
        "0.0",
        "companion/estimation/test_sources.py tilt_is_unsure",
    ),
    Breakage(
        "With a broken touchdown detector, the motors run until the legs are down",
        "companion.supervision.cues.Cues.survive",
        "self._on_legs_s > _SINKS_ON_S",
        "on_legs",
        "flights/test_lasting_errors.py steady_spin_on and touchdown",
    ),
]
