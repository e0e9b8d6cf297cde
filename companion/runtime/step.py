"""All that happens at the IMU's rate, as one compiled step: bytes in, a command and records out.

It returns to Python when it needs something done, and then goes on where it was. In flight it has a port, and
reads and writes the link by itself. Without one, Python brings each packet and takes each command.
"""

import math
from enum import IntEnum, auto

from companion.logs.record_buffer import RecordBuffer
from companion.runtime.chores import Chores
from companion.runtime.overload import Overload
from companion.tick.sequence import ANSWERED, FINISHED, PAUSES, Stage, Tick
from mavlink_bridge.link.encoder import Encoder
from mavlink_bridge.link.port import Port
from mavlink_bridge.px4.command import CommandStruct
from mavlink_bridge.px4.decode import IMU, OUTPUTS, RANGE
from mavlink_bridge.px4.intake import NOTHING, Intake
from spinhold.compiled import long_kernel
from spinhold.structs import Struct, shared
from spinhold.thrust_curve import output_of_thrust

# What `Step.run` returns, beside the tick's pauses and the intake's negative findings.
COMMAND, FIRST_COMMAND, FIRST_SAMPLE, NEWS, RECORDS = range(len(PAUSES), len(PAUSES) + 5)
_MODEL_PERIOD_S = 0.5


class _Part(IntEnum):
    """Of the work for one IMU sample."""

    ARRIVED = 0
    BAROMETER = auto()
    ADMIT = auto()
    BEGIN = auto()
    DECIDE = auto()
    SEND = auto()
    RECORD = auto()
    DONE = auto()


class Step(Struct):
    tick: Tick
    intake: Intake
    records: RecordBuffer
    overload: Overload
    chores: Chores
    port: Port | None
    encoder: Encoder  # it comes with the port
    now_s: float  # when the bytes in hand came
    command: CommandStruct  # the last
    samples: int  # that have been decided
    late: int  # of those, while the loop was behind
    skipped: int
    has_range: bool
    awaits_first_sample: bool
    is_in_the_core: bool  # so an error is for the tick to survive
    model_s: float  # when the vehicle's model was last recorded
    _part: int  # the last that has begun
    _is_fresh: bool
    _has_finished: bool  # the last run
    _is_alone: bool  # Python has had no part in this turn, and so has nothing waiting to be sent

    def __init__(self, tick: Tick, intake: Intake, overload: Overload) -> None:
        self.tick, self.intake, self.overload = tick, intake, overload
        self.records, self.command, self.chores = RecordBuffer(), CommandStruct(), Chores()
        self.model_s, self._part = -math.inf, _Part.DONE

    @long_kernel
    def run(self, data: bytes, now_s: float) -> int:
        """Call it again with no data, and its own `now_s`, until it returns `FINISHED`."""
        self.now_s, self._is_alone, self._has_finished = now_s, self._has_finished, False
        self.intake.framer.feed(data)
        may_wait = self._is_alone
        while True:
            need = self._work_on_sample(self.now_s)
            if need != FINISHED:
                return need
            if self.records.is_full:
                return RECORDS
            found = self.intake.next(self.now_s)
            if found >= 0:
                self._pass_on(found)
            elif found != NOTHING:
                return found
            elif may_wait and self._wait_for_bytes():
                may_wait = not self.chores.are_urgent
            else:
                self._has_finished = True
                return FINISHED

    def give_up_sample(self) -> None:
        """After an error that no part survived. The last command goes again, or PX4 would leave Offboard."""
        if self._part == _Part.DECIDE:
            self.tick.stage, self._is_fresh = Stage.DONE, False
            self.tick.control.is_unsent = self.intake.takeover.offboard.taken

    @shared
    def _wait_for_bytes(self) -> bool:
        """False if it is Python's turn instead."""
        port = self.port
        if port is None or port.has_trouble or self.chores.are_due(self.now_s):
            return False
        self.overload.note_cost(port.now_s() - port.woke_s)
        self.intake.framer.feed(port.receive(self.chores.longest_wait_ms))
        self.now_s = port.woke_s
        return True

    @shared
    def _pass_on(self, number: int) -> None:
        decoder, estimation = self.intake.decoder, self.tick.estimation
        self.is_in_the_core = True
        if number == IMU:
            self._part = _Part.ARRIVED.value
        elif number == OUTPUTS:
            self.records.add_outputs(decoder.motors)
            self.tick.detection.model.add_outputs(decoder.motors)
        elif number == RANGE:
            self.has_range = True
            self.records.add_range(decoder.range)
            estimation.add_range(decoder.range)
        else:
            self.records.add_attitude(decoder.attitude)
            estimation.add_autopilot_attitude(decoder.attitude)
        self.is_in_the_core = False

    @shared
    def _work_on_sample(self, now_s: float) -> int:
        if self._begins(_Part.BAROMETER) and self.intake.decoder.has_baro:
            self._pass_on_barometer()
        if self._begins(_Part.ADMIT) and self._admits() and self.awaits_first_sample:
            return FIRST_SAMPLE
        if self._begins(_Part.BEGIN):
            self._begin()
        while self._part <= _Part.DECIDE:
            pause = self._decide()
            if pause == FINISHED:
                break
            need = self._send(now_s) if pause == ANSWERED else pause
            if need != FINISHED:
                return need
        if self._begins(_Part.SEND) and self.tick.control.is_unsent:
            need = self._send(now_s)
            if need != FINISHED:
                return need
        if self._begins(_Part.RECORD) and not self._record():
            return NEWS
        self._part = _Part.DONE.value
        return FINISHED

    @shared
    def _begins(self, part: _Part) -> bool:
        if self._part >= part.value:
            return False
        self._part = part.value
        return True

    @shared
    def _pass_on_barometer(self) -> None:
        self.records.add_baro(self.intake.decoder.baro)
        self.is_in_the_core = True
        self.tick.estimation.add_baro(self.intake.decoder.baro)
        self.is_in_the_core = False

    @shared
    def _admits(self) -> bool:
        t_s, overload = self.intake.decoder.imu.t_s, self.overload
        can_skip = overload.skips_sample(t_s)
        self.chores.can_wait = overload.is_behind and self.intake.takeover.offboard.taken
        if not self.chores.can_wait:
            return True
        if can_skip and overload.is_swamped:
            self._part, self.skipped = _Part.DONE.value, self.skipped + 1
            return False
        self.records.add_late(t_s)
        self.tick.late_s, self.late = t_s, self.late + 1
        return True

    @shared
    def _begin(self) -> None:
        """A sample that is no newer than the last gets the last command again."""
        self.records.add_imu(self.intake.decoder.imu)
        self.chores.ticked_s = self.now_s
        self._is_fresh, self.samples = self.tick.begin(self.intake.decoder.imu), self.samples + 1
        self.tick.control.is_unsent = not self._is_fresh and self.tick.supervision.directive.is_engaged

    @shared
    def _decide(self) -> int:
        self._part, self.is_in_the_core = _Part.DECIDE.value, True
        pause = self.tick.run(Stage.DONE.value) if self._is_fresh else FINISHED
        self.is_in_the_core = False
        return pause

    @shared
    def _send(self, now_s: float) -> int:
        control, model, command = self.tick.control, self.tick.detection.model, self.command
        control.is_unsent = False
        if not self.intake.armed:  # the sample came in one read with the disarming
            return FINISHED
        command.imu.fill(self.intake.decoder.imu)
        command.outputs = output_of_thrust(control.thrusts_n / model.present.max_thrust_n, model.thrust_curve)
        command.expected_rad_s, command.delay_s = (
            control.expected_gyro_rad_s,
            self.tick.status.command_delay_s,
        )
        command.idle_motor = control.idle_motor
        command.wakes_soon = control.idle_motor != self.tick.supervision.directive.motor
        if not self.intake.takeover.encode(command, now_s):
            return FIRST_COMMAND
        port = self.port
        if port is None or not self._is_alone:  # packets must leave in the order of their signatures
            return COMMAND
        port.send(self.encoder.frame[: self.encoder.length])
        return FINISHED

    @shared
    def _record(self) -> bool:
        """False if there is more to record than this can, so that it is all left to Python."""
        tick, records = self.tick, self.records
        estimation, supervision, directive = tick.estimation, tick.supervision, tick.supervision.directive
        if self._is_fresh and (tick.journal.has_news or abs(tick.imu.t_s - self.model_s) >= _MODEL_PERIOD_S):
            return False
        reference_m, (motor, loss) = supervision.setpoint.position_m, tick.detection.detector.evidence
        records.add_decision(
            estimation.estimate, directive.phase.value, directive.motor, tick.control.thrusts_n, reference_m
        )
        if self._is_fresh and motor:
            records.add_evidence(tick.imu.t_s, motor, loss)
        if self._is_fresh:
            records.add_audit(estimation.navigator.ledger)
        return True
