"""The three-rotor flight, from the takeover to the landing or the hand-back. It drives the state machine."""

import math
from dataclasses import dataclass, field

import numpy as np

from companion.config import CompanionConfig
from companion.control.controller import Controller, Setpoint
from companion.estimation.navigator import Navigator
from companion.events import Journal, Kind
from companion.guidance.destinations import Destinations
from companion.guidance.footing import Footing
from companion.guidance.reference import Guidance
from companion.guidance.sticks import StickVelocity
from companion.model.relaxed_hover import SHORT_MARGIN
from companion.model.vehicle_model import VehicleModel
from companion.results import Estimate, Phase
from companion.supervision.battery import BatteryWatch
from companion.supervision.guard import Guard, require_finite
from companion.supervision.hand_back import HandBack
from companion.supervision.position_watch import PositionWatch
from companion.supervision.states import Machine, Reason, State, Trigger
from companion.supervision.touchdown import TouchdownDetector
from spinhold.rotations import GRAVITY_MPS2, vector
from spinhold.samples import BoardStatus, GoTo, ImuSample, Order

_SETTLED_S = _SHORT_FOR_S = 0.5
_DESCENDED_M, _SURELY_ALOFT_M = 0.5, 1.0
_ROOMY_MARGIN = 1.3  # of thrust, to hover close to the ground
_STEERABLE = State.HOLDING, State.TRAVELLING, State.BRAKING, State.LANDING
_POLICY_OF_ORDER = {Order.HOLD: "hold", Order.LAND: "land", Order.RETURN: "home", Order.CONTINUE: "mission"}
_REASON_OF_TIMEOUT = {
    State.RECOVERING: Reason.UNSETTLED,
    State.HOLDING: Reason.HELD_TOO_LONG,
    State.TRAVELLING: Reason.NO_PROGRESS,
    State.SINKING: Reason.POSITION_LOST,
}


@dataclass(slots=True)
class Crew:
    """The parts of the core that a flight works with. The core replaces one that has broken."""

    config: CompanionConfig
    model: VehicleModel
    machine: Machine
    journal: Journal
    errors: list[Exception]
    navigator: Navigator
    controller: Controller
    destinations: Destinations
    battery: BatteryWatch = field(default_factory=BatteryWatch)


class ThreeRotorFlight:
    def __init__(
        self, crew: Crew, estimate: Estimate, motor: int, mission_index: int, is_drill: bool
    ) -> None:
        self.motor, self.is_drill = motor, is_drill
        self.reason = Reason.NONE  # to land
        self._crew, self._machine, self._journal = crew, crew.machine, crew.journal
        self._estimate = estimate
        self._guidance = Guidance(crew.config, estimate, crew.destinations, mission_index, crew.journal)
        self._touchdown = TouchdownDetector(crew.model)
        self._position_watch = PositionWatch(crew.journal)
        self._guidance_guard = Guard("guidance", self._reset_guidance, crew.journal, crew.errors)
        self._touchdown_guard = Guard("touchdown", self._reset_touchdown, crew.journal, crew.errors)
        self._intent = Trigger.HOLD  # it is fired at every tick, so it acts as soon as the state allows
        self._hand_back: HandBack | None = None
        self._hand_back_ordered = self._steered = False
        self._policy, self._reach_s = "hold", estimate.t_s
        self.sticks, self._footing = (
            StickVelocity(crew.config.guidance.cruise_mps),
            Footing(crew.config.vehicle.arm_m),
        )
        self._drill_ends_s = estimate.t_s + crew.config.drill.duration_s
        self._surplus_n = self._settled_s = self._short_s = 0.0
        self._told: set[Kind] = set()
        self._lowest_z_m = -math.inf
        self._machine.deadline_s = estimate.t_s + crew.model.tuning.recovery_s
        self._guidance_guard.run(self._follow, "hold" if self.is_drill else crew.config.guidance.policy)
        self._intent = Trigger.DRILL if self.is_drill and not self.reason else self._intent

    def obey(self, order: Order) -> None:
        if self._machine.phase in (Phase.LANDED, Phase.HANDING_BACK):
            return
        if order is Order.HAND_BACK and self._crew.config.control.law == "paper":
            self._journal.note(Kind.REFUSED, detail="the paper's law cannot test a motor")
        elif order is Order.HAND_BACK:
            self._hand_back_ordered = True
        elif self.reason.forces:
            self._journal.note(Kind.REFUSED, detail=self.reason.text)
        elif order in _POLICY_OF_ORDER:
            drilling = self._intent is Trigger.DRILL
            self._guidance_guard.run(self._follow, _POLICY_OF_ORDER[order])
            if drilling and order is Order.HOLD:
                self._intent = Trigger.DRILL
            elif self._machine.state in (State.HOLDING, State.TRAVELLING):
                self._machine.note_progress(self._estimate.t_s)

    def go_to(self, order: GoTo) -> None:
        """It follows the order to hold that the same click gives, so a refusal leaves the vehicle holding."""
        origin = self._crew.navigator.origin
        if self.reason.forces or self._machine.phase in (Phase.LANDED, Phase.HANDING_BACK):
            return
        place_m = vector(*origin.to_local(order.latitude_deg, order.longitude_deg), 0.0) if origin else None
        if place_m is None or not self._crew.destinations.fence.allows(place_m):
            self._journal.note(
                Kind.REFUSED, detail="that is outside the fence" if origin else "a Go-to needs GPS"
            )
        else:
            self._guidance_guard.run(self._guidance.go_to, place_m.item(0), place_m.item(1))
            self._policy, self._intent, self.reason = "point", Trigger.TRAVEL, Reason.NONE

    @property
    def status(self) -> tuple[str, float]:
        """What it is doing, and the seconds until it is down.

        Those are NaN while it waits for the operator.
        """
        waiting = self._intent in (Trigger.HOLD, Trigger.DRILL) and not self._descending
        seconds = (
            math.nan if waiting or self._policy == "point" else self._guidance.seconds_to_land(self._estimate)
        )
        if self._intent is Trigger.TRAVEL and not self._descending:
            return f"to {self._guidance.destination or self._policy}", seconds
        return "holding" if waiting else "landing here", seconds

    def lose(self, motor: int) -> None:
        """Another motor has really failed in a drill. The idle one takes its place."""
        crew, t_s = self._crew, self._estimate.t_s
        self.motor, self.is_drill, crew.model.health[motor - 1] = motor, False, 0.0
        self._hand_back, self._hand_back_ordered, self._settled_s = None, False, 0.0
        self._machine.fire(Trigger.FAILURE, t_s)
        self._machine.deadline_s = t_s + 2.0 * crew.model.tuning.recovery_s  # the spin may have to reverse
        self._journal.note(Kind.FAILED_IN_DRILL, motor)
        if self._intent in (Trigger.DRILL, Trigger.HOLD):
            self._guidance_guard.run(self._follow, crew.config.guidance.policy)

    @property
    def weak_health(self) -> float:
        """The share of its thrust that the failed rotor is thought to give still."""
        return 0.0 if self.is_drill else self._crew.model.health.item(self.motor - 1)

    def steer(self, imu: ImuSample, estimate: Estimate, status: BoardStatus) -> Setpoint:
        dt_s, self._estimate = min(estimate.t_s - self._estimate.t_s, 0.05), estimate
        touched = bool(self._touchdown_guard.run(self._feel_ground, imu, dt_s))
        self._watch_ground(touched, status)
        if self._machine.phase is not Phase.LANDED:
            self._watch_flight(status, dt_s)
        if expired := self._machine.expire(estimate.t_s):
            self._time_out(expired)
        setpoint = self._guidance_guard.run(self._guide, dt_s)
        if setpoint is None:  # straight down, with nothing but the estimate
            sink_mps = self._crew.config.guidance.touchdown_mps
            setpoint = Setpoint(estimate.position_m, vector(0.0, 0.0, sink_mps), np.zeros(3))
        if self._hand_back and self._machine.phase is Phase.HANDING_BACK:
            setpoint.fourth_rotor_n = self._hand_back.probe_n
            setpoint.stop_spin = self._machine.state is State.STOPPING_SPIN
        return setpoint

    @property
    def _descending(self) -> bool:
        phase = self._machine.phase
        return phase is Phase.LANDING or (phase is Phase.HANDING_BACK and self.reason.forces)

    def _feel_ground(self, imu: ImuSample, dt_s: float) -> bool:
        speeds, has_range = self._crew.model.pushing_speeds, self._crew.navigator.has_range
        return self._touchdown.update(self._estimate, imu.accel_mps2.item(2), speeds, has_range, dt_s)

    def _watch_ground(self, touched: bool, status: BoardStatus) -> None:
        machine, estimate = self._machine, self._estimate
        low = estimate.height_m < self._crew.config.detection.min_height_m
        # A kill is made final near the ground, or releasing the switch would start the motors at full power.
        if status.killed and (touched or low) and machine.fire(Trigger.KILL, estimate.t_s):
            self._journal.note(Kind.KILLED)
        elif touched and self._descending and machine.fire(Trigger.TOUCHDOWN, estimate.t_s):
            self._journal.note(Kind.LANDED)
        elif machine.state is State.LANDING:
            z_m = estimate.position_m.item(2)
            in_view = self._crew.navigator.has_range and estimate.height_m > _SURELY_ALOFT_M
            if in_view or abs(z_m - self._lowest_z_m) > _DESCENDED_M:
                self._lowest_z_m = z_m
                machine.note_progress(estimate.t_s)

    def _watch_flight(self, status: BoardStatus, dt_s: float) -> None:
        crew, machine, t_s = self._crew, self._machine, self._estimate.t_s
        if machine.state is State.RECOVERING:
            self._settled_s = self._settled_s + dt_s if crew.controller.settled else 0.0
            if self._settled_s > _SETTLED_S:
                machine.fire(Trigger.RECOVERED, t_s)
        if status.battery_fraction < crew.config.guidance.battery_reserve:
            self._land(Reason.BATTERY_LOW)
        self._watch_thrust(dt_s)
        self._guidance_guard.run(self._watch_sticks)
        if machine.state is State.TRAVELLING and t_s - self._reach_s > 1.0:
            self._guidance_guard.run(self._watch_reach)
        recovered, landing = machine.state is not State.RECOVERING, machine.state is State.LANDING
        blind = self._position_watch.is_blind(crew.navigator, t_s, recovered, landing)
        machine.fire(Trigger.BLIND if blind else Trigger.SIGHTED, t_s)
        self._watch_hand_back(dt_s)
        if machine.fire(self._intent, t_s) and machine.state is State.DRILLING:
            machine.deadline_s = self._drill_ends_s

    def _watch_thrust(self, dt_s: float) -> None:
        """With little thrust to spare, a journey would only drain the battery and leave less."""
        machine, estimate, margin = self._machine, self._estimate, self._crew.model.margin
        self._short_s = self._short_s + dt_s if margin < SHORT_MARGIN else 0.0
        if self._short_s > _SHORT_FOR_S:
            self._land(Reason.THRUST_SHORT)
            if (kind := Kind.HARD_LANDING if margin < 1.0 else Kind.FIRM_LANDING) not in self._told:
                self._told.add(kind)
                self._journal.note(kind, value=margin)
        if (
            machine.state in (State.RECOVERING, State.BRAKING)
            and self.reason.forces
            and estimate.height_m < _SURELY_ALOFT_M
        ):
            machine.deadline_s = min(
                machine.deadline_s, estimate.t_s if estimate.velocity_mps[2] > 0.3 else math.inf
            )

    def _watch_sticks(self) -> None:
        """While they are held nothing else moves the vehicle. Let go, it takes up what it was doing."""
        velocity_mps, state = self.sticks.at(self._estimate.t_s), self._machine.state
        if velocity_mps is not None and state in _STEERABLE and not self.reason.forces:
            if not self._steered:
                self._journal.note(Kind.STEERED)
            self._steered, self._intent, self.reason = True, Trigger.HOLD, Reason.NONE
            self._guidance.drive(velocity_mps)
            self._machine.note_progress(self._estimate.t_s)
        elif self._steered:
            self._steered = False
            if not self.reason.forces:
                self._follow("hold" if self._policy in ("point", "setpoints") else self._policy)
        elif velocity_mps is not None and self.reason.forces and Kind.STEERED not in self._told:
            self._told.add(Kind.STEERED)
            self._journal.note(Kind.REFUSED, detail=self.reason.text)

    def _watch_reach(self) -> None:
        """A journey that the battery cannot finish gives way to the nearest rally point, and that
        to a landing.
        """
        guidance, self._reach_s = self._guidance, self._estimate.t_s
        left_s = self._crew.battery.seconds_to(self._crew.config.guidance.battery_reserve)
        if guidance.destination and guidance.seconds_to_land(self._estimate) > left_s:
            self._journal.note(Kind.OUT_OF_REACH, value=left_s, detail=guidance.destination)
            self._follow("rally" if self._policy in ("mission", "home") else "land")

    def _seeks_footing(self) -> bool:
        """Whether the descent waits, while the vehicle moves off an edge."""
        crew, estimate = self._crew, self._estimate
        free = not self.reason.forces and crew.model.margin > _ROOMY_MARGIN and estimate.horizontal_valid
        if not (free and crew.config.guidance.avoid_edges and self._machine.state is State.LANDING):
            return False
        shift_m = self._footing.step_aside(estimate, crew.navigator.ground_hits)
        if shift_m is not None and self._guidance.shift(shift_m):
            self._guidance.pause()
            if Kind.UNEVEN_GROUND not in self._told:
                self._told.add(Kind.UNEVEN_GROUND)
                self._journal.note(Kind.UNEVEN_GROUND)
        return self._footing.pauses(estimate.t_s)

    def _guide(self, dt_s: float) -> Setpoint:
        machine, guidance, estimate = self._machine, self._guidance, self._estimate
        navigator, guidance.spare_mps2 = self._crew.navigator, GRAVITY_MPS2 * (self._crew.model.margin - 1.0)
        setpoint = guidance.update(
            estimate,
            dt_s,
            self._descending and not self._seeks_footing(),
            machine.state is State.SINKING,
            navigator.has_range,
        )
        require_finite(sum(setpoint.position_m.tolist()) + sum(setpoint.velocity_mps.tolist()))
        if self._intent is Trigger.TRAVEL and guidance.braking:  # there was no way
            self._intent, self.reason = Trigger.LAND, max(self.reason, Reason.ORDERED)
        elif guidance.arrived and self._policy == "point" and self._intent is Trigger.TRAVEL:
            guidance.hold_here()
            self._policy, self._intent = "hold", Trigger.HOLD
            self._journal.note(Kind.HOLDING)
        elif guidance.arrived and machine.fire(Trigger.ARRIVED, estimate.t_s):
            self._begin_descent()
        elif guidance.advancing and machine.state is State.TRAVELLING:
            machine.note_progress(estimate.t_s)
        return setpoint

    def _time_out(self, state: State) -> None:
        if state in _REASON_OF_TIMEOUT:
            self._land(_REASON_OF_TIMEOUT[state])
        elif state is State.DRILLING:
            self._begin_hand_back()
        elif state in (State.TESTING_MOTOR, State.STOPPING_SPIN):
            agrees = self._crew.navigator.autopilot_tilt_agrees
            self._journal.note(
                Kind.NO_HAND_BACK, detail="cannot come to rest" if agrees else "autopilot's tilt is wrong"
            )
            self._give_up_hand_back()
        elif state is not State.BRAKING:  # a descent that gets no lower stands on something
            self._journal.note(Kind.LANDED if state is State.LANDING else Kind.STILL_ARMED)
        if self._machine.state is State.LANDING:
            self._guidance_guard.run(self._begin_descent)

    def _follow(self, policy: str) -> None:
        self._policy = policy
        self._guidance.follow(policy, self._estimate.t_s)
        self._intent = {"hold": Trigger.HOLD, "land": Trigger.LAND}.get(policy, Trigger.TRAVEL)
        self.reason = Reason.ORDERED if policy == "land" else Reason.NONE

    def _land(self, reason: Reason) -> None:
        """A reason that is outranked changes nothing."""
        if reason <= self.reason:
            return
        if self._intent is not Trigger.LAND:
            self._journal.note(Kind.MUST_LAND, value=reason, detail=reason.text)
            self._guidance_guard.run(self._guidance.brake)
        self._policy, self._intent, self.reason = "land", Trigger.LAND, max(self.reason, reason)

    def _begin_descent(self) -> None:
        """A vehicle that stopped outside the fence goes back inside first, unless it must land at once."""
        if self.reason is Reason.ORDERED and self._guidance.return_to_fence(self._estimate):
            self._intent, self.reason = Trigger.TRAVEL, Reason.NONE
        else:
            self._guidance.stay(self._estimate)
            self._intent, self.reason = Trigger.LAND, max(self.reason, Reason.ORDERED)

    def _watch_hand_back(self, dt_s: float) -> None:
        crew, machine, estimate = self._crew, self._machine, self._estimate
        surplus_n = crew.controller.fourth_rotor_surplus_n
        self._surplus_n += (surplus_n - self._surplus_n) * dt_s / 0.3
        if self._hand_back_ordered and machine.fire(Trigger.HAND_BACK, estimate.t_s):
            self._begin_hand_back()
        if self._hand_back is None or machine.phase is not Phase.HANDING_BACK:
            return
        if machine.state is State.TESTING_MOTOR:
            trigger = self._hand_back.probe(surplus_n, dt_s)
        else:
            trigger = self._hand_back.stop_spin(
                estimate, surplus_n, crew.navigator.autopilot_tilt_agrees, dt_s
            )
        if trigger and machine.fire(trigger, estimate.t_s):
            crew.model.health[self.motor - 1] = float(trigger is not Trigger.MOTOR_DEAD)
            if trigger is Trigger.MOTOR_DEAD:
                self.is_drill = False
                self._journal.note(Kind.MOTOR_DEAD, self.motor)
                self._give_up_hand_back()
            elif trigger is Trigger.CALM:
                self._journal.note(Kind.HANDED_BACK)

    def _begin_hand_back(self) -> None:
        self._hand_back = HandBack(self._crew.config.vehicle.weight_n, self._surplus_n)
        self._hand_back_ordered = False
        self._journal.note(Kind.TESTING_MOTOR, self.motor)
        if not self.reason.forces:
            self._guidance_guard.run(self._follow, "hold")

    def _give_up_hand_back(self) -> None:
        self._hand_back = None
        if not self.reason.forces:
            self._guidance_guard.run(self._follow, self._crew.config.guidance.policy)

    def _reset_guidance(self) -> None:
        crew = self._crew
        self._guidance = Guidance(crew.config, self._estimate, Destinations(), -1, crew.journal)
        self._intent, self.reason = Trigger.LAND, max(self.reason, Reason.FAULT)

    def _reset_touchdown(self) -> None:
        self._touchdown = TouchdownDetector(self._crew.model)
