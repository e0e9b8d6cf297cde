"""Hosts the companion inside the simulator's process, in lockstep."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from companion.config import CompanionConfig
from companion.logs import encoded
from companion.logs.flight_log import FlightLog
from companion.results import VisionResult
from companion.runtime.app import Companion
from companion.runtime.chores import CHORES_PERIOD_S
from companion.runtime.inertial_feed import InertialFeed
from companion.runtime.learned import Keeper
from companion.runtime.loop import ControlLoop
from companion.runtime.vision_pipeline import IMU_MARGIN_S, VisionPipeline
from mavlink_bridge.link.wire import mavlink, message_id
from sitl.hosts.record import Record as Record
from sitl.hosts.slow_computer import SlowComputer
from spinhold.samples import CameraSample

_VISION_COMPUTE_S = 0.02
_SETPOINT = mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET


class Onboard(Protocol):
    record: Record

    def run(self, arrivals: list[tuple[float, bytes]], until_s: float) -> list[tuple[float, bytes]]:
        """Take the packets that have arrived, and give those that leave, each with its time."""
        ...

    def show(self, delivered_s: float, sample: CameraSample) -> None: ...

    def close(self) -> None: ...


class LockstepCompanion:
    """With a `slowdown` it runs on a `SlowComputer`. Without one, its computations take no time."""

    def __init__(
        self,
        config: CompanionConfig,
        log_path: Path | None,
        slowdown: float = 0.0,
        tap: Callable[[object], None] | None = None,
    ) -> None:
        self.record = Record()
        self._log = FlightLog(log_path, config, lossless=True) if log_path else None
        self._tap, self._keeper = tap, Keeper(config)
        self._computer = SlowComputer(slowdown, config, self._write) if slowdown else None
        self.vision = VisionPipeline(config, self._note_vision) if config.camera.kind != "none" else None
        self.companion = Companion(config, self._note_control, self.vision, takes_bytes=True)
        self._loop = ControlLoop(self.companion, self._send, self._exchange)
        self.record.catch_up = self._flush
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._leaving: list[tuple[float, bytes]] = []
        self._sent: list[bytes] = []  # in the present turn
        self._images: deque[tuple[float, CameraSample]] = deque(maxlen=4)
        self._results: deque[tuple[float, VisionResult]] = deque()
        self._unseen: list[object] = []  # the control loop's records, until the end of the step
        self._feed = InertialFeed(self.vision)
        self._now_s = self._control_free_s = self._vision_free_s = 0.0
        self._charged_at_takeover_s: tuple[float, float] | None = None

    @property
    def sight(self) -> VisionPipeline | None:
        """As release 0.2 named it."""
        return self.vision

    def show(self, delivered_s: float, sample: CameraSample) -> None:
        """The camera stamps on the companion's clock, and TIMESYNC maps that to the board's, as in flight."""
        clock = self.companion.board.clock
        if clock.synchronised:
            self.record.clock_error_s = clock.offset_s + self.record.boot_s
            self._images.append((delivered_s, replace(sample, t_s=sample.t_s + clock.offset_s)))

    def run(self, arrivals: list[tuple[float, bytes]], until_s: float) -> list[tuple[float, bytes]]:
        companion, computer, waiting = self.companion, self._computer, self._waiting
        waiting += arrivals or ([] if waiting else [(until_s, b"")])
        # A busy computer takes the packets that have piled up one after another, with no sleep between them.
        while waiting and (not computer or self._control_free_s <= until_s):
            arrival_s, data = waiting.popleft()
            self._now_s = now_s = arrival_s if arrival_s > self._control_free_s else self._control_free_s
            if computer:
                computer.wake(data, asleep=arrival_s >= self._control_free_s)
            while self._results and self._results[0][0] <= now_s:
                companion.add_vision(self._results.popleft()[1])
            self._loop.turn(data, now_s)
            self._control_free_s = now_s
            if computer:
                self._control_free_s += computer.finish_turn()
                companion.overload.note_cost(self._control_free_s - now_s)
            while self._sent:
                if message_id(packet := self._sent.pop()) == _SETPOINT:
                    self.record.thrusts_of_packet[packet] = companion.thrusts_n
        if self.vision or self._tap:
            self._flush()
            self._show_records()
        if companion.board.backup:
            companion.board.backup.wait()
        if self._images:
            self._look(until_s)
        if computer and self.record.detected_s is not None:
            self._note_load(computer, until_s - self.record.detected_s)
        leaving, self._leaving = self._leaving, []
        return leaving

    def close(self) -> None:
        self._flush()
        if self._computer:
            self._computer.close()
        if self._log:
            self._log.close()

    def _flush(self) -> None:
        self.companion.flush(self._now_s)

    def _exchange(self, now_s: float) -> None:
        self.companion.flush(now_s)
        if self._computer:
            self._computer.exchange()

    def _send(self) -> None:
        if not (packets := self.companion.board.drain()) and not self._computer:
            return
        sent_s = self._now_s + (self._computer.send(packets) if self._computer else 0.0)
        for packet in packets:
            self._leaving.append((sent_s, packet))
            self._sent.append(packet)

    def _look(self, now_s: float) -> None:
        vision, computer = self.vision, self._computer
        if vision is None or self._vision_free_s > now_s:
            return
        while len(self._images) > 1 and self._images[1][1].t_s + IMU_MARGIN_S <= vision.imu_s:
            self._images.popleft()  # behind: skip to the newest that can be used
        delivered_s, sample = self._images[0]
        if sample.t_s + IMU_MARGIN_S > vision.imu_s:
            return
        self._images.popleft()
        if computer:
            computer.look(sample)
        result, ready_s = vision.process(sample), delivered_s + _VISION_COMPUTE_S
        if computer:
            cost_s, logging_s = computer.finish_look()
            vision.note_cost(cost_s)
            self._vision_free_s = now_s + cost_s + logging_s
            # On average the IMU's samples wait half a period on their way there, and the result on its way
            # back.
            ready_s = max(ready_s, self._vision_free_s + CHORES_PERIOD_S)
        if result:
            self._results.append((ready_s, result))

    def _note_load(self, computer: SlowComputer, flown_s: float) -> None:
        self._charged_at_takeover_s = self._charged_at_takeover_s or (computer.control_s, computer.sidecar_s)
        control_s, sidecar_s = self._charged_at_takeover_s
        if flown_s > 0.0:
            self.record.control_load = (computer.control_s - control_s) / flown_s
            self.record.sidecar_load = (computer.sidecar_s - sidecar_s) / flown_s if self.vision else None

    def _note_control(self, item: object) -> None:
        self.record.note(item, self._now_s)
        if self.vision or self._tap:
            self._unseen.append(item)
        (self._computer.records.append if self._computer else self._write)(item)

    def _show_records(self) -> None:
        """To the odometry and the tap."""
        unseen, self._unseen = self._unseen, []
        for kept in unseen:
            self._feed.add(kept)
            if self._tap:
                for item in encoded.decode(kept) if type(kept) is bytes else [kept]:
                    self._tap(item)

    def _note_vision(self, item: object) -> None:
        self.record.note(item, self._now_s)
        if self._tap:
            self._tap(item)
        self._write(item)

    def _write(self, item: object) -> None:
        self._keeper.note(item)
        if self._log:
            self._log.record(item)
