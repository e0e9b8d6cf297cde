"""Where the compiled step writes the records of each sample, already encoded for the log."""

from typing import Any

import numpy as np

from companion.estimation import state as s
from companion.estimation.ledger import MOST_ENTRIES, Ledger
from companion.logs.encoded import HEAD, INDEX_OF
from companion.logs.messages import CODEC_OF
from companion.results import Decision, EstimateStruct, Evidence, Innovation, Late, Reset, Uncertainty
from spinhold.records import Record
from spinhold.rotations import Array
from spinhold.sample_structs import AttitudeStruct, BaroStruct, ImuStruct, OutputsStruct, RangeStruct
from spinhold.samples import AutopilotAttitude, BaroSample, ImuSample, MotorOutputs, RangeSample
from spinhold.structs import Struct, array, shared
from spinhold.triples import store


def _form(kind: type, *tail: tuple[str, str], **lengths: int) -> tuple[np.dtype[Any], int, int]:
    """The layout with its head, the codec's index, and the size."""
    fields = [("index", "B"), ("length", "I"), *CODEC_OF[kind].layout(**lengths), *tail]
    layout = np.dtype((np.record, np.dtype(fields)))
    return layout, INDEX_OF[kind], layout.itemsize


_IMU, _RANGE, _BARO = _form(ImuSample), _form(RangeSample), _form(BaroSample)
_OUTPUTS, _ATTITUDE, _LATE = _form(MotorOutputs), _form(AutopilotAttitude), _form(Late)
_DECISION, _EVIDENCE = _form(Decision, ("notices_count", "I")), _form(Evidence)
_INNOVATION, _RESET, _UNCERTAINTY = _form(Innovation), _form(Reset), _form(Uncertainty, motion=s.MOTION**2)
_HEAD_BYTES, _FULL_BYTES = HEAD.size, 1 << 14
_SPARE_BYTES = MOST_ENTRIES * _RESET[2] + (1 << 12)  # more than any one sample needs


class RecordBuffer(Struct):
    size: int
    _bytes: Array = array(_FULL_BYTES + _SPARE_BYTES, np.uint8)

    def take(self) -> bytes:
        size, self.size = self.size, 0
        return self._bytes[:size].tobytes()

    @property
    @shared
    def is_full(self) -> bool:
        """It must be taken before the next sample."""
        return self.size > _FULL_BYTES

    @shared
    def add_imu(self, imu: ImuStruct) -> None:
        row = self._add(_IMU, imu.t_s)
        store(row.gyro_rad_s, 0, imu.gyro_rad_s)
        store(row.accel_mps2, 0, imu.accel_mps2)

    @shared
    def add_late(self, t_s: float) -> None:
        self._add(_LATE, t_s)

    @shared
    def add_range(self, sample: RangeStruct) -> None:
        self._add(_RANGE, sample.t_s).range_m = sample.range_m

    @shared
    def add_baro(self, sample: BaroStruct) -> None:
        self._add(_BARO, sample.t_s).altitude_m = sample.altitude_m

    @shared
    def add_outputs(self, sample: OutputsStruct) -> None:
        store(self._add(_OUTPUTS, sample.t_s).outputs, 0, sample.outputs)

    @shared
    def add_attitude(self, sample: AttitudeStruct) -> None:
        store(self._add(_ATTITUDE, sample.t_s).world_from_body, 0, sample.world_from_body)

    @shared
    def add_decision(
        self, estimate: EstimateStruct, phase: int, motor: int, thrusts_n: Array, reference_m: Array
    ) -> None:
        """One with no notices."""
        row = self._add(_DECISION, estimate.t_s)
        row.phase, row.failed_motor, row.height_m, row.notices_count = phase, motor, estimate.height_m, 0
        row.horizontal_valid, row.vertical_valid = estimate.horizontal_valid, estimate.vertical_valid
        store(row.position_m, 0, estimate.position_m)
        store(row.velocity_mps, 0, estimate.velocity_mps)
        store(row.world_from_body, 0, estimate.world_from_body)
        store(row.rate_rad_s, 0, estimate.rate_rad_s)
        store(row.thrusts_n, 0, thrusts_n)
        store(row.reference_m, 0, reference_m)

    @shared
    def add_evidence(self, t_s: float, motor: int, loss: float) -> None:
        row = self._add(_EVIDENCE, t_s)
        row.motor, row.loss = motor, loss

    @shared
    def add_audit(self, ledger: Ledger) -> None:
        for number in range(ledger.count):
            entry = ledger.entries[number]
            if entry.is_reset:
                self._add_reset(entry)
            else:
                self._add_innovation(entry)
        if ledger.reports_uncertainty:
            row = self._add(_UNCERTAINTY, ledger.now_s)
            row.height_m2, row.motion_count = ledger.height_m2, s.MOTION**2
            for i in range(s.MOTION):
                store(row.motion, i * s.MOTION, ledger.filter.covariance[i, : s.MOTION])
            store(row.wind_mps, 0, ledger.filter.state[s.WIND : s.GUST])

    @shared
    def _add_innovation(self, entry: Record) -> None:
        row = self._add(_INNOVATION, entry.t_s)
        row.source, row.fused = entry.source, entry.fused
        store(row.values, 0, entry.values)
        store(row.variances, 0, entry.variances)

    @shared
    def _add_reset(self, entry: Record) -> None:
        row = self._add(_RESET, entry.t_s)
        row.source, row.count, row.height_m = entry.source, entry.count, entry.height_m
        store(row.turn_rad, 0, entry.turn_rad)
        store(row.velocity_mps, 0, entry.velocity_mps)
        store(row.position_m, 0, entry.position_m)

    @shared
    def _add(self, form: tuple[np.dtype[Any], int, int], t_s: float) -> Record:
        layout, index, size = form
        if self.size + size > len(self._bytes):
            raise BufferError("the records have not been taken")
        row = self._bytes[self.size : self.size + size].view(layout)[0]
        row.index, row.length, row.t_s = index, size - _HEAD_BYTES, t_s
        self.size += size
        return row
