"""What the companion decided in a simulated flight, for scoring."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from companion.events import Event
from companion.logs import encoded
from companion.results import CameraFit, Decision, Reset, Uncertainty
from spinhold.rotations import Array
from spinhold.samples import BoardStatus

_FREQUENT = Decision, Uncertainty, Reset


@dataclass
class Record:
    """Its frequent records are decoded only when they are read."""

    events: list[Event] = field(default_factory=list)
    camera_fit: CameraFit | None = None
    boot_s: float = 0.0  # when the board's clock last started, on the simulator's
    clock_error_s: float = 0.0  # of the companion's idea of the board's clock
    detected_s: float | None = None  # when it knew, on the simulator's clock
    takeover_s: float | None = None  # when it knew that the board obeys it
    control_load: float | None = None  # on a slow computer, the shares of a core from the detection on
    sidecar_load: float | None = None
    thrusts_of_packet: dict[bytes, Array] = field(default_factory=dict)  # of the commands on their way
    catch_up: Callable[[], None] = field(
        default_factory=lambda: lambda: None
    )  # has the companion pass on what it has yet to
    _unread: list[tuple[float, object]] = field(default_factory=list)  # each with the `boot_s` of its time
    _decisions: list[Decision] = field(default_factory=list)
    _uncertainties: list[tuple[Decision, Uncertainty]] = field(default_factory=list)
    _resets: int = 0

    @property
    def decisions(self) -> list[Decision]:
        self._read()
        return self._decisions

    @property
    def uncertainties(self) -> list[tuple[Decision, Uncertainty]]:
        self._read()
        return self._uncertainties

    @property
    def resets(self) -> int:
        self._read()
        return self._resets

    def note(self, item: object, now_s: float | None = None) -> None:
        """Without `now_s`, as for a log, an event is timed by the IMU sample before it."""
        if type(item) is bytes or type(item) in _FREQUENT:
            self._unread.append((self.boot_s, item))
            if type(item) is Decision and item.failed_motor and self.detected_s is None:
                self.detected_s = item.estimate.t_s + self.boot_s if now_s is None else now_s
        elif isinstance(item, BoardStatus) and item.in_pass_through and self.takeover_s is None:
            self.takeover_s = item.t_s if now_s is None else now_s
        elif isinstance(item, CameraFit):
            self.camera_fit = item
        elif isinstance(item, Event):
            self.events.append(replace(item, t_s=item.t_s + self.boot_s))

    def _read(self) -> None:
        self.catch_up()
        unread, self._unread = self._unread, []
        for boot_s, kept in unread:
            for item in encoded.decode(kept, _FREQUENT) if type(kept) is bytes else [kept]:
                if isinstance(item, Decision):
                    if boot_s:
                        item = replace(item, estimate=replace(item.estimate, t_s=item.estimate.t_s + boot_s))
                    self._decisions.append(item)
                elif isinstance(item, Uncertainty) and self._decisions:
                    self._uncertainties.append((self._decisions[-1], item))
                self._resets += isinstance(item, Reset)
