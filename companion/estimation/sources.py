"""What all measurements share: the gate, being set aside and let back in, the reset, and the log of each."""

import math

from companion.estimation import state as s
from companion.estimation.filter import UNKNOWN, Filter, fuse
from companion.events import Journal, Kind
from companion.results import Aid, Audit, Innovation, Reset
from spinhold.records import fresh_rows
from spinhold.rotations import Array, quat_inverse, quat_log, quat_multiply

GATE, TIGHT_GATE = 5.0, 3.0  # standard deviations
IN_A_ROW = 3  # measurements that it takes to settle anything
MEAN_SHARE = 0.05  # of each measurement, in a running mean
DOUBT_MPS = 0.3  # a dispute may be the IMU's fault, so it adds this to the velocity's standard deviation
_PROBATION_S = 1.0  # doubled each time that a source is set aside
_NOTHING = s.places()


class Ledger:
    """The filter that the sources share, and what they have done to it in the last step."""

    def __init__(self, kalman: Filter, journal: Journal) -> None:
        self.filter, self.journal = kalman, journal
        self.now_s = self.taken_s = -math.inf  # the present, and when the measurement in hand was taken
        self.records: list[Audit] = []
        self.resets, self.rows = 0, fresh_rows(6)
        self.moved_m: Array | None = None  # by resets


class Source:
    def __init__(self, aid: Aid, ledger: Ledger, lasts_s: float = 0.0, gate: float = GATE) -> None:
        """It is in use for `lasts_s` after it was last fused."""
        self.repeats = 1  # so many measurements in a row share one error
        self.aid, self._filter, self._ledger = aid, ledger.filter, ledger
        self._lasts_s, self._gate = lasts_s, gate
        self.fused_s = self._agreed_s = self._disagreed_s = -math.inf
        self.set_aside = False
        self.jumped = False  # it left the gate in one step, which no slow error of the others explains
        self.scatter = 0.0  # its noise as a variance, from the steps between its innovations
        self._misses = self._alone = 0
        self._probation_s, self._steady = _PROBATION_S, True
        self._last: list[float] = []

    @property
    def in_use(self) -> bool:
        return self._ledger.now_s - self.fused_s < self._lasts_s

    @property
    def doubted_s(self) -> float:
        """For how long it has disagreed."""
        return self._ledger.now_s - self._agreed_s if self._misses else 0.0

    @property
    def disputes(self) -> bool:
        """Its last measurements agree with each other, and not with the estimate."""
        return self._misses >= IN_A_ROW and self._steady

    def offer(self, table: Array, sigma: float, mask: Array, outvoted: bool = False) -> bool:
        """Fuse it if it agrees and is not set aside. If it disputes while `outvoted`, it is set aside."""
        ledger, variance = self._ledger, max(sigma * sigma, self.scatter)
        agrees = self._fuse(table, variance, self._gate, _NOTHING if self.set_aside else mask)
        values, fused = table[:, s.SIZE].tolist(), agrees and not self.set_aside
        step = math.dist(values, self._last) ** 2 / (2 * len(values)) if len(self._last) == len(values) else 0
        self._last, self._steady = values, step < TIGHT_GATE**2 * variance
        self.scatter += MEAN_SHARE * (min(TIGHT_GATE**2 * variance, step) - self.scatter)
        self.jumped = self.jumped if self._misses else not self._steady
        self._agreed_s = self._agreed_s if self._misses else ledger.now_s
        self._misses = 0 if agrees else self._misses + 1
        self._alone = 0 if outvoted else self._alone + 1
        self._disagreed_s = self._disagreed_s if agrees else ledger.now_s
        if not self.set_aside:
            if outvoted and self.disputes:
                self.drop()
        elif self._alone >= IN_A_ROW or ledger.now_s - self._disagreed_s > self._probation_s:
            self.set_aside = False
            ledger.journal.note(Kind.IN_USE_AGAIN, detail=self.aid.text)
        return fused

    def drop(self) -> None:
        if not self.set_aside:
            self._ledger.journal.note(Kind.SET_ASIDE, detail=self.aid.text)
            self._probation_s *= 2.0
        self.set_aside, self.fused_s, self._disagreed_s, self._alone = True, -math.inf, self._ledger.now_s, 0

    def restart(self) -> None:
        """The next innovation has nothing to do with the last."""
        self._misses, self._last = 0, []

    def reset(self, table: Array, sigma: float, place: int) -> None:
        """Take its word for the part of the state at `place`."""
        before = self._filter.state.copy()
        self._filter.doubt(place, len(table), UNKNOWN)
        self._fuse(table, sigma * sigma, math.inf, s.places((place, len(table))))
        self.note_reset(before)

    def note_reset(self, before: Array) -> None:
        ledger, state = self._ledger, self._filter.state
        step = state - before
        turn_rad = quat_log(quat_multiply(state[s.ATTITUDE :], quat_inverse(before[s.ATTITUDE :])))
        height_m, moved_m = step.item(s.GROUND) - step.item(s.Z), step[s.POSITION : s.MOTION]
        ledger.resets += 1
        ledger.moved_m = moved_m if ledger.moved_m is None else ledger.moved_m + moved_m
        steps = height_m, turn_rad, step[s.VELOCITY : s.POSITION], moved_m
        ledger.records.append(Reset(ledger.taken_s, self.aid, ledger.resets, *steps))
        self.restart()

    def _fuse(self, table: Array, variance: float, gate: float, mask: Array) -> bool:
        ledger, out = self._ledger, next(self._ledger.rows)
        agrees = fuse(self._filter.memory, table, variance, gate, self.repeats, mask, out)
        if fused := agrees and mask is not _NOTHING:
            self.fused_s = ledger.now_s
        ledger.records.append(Innovation(ledger.taken_s, self.aid, fused, out[:3], out[3:]))
        return agrees
