"""What all measurements share: the gate, being set aside and let back in, and the reset."""

import math

import numpy as np

from companion.estimation import state as s
from companion.estimation.filter import UNKNOWN, fuse
from companion.estimation.ledger import Ledger
from companion.events import Kind
from companion.results import Aid
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared

GATE, TIGHT_GATE = 5.0, 3.0  # standard deviations
IN_A_ROW = 3  # measurements that it takes to settle anything
MEAN_SHARE = 0.05  # of each measurement, in a running mean
DISPUTE_SIGMA_MPS = 0.3  # a dispute may be the IMU's fault, so it adds this to the velocity's uncertainty
_PROBATION_S = 1.0  # doubled each time that a source is set aside
_SET_ASIDE, _IN_USE_AGAIN = Kind.SET_ASIDE.number, Kind.IN_USE_AGAIN.number


class Source(Struct):
    aid: Aid
    repeats: int  # so many measurements in a row share one error
    fused_s: float
    set_aside: bool
    jumped: bool  # it left the gate in one step, which no slow error of the others explains
    scatter: float  # its noise as a variance, from the steps between its innovations
    corrects: Array = array(s.SIZE)  # a mask of the errors that it may correct
    _ledger: Ledger
    _lasts_s: float
    _gate: float
    _agreed_s: float
    _disagreed_s: float
    _misses: int
    _alone: int
    _probation_s: float
    _steady: bool
    _last_rows: int
    _last: Array = array(3)  # innovations

    def __init__(
        self, aid: Aid, ledger: Ledger, corrects: Array, lasts_s: float = 0.0, gate: float = GATE
    ) -> None:
        """It is in use for `lasts_s` after it was last fused."""
        self.aid, self.repeats, self.corrects, self._ledger = aid, 1, corrects, ledger
        self._lasts_s, self._gate = lasts_s, gate
        self.fused_s = self._agreed_s = self._disagreed_s = -math.inf
        self._probation_s, self._steady = _PROBATION_S, True

    @property
    @shared
    def in_use(self) -> bool:
        return self._ledger.now_s - self.fused_s < self._lasts_s

    @property
    @shared
    def disputed_s(self) -> float:
        """For how long it has disagreed."""
        return self._ledger.now_s - self._agreed_s if self._misses else 0.0

    @property
    @shared
    def disputes(self) -> bool:
        """Its last measurements agree with each other, and not with the estimate."""
        return self._misses >= IN_A_ROW and self._steady

    @shared
    def offer(self, table: Array, sigma: float, outvoted: bool) -> bool:
        """Fuse it if it agrees and is not set aside. If it disputes while `outvoted`, it is set aside."""
        ledger, variance = self._ledger, max(sigma * sigma, self.scatter)
        mask = np.zeros(s.SIZE) if self.set_aside else self.corrects
        agrees = self._fuse(table, variance, self._gate, mask, not self.set_aside)
        fused, step = agrees and not self.set_aside, self._step_from_last(table)
        self._steady = step < TIGHT_GATE**2 * variance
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
            ledger.journal.post(_IN_USE_AGAIN, 0, math.nan, self.aid.value)
        return fused

    @shared
    def drop(self) -> None:
        if not self.set_aside:
            self._ledger.journal.post(_SET_ASIDE, 0, math.nan, self.aid.value)
            self._probation_s *= 2.0
        self.set_aside, self.fused_s, self._disagreed_s, self._alone = True, -math.inf, self._ledger.now_s, 0

    @shared
    def restart(self) -> None:
        """The next innovation has nothing to do with the last."""
        self._misses = self._last_rows = 0

    @shared
    def reset(self, table: Array, sigma: float, place: int) -> None:
        """Take its word for the part of the state at `place`."""
        before = self._ledger.filter.state.copy()
        self._ledger.filter.inflate(place, len(table), UNKNOWN)
        self._fuse(table, sigma * sigma, math.inf, s.span(place, len(table)), True)
        self.note_reset(before)

    @shared
    def note_reset(self, before: Array) -> None:
        self._ledger.note_reset(self.aid, before)
        self.restart()

    @shared
    def _step_from_last(self, table: Array) -> float:
        """As the variance of one row, if it were all noise."""
        rows, squares = len(table), 0.0
        for i in range(rows):
            squares += (table[i, s.SIZE] - self._last[i]) ** 2
            self._last[i] = table[i, s.SIZE]
        follows, self._last_rows = rows == self._last_rows, rows
        return squares / (2 * rows) if follows else 0.0

    @shared
    def _fuse(self, table: Array, variance: float, gate: float, mask: Array, counts: bool) -> bool:
        ledger, found = self._ledger, np.empty(6)
        agrees = fuse(ledger.filter, table, variance, gate, self.repeats, mask, found)
        if agrees and counts:
            self.fused_s = ledger.now_s
        ledger.note_innovation(self.aid, agrees and counts, found)
        return agrees
