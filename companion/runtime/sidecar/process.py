"""The sidecar's process: it logs the control loop's records, and answers the camera's images with poses."""

import logging
import math
import socket
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import replace

from companion.config import CompanionConfig
from companion.drivers.camera import Camera
from companion.logs.logbook import Logbook
from companion.results import Decision
from companion.runtime.inertial_feed import InertialFeed
from companion.runtime.learned import Keeper
from companion.runtime.realtime import settle_memory
from companion.runtime.sidecar.channel import Alive, Channel, Lost, NewLog, Notice, Started, Timing
from companion.runtime.startup import prepare_vision
from companion.runtime.vision_pipeline import IMU_MARGIN_S, VisionPipeline
from spinhold.errors import InputError
from spinhold.samples import ImuSample

_log = logging.getLogger("spinhold")
_IDLE_S, _IMU_WAIT_S, _ALIVE_PERIOD_S = 0.1, 0.04, 0.25


class _Worker:
    def __init__(
        self, config: CompanionConfig, channel: Channel, camera: Camera | None, log: Logbook
    ) -> None:
        self._channel, self._camera, self._log = channel, camera, log
        self._keeper = Keeper(config)
        self._vision = VisionPipeline(config, self._record) if camera else None
        self._feed = InertialFeed(self._vision)
        self._offset_s = math.nan
        self._camera_problem: str | None = None

    def run(self) -> None:
        """Until the control loop has gone. It sleeps on the camera, and reads the records in batches."""
        alive_s = -math.inf
        while self._channel.is_open:
            try:
                if self._camera and self._vision:
                    self._look(self._camera, self._vision)
                else:
                    time.sleep(_IDLE_S)
                    self._read_records()
            except Exception:
                _log.exception("the sidecar failed")
                time.sleep(1.0)
                self._read_records()
            for text in (self._log.take_problem(), self._vision and self._vision.take_problem()):
                if text:
                    self._channel.put(Notice(text))
            if time.monotonic() - alive_s > _ALIVE_PERIOD_S:
                alive_s = time.monotonic()
                self._channel.put(Alive(bool(self._vision and self._vision.has_seen)))
            self._channel.flush()

    def accept(self, items: list[object]) -> None:
        for item in items:
            match item:
                case bytes() | ImuSample() | Decision():
                    self._log.record(item)
                    self._feed.add(item)
                case Timing():
                    self._offset_s = item.board_less_host_s
                case NewLog():
                    self._log.begin()
                case Lost():
                    self._log.note_lost(item.records)
                case _:
                    self._record(item)

    def _record(self, item: object) -> None:
        self._log.record(item)
        self._keeper.note(item)

    def _read_records(self, timeout_s: float = 0.0) -> None:
        self.accept(self._channel.take(timeout_s))

    def _look(self, camera: Camera, vision: VisionPipeline) -> None:
        sample = camera.read(_IDLE_S)
        while sample and (newer := camera.read(0.0)):  # when behind, skip to the newest
            sample = newer
        self._read_records()
        if camera.problem != self._camera_problem:
            self._camera_problem = camera.problem
            self._channel.put(Notice("camera lost" if camera.problem else "camera is back"))
            if camera.problem:
                _log.warning(camera.problem)
        if sample is None or math.isnan(self._offset_s):
            return
        sample, deadline_s = replace(sample, t_s=sample.t_s + self._offset_s), time.monotonic() + _IMU_WAIT_S
        while vision.imu_s < sample.t_s + IMU_MARGIN_S and self._channel.is_open:
            if (left_s := deadline_s - time.monotonic()) <= 0.0:
                break
            self._read_records(left_s)
        started_s = time.monotonic()
        if result := vision.process(sample):
            self._channel.put(result)
        vision.note_cost(time.monotonic() - started_s)


def _main(channel: Channel) -> None:
    items: list[object] = []
    while channel.is_open and not items:
        items = channel.take(None)
    if not items or not isinstance(items[0], tuple):
        return
    config, again = items[0]
    with ExitStack() as cleanup:
        try:
            prepare_vision(config)
            camera = None
            if config.camera.kind != "none":  # in flight, a camera that is away may yet come back
                camera = cleanup.enter_context(closing(Camera(config.camera, must_open=not again)))
        except InputError as error:
            channel.put(Started(str(error)))
            channel.flush()
            return
        worker = _Worker(config, channel, camera, cleanup.enter_context(closing(Logbook(config, again))))
        settle_memory()
        channel.put(Started())
        worker.accept(items[1:])
        worker.run()


if __name__ == "__main__":
    _main(Channel(socket.socket(fileno=int(sys.argv[1]))))
