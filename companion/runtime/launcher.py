"""`spinhold run`: the companion in real time, on a real link and camera."""

import gc
import logging
import logging.handlers
import math
import queue
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from companion.config import CompanionConfig
from companion.runtime.app import Companion
from companion.runtime.chores import CHORES_PERIOD_S as CHORES_PERIOD_S  # release 0.2 had it here
from companion.runtime.loop import ControlLoop
from companion.runtime.realtime import PRIORITY, AwakeCores, set_priority, stop_collector
from companion.runtime.sidecar.handle import Sidecar
from companion.runtime.startup import prepare_control
from companion.runtime.watchdog import notify
from mavlink_bridge.link.transport import Transport
from mavlink_bridge.px4.requirements import Problem

_log = logging.getLogger("spinhold")
_RESTORE_S, _AFTER_FLIGHT_S, _IDLE_LOG_S = 5.0, 5.0, 120.0
_HOUSEKEEPING_S = 0.25
_NO_PRIORITY = Problem(
    "no real-time priority", "Other programs can delay its commands. Run it as the service in configs/tx2."
)


def run(config: CompanionConfig) -> None:
    """Until SIGINT or SIGTERM. Neither takes effect while the companion flies the vehicle."""
    with ExitStack() as cleanup:
        _log_from_a_thread(cleanup)
        transport = cleanup.enter_context(closing(Transport(config.link.url, config.link.flow_control)))
        _log.info("warming up")
        prepare_control(config)
        sidecar = cleanup.enter_context(closing(Sidecar(config)))
        companion = Companion(config, sidecar.record, sidecar, takes_bytes=True)
        stop: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: stop.append(number))
        stop_collector()
        if not set_priority(PRIORITY):
            companion.warn(_NO_PRIORITY)
        notify("READY=1")
        housekeeping = _Housekeeping(companion, sidecar, cleanup.enter_context(closing(AwakeCores())))
        _loop(companion, transport, sidecar, housekeeping, stop)


def _loop(
    companion: Companion,
    transport: Transport,
    sidecar: Sidecar,
    housekeeping: "_Housekeeping",
    stop: list[int],
) -> None:
    board, step, port, flown_s = companion.board, companion.step, transport.port, -math.inf

    def send() -> None:
        if board.heard_s == step.now_s:
            transport.answer_last_sender()
        transport.write(board.drain())

    def exchange(now_s: float) -> None:
        companion.flush(now_s)
        for result in sidecar.exchange(board.clock, now_s):
            companion.add_vision(result)

    def do_chores(now_s: float) -> None:
        nonlocal flown_s
        flown_s = now_s if board.engaged else flown_s
        _survive(board.status.armed, exchange, now_s)
        _survive(board.status.armed, housekeeping.poll, now_s)

    loop = ControlLoop(companion, send, do_chores)
    companion.use(port)
    while not stop or board.engaged or (board.restoring and step.now_s - flown_s < _RESTORE_S):
        data = transport.read(1e-3 * step.chores.longest_wait_ms) if port.has_trouble else b""
        loop.turn(data, time.monotonic())
    companion.flush(step.now_s)


def _survive(armed: bool, work: Callable[[float], None], now_s: float) -> None:
    """On the ground an error ends the process, and systemd starts a sound one."""
    try:
        work(now_s)
    except Exception:
        if not armed:
            raise
        _log.exception("the control loop goes on after an error")


class _Housekeeping:
    """The watchdog, the console, the cores' sleep, and one log for each flight."""

    def __init__(self, companion: Companion, sidecar: Sidecar, cores: AwakeCores) -> None:
        self._companion, self._sidecar, self._cores = companion, sidecar, cores
        self._done_s = -math.inf
        self._log_due_s, self._starts = time.monotonic() + _IDLE_LOG_S, (0, sidecar.starts)

    def poll(self, now_s: float) -> None:
        if now_s - self._done_s < _HOUSEKEEPING_S:
            return
        notify("WATCHDOG=1")
        for said_s, text in self._companion.said:
            if said_s > self._done_s:
                _log.info(text)
        self._done_s, board = now_s, self._companion.board
        starts = board.boots, self._sidecar.starts  # after either, the log no longer replays from its start
        self._cores.keep(board.status.armed)
        if board.status.armed:
            self._log_due_s = now_s + _AFTER_FLIGHT_S
        elif now_s > self._log_due_s or starts != self._starts:
            self._log_due_s, self._starts = now_s + _IDLE_LOG_S, starts
            self._companion.flush(now_s)
            self._sidecar.begin_log()
            self._companion.renew()
            gc.collect()


def _log_from_a_thread(cleanup: ExitStack) -> None:
    """A console or journal that stalls must not stall the control loop."""
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    listener = logging.handlers.QueueListener(lines, logging.StreamHandler())
    _log.addHandler(logging.handlers.QueueHandler(lines))
    _log.setLevel(logging.INFO)
    listener.start()
    cleanup.callback(listener.stop)
