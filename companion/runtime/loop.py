"""One turn of the control loop, the same in flight and in the simulator."""

from collections.abc import Callable

from companion.runtime.app import Companion


class ControlLoop:
    def __init__(
        self, companion: Companion, send: Callable[[], None], exchange: Callable[[float], None]
    ) -> None:
        """`send` drains the board. `exchange` passes the records on, with the host's other regular work."""
        self._companion, self._send, self._exchange = companion, send, exchange
        self._step, self._chores = companion.step, companion.step.chores
        companion.on_command = send

    def turn(self, data: bytes, now_s: float) -> None:
        """A step that has a port goes on reading from that, until there is something for Python to do."""
        companion, chores = self._companion, self._chores
        has_served, now_s = companion.receive(data, now_s), self._step.now_s
        if has_chores := chores.are_due(now_s):
            chores.done_s = now_s
            self._send()
            self._exchange(now_s)
        if has_served or has_chores or chores.are_urgent:
            chores.are_urgent = companion.board.entering(now_s)
            if has_chores or chores.are_urgent:
                companion.poll(now_s)
            self._send()
