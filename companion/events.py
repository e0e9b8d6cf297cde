"""What happens in a flight, as typed events. Status lines are made from them, and never parsed."""

import math
from dataclasses import dataclass
from enum import Enum, unique

from companion.aids import Aid
from spinhold.records import layout
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared


@unique
class Kind(Enum):
    """Each value is the event's line, of at most 50 characters once filled in. Logs store the names."""

    WEAK_MOTOR = "motor {motor} is weak: land soon"
    TAKING_OVER = "motor {motor} failed: taking over"
    FAILED_NOT_READY = "motor {motor} failed: NOT READY"
    WOULD_TAKE_OVER = "motor {motor} failed: would take over, but watching"
    FAILED_IN_DRILL = "motor {motor} failed: drill ended"
    STUCK = "motor {motor} is stuck"
    STUCK_HIGH = "motor {motor} lifts too much: expect a crash"
    OPPOSITE_FAILED = "motor {motor} failed too: landing on two"
    NEIGHBOUR_FAILED = "motor {motor} failed too: expect a crash"
    DRILL = "drill: idling motor {motor}"
    NO_DRILL = "no drill: {detail}"
    HOLDING = "holding position"
    SETPOINTS = "flying the setpoints"
    GOING = "going to {detail}, {value:.0f} m away"
    NO_WAY = "no way to {detail}: landing here"
    LANDING_HERE = "landing here"
    MUST_LAND = "{detail}"
    FIRM_LANDING = "thrust is short: expect a firm landing"
    HARD_LANDING = "too little thrust: expect a hard landing"
    FALLING = "falling too fast: expect a hard landing"
    DRIFTING = "blown away at {value:.0f} m/s: expect a hard landing"
    TERMINATING = "cannot land it: firing the parachute"
    STEERED = "following the sticks"
    OUT_OF_REACH = "battery will not reach {detail}"
    TIME_UP = "flight time is up"
    UNEVEN_GROUND = "uneven ground: moving aside"
    REFUSED = "refused: {detail}"
    NAVIGATING = "navigating by {detail}"
    VISION_ERRATIC = "vision is erratic: set aside"
    SET_ASIDE = "{detail} disagrees: set aside"
    IN_USE_AGAIN = "{detail} is in use again"
    GPS_JUMPED = "GPS jumped by {value:.0f} m"
    BLIND_IN_RECOVERY = "no vision: recovering first"
    BLIND = "no vision or GPS: descending"
    MOTOR_BACK = "motor {motor} works again"
    FALSE_ALARM = "false alarm: motor {motor} works"
    FAILED_AGAIN = "motor {motor} failed again: no hand-back"
    TESTING_MOTOR = "testing motor {motor}"
    MOTOR_DEAD = "motor {motor} is dead: no hand-back"
    NO_HAND_BACK = "{detail}: no hand-back"
    HANDED_BACK = "handed back to the autopilot"
    LANDED = "landed"
    KILLED = "killed: disarming"
    STILL_ARMED = "still armed: use the kill switch"
    ERROR = "error in {detail}: restarted"

    @property
    def number(self) -> int:
        """For kernels, which hold no text. It is never stored."""
        return list(Kind).index(self)


@dataclass(frozen=True, slots=True)
class Event:
    t_s: float
    kind: Kind
    motor: int = 0
    value: float = math.nan
    detail: str = ""

    @property
    def text(self) -> str:
        return str(self.kind.value).format(motor=self.motor, value=self.value, detail=self.detail)


_KINDS, _MOST_POSTED = tuple(Kind), 32


class Journal(Struct):
    """Collects the events of one tick."""

    t_s: float
    has_news: bool
    _posts: int
    _posted: Array = array(_MOST_POSTED, layout(t_s=float, kind=int, motor=int, value=float, source=int))

    def __init__(self) -> None:
        self._events: list[Event] = []

    @property
    def events(self) -> list[Event]:
        if self._posts:
            for t_s, kind, motor, value, source in self._posted[: self._posts].tolist():
                detail = Aid(source).text if source >= 0 else ""
                self._events.append(Event(t_s, _KINDS[kind], motor, value, detail))
            self._posts = 0
        return self._events

    def note(self, kind: Kind, motor: int = 0, value: float = math.nan, detail: str = "") -> None:
        self.events.append(Event(self.t_s, kind, motor, value, detail))
        self.has_news = True

    @shared
    def post(self, kind: int, motor: int, value: float, source: int) -> None:
        """A kernel's `note`, by the kind's `number`. The detail is an `Aid`'s number, or -1."""
        if self._posts < _MOST_POSTED:
            row = self._posted[self._posts]
            row.t_s, row.kind, row.motor, row.value, row.source = self.t_s, kind, motor, value, source
            self._posts, self.has_news = self._posts + 1, True

    def take(self) -> tuple[Event, ...]:
        events, self._events, self.has_news = tuple(self.events), [], False
        return events
