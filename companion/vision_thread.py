"""Feeds a live camera to the odometry, beside the control loop."""

import logging
import threading
import time
from collections import deque
from dataclasses import replace

from companion.app import Companion
from companion.devices.camera import Camera
from companion.results import VisionResult
from companion.sight import IMU_MARGIN_S, Sight

_log = logging.getLogger("spinhold")
_IMU_WAITS = 10


class VisionThread(threading.Thread):
    def __init__(self, camera: Camera, companion: Companion, sight: Sight) -> None:
        super().__init__(name="vision", daemon=True)
        self.results: deque[VisionResult] = deque(maxlen=8)
        self._camera, self._board, self._sight = camera, companion.board, sight
        self._stopping = False
        self._problem: str | None = None

    def run(self) -> None:
        while not self._stopping:
            try:
                self._look()
            except Exception:
                _log.exception("the camera failed")
                time.sleep(1.0)

    def stop(self) -> None:
        self._stopping = True
        self.join(2.0)

    def _look(self) -> None:
        sample = self._camera.read(0.2)
        while sample and (newer := self._camera.read(0.0)):  # when behind, skip to the newest
            sample = newer
        if self._camera.problem != self._problem:
            self._problem = self._camera.problem
            self._sight.report("camera lost" if self._problem else "camera is back")
            if self._problem:
                _log.warning(self._problem)
        clock = self._board.clock
        if sample is None or not clock.synchronised:
            return
        sample = replace(sample, t_s=sample.t_s + clock.offset_s)
        for _ in range(_IMU_WAITS):
            if self._sight.imu_s >= sample.t_s + IMU_MARGIN_S:
                break
            time.sleep(0.002)
        started_s = time.monotonic()
        if result := self._sight.process(sample):
            self.results.append(result)
        self._sight.note_cost(time.monotonic() - started_s)
