"""The filter that the sources share, and what they have done to it in the last step."""

import math

from companion.estimation import state as s
from companion.estimation.filter import Filter
from companion.events import Journal
from companion.results import Aid, Audit, Innovation, Reset, Uncertainty
from spinhold import triples
from spinhold.records import Record, layout
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared
from spinhold.triples import quaternion, store

MOST_ENTRIES = 512
# The fields of an `Innovation` and of a `Reset`.
_ENTRY = layout(
    t_s=float,
    source=int,
    is_reset=bool,
    fused=bool,
    values=3,
    variances=3,
    count=int,
    height_m=float,
    turn_rad=3,
    velocity_mps=3,
    position_m=3,
)


class Ledger(Struct):
    filter: Filter
    journal: Journal
    now_s: float
    taken_s: float  # when the measurement in hand was taken
    resets: int
    has_moved: bool  # by resets
    moved_m: Array = array(3)
    reports_uncertainty: bool
    count: int
    entries: Array = array(MOST_ENTRIES, _ENTRY)

    def __init__(self, kalman: Filter, journal: Journal) -> None:
        self.filter, self.journal = kalman, journal
        self.now_s = self.taken_s = -math.inf

    @property
    def records(self) -> list[Audit]:
        records: list[Audit] = [_record_of(entry) for entry in self.entries[: self.count].copy()]
        if self.reports_uncertainty:
            state, motion = self.filter.state, self.filter.covariance[: s.MOTION, : s.MOTION]
            records.append(
                Uncertainty(self.now_s, self.height_m2, motion.copy(), state[s.WIND : s.GUST].copy())
            )
        return records

    @property
    @shared
    def height_m2(self) -> float:
        covariance = self.filter.covariance
        return float(covariance[s.GROUND, s.GROUND] + covariance[s.Z, s.Z] - 2.0 * covariance[s.GROUND, s.Z])

    @shared
    def begin(self, now_s: float) -> None:
        self.now_s, self.count, self.has_moved, self.reports_uncertainty = now_s, 0, False, False
        self.moved_m[:] = 0.0

    @shared
    def note_innovation(self, source: Aid, fused: bool, found: Array) -> None:
        """`found` has three innovations, then their variances."""
        entry = self._add(source, False)
        entry.fused = fused
        for i in range(3):
            entry.values[i], entry.variances[i] = found[i], found[3 + i]

    @shared
    def note_reset(self, source: Aid, before: Array) -> None:
        state, entry = self.filter.state, self._add(source, True)
        turn = triples.multiply(
            quaternion(state, s.ATTITUDE), triples.inverse(quaternion(before, s.ATTITUDE))
        )
        self.resets, self.has_moved = self.resets + 1, True
        entry.count = self.resets
        entry.height_m = (state[s.GROUND] - before[s.GROUND]) - (state[s.Z] - before[s.Z])
        store(entry.turn_rad, 0, triples.log(turn))
        for i in range(3):
            entry.velocity_mps[i] = state[s.VELOCITY + i] - before[s.VELOCITY + i]
            entry.position_m[i] = state[s.POSITION + i] - before[s.POSITION + i]
            self.moved_m[i] += entry.position_m[i]

    @shared
    def _add(self, source: Aid, is_reset: bool) -> Record:
        """When there is no more room, it takes the last one's place."""
        self.count = min(self.count + 1, MOST_ENTRIES)
        entry = self.entries[self.count - 1]
        entry.t_s, entry.source, entry.is_reset = self.taken_s, source.value, is_reset
        return entry


def _record_of(entry: Record) -> Innovation | Reset:
    t_s, source, is_reset, fused, values, variances, count, height_m, *steps = entry.item()
    if is_reset:
        return Reset(t_s, Aid(source), count, height_m, *steps)
    return Innovation(t_s, Aid(source), fused, values, variances)
