"""The states of a flight, and the one table of what links them. docs/architecture.md draws it."""

import math
from enum import Enum, IntEnum, auto

from companion.results import Phase


class State(Enum):
    STANDBY = auto()  # the autopilot flies
    FAILING = auto()  # a motor is named, and the takeover has to wait
    RECOVERING = auto()
    HOLDING = auto()
    DRILLING = auto()  # it holds until the drill's time is up
    TRAVELLING = auto()
    BRAKING = auto()  # before a landing on the spot
    SINKING = auto()  # nothing holds the position, but that may pass
    LANDING = auto()
    TESTING_MOTOR = auto()
    STOPPING_SPIN = auto()
    LANDED = auto()
    KILLED = auto()


class Trigger(Enum):
    FAILURE = auto()
    TAKEOVER = auto()
    RECOVERED = auto()
    HOLD = auto()
    DRILL = auto()
    TRAVEL = auto()
    LAND = auto()
    ARRIVED = auto()
    BLIND = auto()
    SIGHTED = auto()
    HAND_BACK = auto()
    MOTOR_WORKS = auto()
    MOTOR_DEAD = auto()
    CALM = auto()
    BROKEN = auto()  # supervision has failed
    TOUCHDOWN = auto()
    KILL = auto()
    DISARMED = auto()
    TIMEOUT = auto()
    MOTOR_BACK = auto()  # it has proved itself unasked


class Reason(IntEnum):
    """Why the vehicle lands. A later one outranks an earlier, and from `FAULT` on no order can undo it."""

    NONE = 0
    ORDERED = auto()  # by the policy or the operator
    UNSETTLED = auto()
    NO_PROGRESS = auto()
    HELD_TOO_LONG = auto()
    FAULT = auto()
    THRUST_SHORT = auto()
    BATTERY_LOW = auto()
    POSITION_LOST = auto()
    TWO_FAILED = auto()

    @property
    def forces(self) -> bool:
        return self >= Reason.FAULT

    @property
    def text(self) -> str:
        return _REASONS.get(self, "landing here")


_REASONS = {
    Reason.UNSETTLED: "cannot settle: landing here",
    Reason.NO_PROGRESS: "making no headway: landing here",
    Reason.HELD_TOO_LONG: "held too long: landing here",
    Reason.FAULT: "guidance failed",
    Reason.THRUST_SHORT: "thrust is short",
    Reason.BATTERY_LOW: "battery low",
    Reason.POSITION_LOST: "position lost",
    Reason.TWO_FAILED: "two motors have failed",
}


class Goal(Enum):
    """What the flight means to do. It does so as soon as its state allows."""

    HOLD = auto()
    DRILL = auto()
    TRAVEL = auto()
    LAND = auto()
    MUST_LAND = auto()
    RELIEVED = auto()  # of a landing that it was forced to; it holds


_S, _T, _G = State, Trigger, Goal
_ALOFT = {_T.FAILURE: _S.RECOVERING, _T.KILL: _S.KILLED, _T.DISARMED: _S.STANDBY, _T.BROKEN: _S.LANDING}
_ON_TRIAL = _ALOFT | {_T.MOTOR_BACK: _S.STOPPING_SPIN}
_RECOVERED = _ON_TRIAL | {_T.HAND_BACK: _S.TESTING_MOTOR}
_STEERED = _RECOVERED | {_T.BLIND: _S.SINKING}
_PROBED = _ALOFT | {_T.MOTOR_DEAD: _S.HOLDING, _T.TIMEOUT: _S.HOLDING, _T.TOUCHDOWN: _S.LANDED}
_REDIRECTED = {_T.HOLD: _S.HOLDING, _T.TRAVEL: _S.TRAVELLING}
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    _S.STANDBY: {_T.FAILURE: _S.FAILING, _T.DRILL: _S.RECOVERING},
    _S.FAILING: {_T.TAKEOVER: _S.RECOVERING, _T.TIMEOUT: _S.STANDBY, _T.DISARMED: _S.STANDBY},
    _S.RECOVERING: _ON_TRIAL | {_T.RECOVERED: _S.HOLDING, _T.TIMEOUT: _S.LANDING},
    _S.HOLDING: _STEERED
    | {_T.DRILL: _S.DRILLING, _T.TRAVEL: _S.TRAVELLING, _T.LAND: _S.BRAKING, _T.TIMEOUT: _S.BRAKING},
    _S.DRILLING: _STEERED | {_T.TRAVEL: _S.TRAVELLING, _T.LAND: _S.BRAKING, _T.TIMEOUT: _S.TESTING_MOTOR},
    _S.TRAVELLING: _STEERED
    | {_T.HOLD: _S.HOLDING, _T.ARRIVED: _S.LANDING, _T.LAND: _S.BRAKING, _T.TIMEOUT: _S.BRAKING},
    _S.BRAKING: _STEERED | _REDIRECTED | {_T.ARRIVED: _S.LANDING, _T.TIMEOUT: _S.LANDING},
    _S.SINKING: _RECOVERED | {_T.SIGHTED: _S.HOLDING, _T.TOUCHDOWN: _S.LANDED, _T.TIMEOUT: _S.LANDING},
    _S.LANDING: _RECOVERED | _REDIRECTED | {_T.TOUCHDOWN: _S.LANDED, _T.TIMEOUT: _S.LANDED},
    _S.TESTING_MOTOR: _PROBED | {_T.MOTOR_WORKS: _S.STOPPING_SPIN},
    _S.STOPPING_SPIN: _PROBED | {_T.CALM: _S.STANDBY},
    _S.LANDED: {_T.DISARMED: _S.STANDBY, _T.TIMEOUT: _S.LANDED},
    _S.KILLED: {_T.DISARMED: _S.STANDBY, _T.TIMEOUT: _S.KILLED},
}
_FREE = frozenset({_G.HOLD, _G.TRAVEL, _G.LAND, _G.MUST_LAND})
# For each goal: the trigger that it keeps firing, and the goals that may follow it.
GOALS: dict[Goal, tuple[Trigger, frozenset[Goal]]] = {
    _G.HOLD: (_T.HOLD, _FREE | {_G.DRILL}),
    _G.DRILL: (_T.DRILL, _FREE),
    _G.TRAVEL: (_T.TRAVEL, _FREE),
    _G.LAND: (_T.LAND, _FREE),
    _G.MUST_LAND: (_T.LAND, frozenset({_G.MUST_LAND, _G.RELIEVED})),
    _G.RELIEVED: (_T.HOLD, _FREE),
}
# How long a state may last with no progress. A flight sets its own for the recovery and the drill.
TIME_LIMITS_S = {
    _S.FAILING: 2.0,
    _S.RECOVERING: 5.0,
    _S.HOLDING: 300.0,
    _S.DRILLING: 10.0,
    _S.TRAVELLING: 10.0,
    _S.BRAKING: 3.0,
    _S.SINKING: 4.0,
    _S.LANDING: 30.0,
    _S.TESTING_MOTOR: 2.0,
    _S.STOPPING_SPIN: 11.0,
    _S.LANDED: 5.0,
    _S.KILLED: 5.0,
}
_PHASES = {
    **dict.fromkeys((_S.STANDBY, _S.FAILING), Phase.STANDBY),
    _S.RECOVERING: Phase.RECOVERING,
    **dict.fromkeys((_S.HOLDING, _S.DRILLING, _S.TRAVELLING, _S.BRAKING), Phase.FLYING),
    **dict.fromkeys((_S.SINKING, _S.LANDING), Phase.LANDING),
    **dict.fromkeys((_S.TESTING_MOTOR, _S.STOPPING_SPIN), Phase.HANDING_BACK),
    **dict.fromkeys((_S.LANDED, _S.KILLED), Phase.LANDED),
}


class Machine:
    def __init__(self) -> None:
        self.state, self.phase = State.STANDBY, Phase.STANDBY
        self.deadline_s = math.inf
        self._transitions = TRANSITIONS[self.state]

    def fire(self, trigger: Trigger, t_s: float) -> bool:
        """False if the present state has no use for it."""
        if (state := self._transitions.get(trigger)) is None:
            return False
        self.state, self.phase, self._transitions = state, _PHASES[state], TRANSITIONS[state]
        self.note_progress(t_s)
        return True

    def note_progress(self, t_s: float) -> None:
        """The state's time limit starts again."""
        self.deadline_s = t_s + TIME_LIMITS_S.get(self.state, math.inf)

    def expire(self, t_s: float) -> State | None:
        """Leave a state whose time is up, and say which that was."""
        state = self.state
        return state if t_s >= self.deadline_s and self.fire(Trigger.TIMEOUT, t_s) else None


class Intent:
    """A flight's goal and its reason to land. They change only as `GOALS` allows."""

    def __init__(self) -> None:
        self.goal, self.reason = Goal.HOLD, Reason.NONE

    @property
    def trigger(self) -> Trigger:
        return GOALS[self.goal][0]

    def adopt(self, goal: Goal, reason: Reason = Reason.NONE) -> bool:
        """False if the present goal does not give way to it."""
        if goal not in GOALS[self.goal][1]:
            return False
        self.goal, self.reason = goal, reason
        return True

    def land(self, reason: Reason) -> None:
        """A reason that is outranked changes nothing."""
        reason = max(reason, self.reason)
        self.adopt(Goal.MUST_LAND if reason.forces else Goal.LAND, reason)
