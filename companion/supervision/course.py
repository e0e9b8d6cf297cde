"""Where the spinning vehicle means to go, by its policy, the operator, the battery and the ground below."""

import math

import numpy as np

from companion.control.controller import Setpoint
from companion.events import Kind
from companion.guidance.destinations import Destinations
from companion.guidance.footing import Footing
from companion.guidance.pursuit import Pursuit
from companion.guidance.reference import Guidance
from companion.guidance.sticks import StickVelocity
from companion.results import Estimate, Phase
from companion.supervision.guard import Guard
from companion.supervision.states import Goal, Intent, Reason, State, Trigger
from companion.supervision.subsystems import Subsystems
from spinhold.rotations import Array, vector
from spinhold.samples import GoTo

_ROOMY_MARGIN = 1.3  # of thrust, to hover close to the ground
_REACH_PERIOD_S = 1.0
_STEERABLE = State.HOLDING, State.TRAVELLING, State.BRAKING, State.LANDING
_GOAL_OF_POLICY = {"hold": Goal.HOLD, "land": Goal.LAND}


class Course:
    """After an error in guidance, it lands where it is."""

    def __init__(self, crew: Subsystems, estimate: Estimate, mission_index: int) -> None:
        parts = crew  # the argument has its released name
        self.estimate = estimate  # the flight keeps it up to date
        self._intent = Intent()
        self.sticks = StickVelocity(parts.config.guidance.cruise_mps)
        self._parts, self._machine, self._journal = parts, parts.machine, parts.journal
        self._guidance = Guidance(parts.config, estimate, parts.destinations, mission_index, parts.journal)
        self._guard = Guard("guidance", self._reset, parts.journal, parts.errors)
        self._footing = Footing(parts.config.vehicle.arm_m)
        self._policy, self._reach_s = "hold", estimate.t_s
        self.pursuit: Pursuit | None = None  # that gave the last setpoint, and can carry it on
        self._steered = False
        self._told: set[Kind] = set()

    @property
    def intent(self) -> Trigger:
        """The flight keeps firing it, so it acts as soon as the state allows."""
        return self._intent.trigger

    @property
    def reason(self) -> Reason:
        """To land."""
        return self._intent.reason

    @property
    def descending(self) -> bool:
        phase = self._machine.phase
        return phase is Phase.LANDING or (phase is Phase.HANDING_BACK and self.reason.forces)

    @property
    def planning(self) -> bool:
        return self._guidance.planning

    @property
    def status(self) -> tuple[str, float]:
        """What it is doing, and the seconds until it is down: NaN while that is up to the operator."""
        waiting = self.intent in (Trigger.HOLD, Trigger.DRILL) and not self.descending
        open_ended = waiting or self._policy in ("point", "setpoints")
        seconds = math.nan if open_ended else self._guidance.seconds_to_land(self.estimate)
        if self.intent is Trigger.TRAVEL and not self.descending:
            return f"to {self._guidance.destination or self._policy}", seconds
        return "holding" if waiting else "landing here", seconds

    def follow(self, policy: str) -> None:
        """Unless it must land."""
        with self._guard:
            self._follow(policy)

    def is_following(self, policy: str) -> bool:
        """Then an order for it is a repeat, and must not make the vehicle stop and start again."""
        is_on_its_way = self._intent.goal is _GOAL_OF_POLICY.get(policy, Goal.TRAVEL)
        return policy == self._policy and is_on_its_way and not self._steered

    def drill(self) -> None:
        """Hold until the drill's time is up."""
        self.follow("hold")
        self._intent.adopt(Goal.DRILL)

    def relieve(self) -> None:
        """The thrust is no longer short. It goes on landing, but an order can change that again."""
        if self.reason is Reason.THRUST_SHORT:
            self._intent.adopt(Goal.RELIEVED)
            self._intent.land(Reason.ORDERED)

    def go_to(self, order: GoTo) -> None:
        """It follows the order to hold that the same click gives, so a refusal leaves the vehicle holding."""
        origin = self._parts.navigator.origin
        if self.reason.forces or self._machine.phase in (Phase.LANDED, Phase.HANDING_BACK):
            return
        place_m = vector(*origin.to_local(order.latitude_deg, order.longitude_deg), 0.0) if origin else None
        if place_m is None or not self._parts.destinations.fence.allows(place_m):
            refusal = "that is outside the fence" if origin else "a Go-to needs GPS"
            self._journal.note(Kind.REFUSED, detail=refusal)
        elif self._intent.adopt(Goal.TRAVEL):
            self._policy = "point"
            with self._guard:
                self._guidance.go_to(place_m.item(0), place_m.item(1))

    def land(self, reason: Reason) -> None:
        """A reason that is outranked changes nothing."""
        if reason <= self.reason:
            return
        if self.intent is not Trigger.LAND:
            self._journal.note(Kind.MUST_LAND, value=reason, detail=reason.text)
            with self._guard:
                self._guidance.brake()
        self._policy = "land"
        self._intent.land(reason)

    def move(self, step_m: Array) -> None:
        """The estimate has stepped, and the vehicle has not."""
        with self._guard:
            self._guidance.move(step_m)

    def begin_descent(self) -> None:
        with self._guard:
            self._begin_descent()

    def review(self) -> None:
        """Heed the sticks, the flight's time and the battery."""
        with self._guard:
            self._watch_sticks()
            if self.estimate.t_s > self._parts.limits.returns_s and Kind.TIME_UP not in self._told:
                self._heed_time()
            if (
                self._machine.state is State.TRAVELLING
                and self.estimate.t_s - self._reach_s > _REACH_PERIOD_S
            ):
                self._watch_reach()

    def survive(self, error: Exception) -> None:
        """One that its `pursuit` has raised in the compiled step."""
        self._guard.survive(error)

    def setpoint(self, dt_s: float) -> Setpoint:
        with self._guard:
            return self._guide(dt_s)
        sink_mps = self._parts.config.guidance.touchdown_mps  # straight down, with nothing but the estimate
        return Setpoint(self.estimate.position_m, vector(0.0, 0.0, sink_mps), np.zeros(3))

    def _follow(self, policy: str) -> None:
        reason = Reason.ORDERED if policy == "land" else Reason.NONE
        if self._intent.adopt(_GOAL_OF_POLICY.get(policy, Goal.TRAVEL), reason):
            self._policy = policy
            self._guidance.follow(policy, self.estimate.t_s)

    def _begin_descent(self) -> None:
        """A vehicle that stopped outside the fence goes back inside first, unless it must land at once."""
        if self.reason is Reason.ORDERED and self._guidance.return_to_fence(self.estimate):
            self._intent.adopt(Goal.TRAVEL)
        else:
            self._guidance.stay(self.estimate)
            self._intent.land(Reason.ORDERED)

    def _watch_sticks(self) -> None:
        """While they are held nothing else moves the vehicle. Let go, it takes up what it was doing."""
        velocity_mps, state = self.sticks.at(self.estimate.t_s), self._machine.state
        if velocity_mps is not None and state in _STEERABLE and self._intent.adopt(Goal.HOLD):
            if not self._steered:
                self._journal.note(Kind.STEERED)
            self._steered = True
            self._guidance.drive(velocity_mps)
            self._machine.note_progress(self.estimate.t_s)
        elif self._steered:
            self._steered = False
            self._follow("hold" if self._policy in ("point", "setpoints") else self._policy)
        elif velocity_mps is not None and self.reason.forces:
            self._tell_once(Kind.REFUSED, self.reason.text)

    def _heed_time(self) -> None:
        """It returns, as PX4 would, unless it is on its way to a landing already. A drill ends by itself."""
        if self._machine.phase is Phase.FLYING and self.intent is not Trigger.DRILL:
            self._tell_once(Kind.TIME_UP)
            if self._policy not in ("land", "home", "rally"):
                self._follow("home")

    def _watch_reach(self) -> None:
        """A journey too long for the battery gives way to the nearest rally point, and that to a landing."""
        guidance, self._reach_s = self._guidance, self.estimate.t_s
        left_s = self._parts.battery.seconds_to(self._parts.config.guidance.battery_reserve)
        if guidance.destination and guidance.seconds_to_land(self.estimate) > left_s:
            self._journal.note(Kind.OUT_OF_REACH, value=left_s, detail=guidance.destination)
            self._follow("rally" if self._policy in ("mission", "home") else "land")

    def _seeks_footing(self) -> bool:
        """Whether the descent waits, while the vehicle moves off an edge."""
        parts, estimate = self._parts, self.estimate
        free = not self.reason.forces and parts.model.margin > _ROOMY_MARGIN and estimate.horizontal_valid
        if not (free and parts.config.guidance.avoid_edges and self._machine.state is State.LANDING):
            return False
        shift_m = self._footing.step_aside(estimate, parts.navigator.ground_hits)
        if shift_m is not None and self._guidance.shift(shift_m):
            self._guidance.pause()
            self._tell_once(Kind.UNEVEN_GROUND)
        return self._footing.pauses(estimate.t_s)

    def _guide(self, dt_s: float) -> Setpoint:
        parts, machine, guidance, estimate = self._parts, self._machine, self._guidance, self.estimate
        guidance.ceiling_m = parts.limits.height_m
        guidance.pursuit.follow_margin(parts.model.margin, dt_s)
        descending, blind = self.descending and not self._seeks_footing(), machine.state is State.SINKING
        setpoint = guidance.update(estimate, dt_s, descending, blind, parts.navigator.has_range)
        self.pursuit = guidance.pursuit
        if self.intent is Trigger.TRAVEL and guidance.braking:  # there was no way
            self._intent.land(Reason.ORDERED)
        elif guidance.arrived and self._policy == "point" and self.intent is Trigger.TRAVEL:
            guidance.hold_here()
            self._policy = "hold"
            self._intent.adopt(Goal.HOLD)
            self._journal.note(Kind.HOLDING)
        elif guidance.arrived and machine.fire(Trigger.ARRIVED, estimate.t_s):
            self._begin_descent()
        elif guidance.advancing and machine.state is State.TRAVELLING:
            machine.note_progress(estimate.t_s)
        return setpoint

    def _tell_once(self, kind: Kind, detail: str = "") -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._journal.note(kind, detail=detail)

    def _reset(self) -> None:
        self.pursuit = None
        self._guidance = Guidance(self._parts.config, self.estimate, Destinations(), -1, self._journal)
        self._intent.land(Reason.FAULT)
