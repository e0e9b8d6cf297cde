"""`spinhold run`: the companion in real time, on a real link and camera."""

import gc
import logging
import logging.handlers
import math
import os
import queue
import signal
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from companion.app import Companion
from companion.config import CompanionConfig
from companion.devices.camera import open_camera
from companion.logs.flight_log import FlightLog, new_log_path
from companion.startup import prepare_process
from companion.vision_thread import VisionThread
from companion.watchdog import notify
from mavlink_bridge.transport import Transport
from spinhold.errors import InputError

_log = logging.getLogger("spinhold")
# How long a thread may keep the GIL from another: briefly while the control loop waits, long once it runs.
_WAITING_SLICE_S, _WORKING_SLICE_S = 2e-5, 6e-4
_RESTORE_S, _AFTER_FLIGHT_S, _IDLE_LOG_S = 5.0, 5.0, 120.0


def run(config: CompanionConfig) -> None:
    """Until SIGINT or SIGTERM. Neither takes effect while the companion flies the vehicle."""
    with ExitStack() as cleanup:
        _log_from_a_thread(cleanup)
        companion = Companion(config)
        transport = cleanup.enter_context(closing(Transport(config.link.url)))
        _log.info("warming up")
        prepare_process(config)
        vision = None
        if companion.sight:
            vision = VisionThread(
                cleanup.enter_context(closing(open_camera(config.camera))), companion, companion.sight
            )
            vision.start()
            cleanup.callback(vision.stop)
        logbook = cleanup.enter_context(closing(_Logbook(config, companion)))
        stop: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: stop.append(number))
        _favour_this_thread()
        notify("READY=1")
        _loop(companion, transport, vision, logbook, stop)


def _loop(
    companion: Companion,
    transport: Transport,
    vision: VisionThread | None,
    logbook: "_Logbook",
    stop: list[int],
) -> None:
    board, chores_s, spoke_s = companion.board, -math.inf, -math.inf
    flown_s = -math.inf
    while not stop or board.engaged or (board.restoring and time.monotonic() - flown_s < _RESTORE_S):
        data = transport.read(0.002 if board.entering(time.monotonic()) else 0.01)
        sys.setswitchinterval(_WORKING_SLICE_S)
        now_s = time.monotonic()
        companion.receive(data, now_s)
        if board.heard_s == now_s:
            transport.answer_last_sender()
        sys.setswitchinterval(_WAITING_SLICE_S)
        transport.write(board.drain())
        while vision and vision.results:
            companion.add_vision(vision.results.popleft())
        companion.poll(now_s)
        transport.write(board.drain())
        flown_s = now_s if board.engaged else flown_s
        if now_s - chores_s > 0.25:
            chores_s = now_s
            notify("WATCHDOG=1")
            logbook.poll(now_s)
            for said_s, text in companion.said:
                if said_s > spoke_s:
                    _log.info(text)
            spoke_s = now_s


class _Logbook:
    """One log for each flight. A log of nothing but waiting is deleted when the next begins."""

    def __init__(self, config: CompanionConfig, companion: Companion) -> None:
        self._config, self._companion = config, companion
        self._log: FlightLog | None = None
        self._path: Path | None = None
        self._problem: str | None = None
        self._begin(time.monotonic())

    def poll(self, now_s: float) -> None:
        board = self._companion.board
        if board.status.armed:
            self._flown, self._due_s = True, now_s + _AFTER_FLIGHT_S
        elif now_s > self._due_s or board.boots != self._boots:
            self.close()
            if self._path and not self._flown:
                with suppress(OSError):
                    self._path.unlink()
            self._begin(now_s)
            self._companion.renew()
            gc.collect()
        if self._log and self._log.problem != self._problem:
            self._problem = self._log.problem
            self._companion.say(self._problem or "log is writing again", now_s)

    def close(self) -> None:
        if self._log:
            self._log.close()

    def _begin(self, now_s: float) -> None:
        self._flown, self._due_s, self._boots = False, now_s + _IDLE_LOG_S, self._companion.board.boots
        self._log = self._path = None
        try:
            self._path = new_log_path(self._config.log)
            self._log = FlightLog(self._path, self._config)
        except (OSError, InputError) as error:
            self._companion.say(f"no log: {getattr(error, 'strerror', None) or error}", now_s)
        self._companion.record = self._log.record if self._log else lambda item: None


def _favour_this_thread() -> None:
    """The flight's objects are freed by their counts, so the collector waits until the vehicle is down."""
    gc.collect()
    gc.freeze()
    gc.disable()
    if sys.platform == "linux":
        with suppress(OSError):  # it takes LimitRTPRIO, which the shipped service has
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(10))


def _log_from_a_thread(cleanup: ExitStack) -> None:
    """A console or journal that stalls must not stall the control loop."""
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    listener = logging.handlers.QueueListener(lines, logging.StreamHandler())
    _log.addHandler(logging.handlers.QueueHandler(lines))
    _log.setLevel(logging.INFO)
    listener.start()
    cleanup.callback(listener.stop)
