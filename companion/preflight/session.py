"""A short, blocking conversation with the board, for the commands that are run on the bench."""

import time
from collections.abc import Callable, Iterable, Mapping

from companion.config import CompanionConfig
from companion.drivers.link import make_board
from mavlink_bridge.board import BoardSample
from mavlink_bridge.link.transport import Transport
from mavlink_bridge.px4.discovery import find_system_ids
from spinhold.errors import InputError

_CONNECT_S, _ANSWER_S = 4.0, 15.0


class Session:
    def __init__(self, config: CompanionConfig, guard: bool = False, url: str | None = None) -> None:
        """With `guard`, a board that was left changed by a takeover is restored, as `spinhold run` does.

        A `url` takes the place of the configured link, and may be too slow to fly on.
        """
        self.board = make_board(config, guard)
        self._config, self._guard = config, guard
        self._url = url or config.link.url
        self._transport = Transport(self._url, config.link.flow_control)

    def close(self) -> None:
        self._transport.close()

    def wait(
        self,
        done: Callable[[], object],
        timeout_s: float,
        hear: Callable[[BoardSample, float], None] = lambda *_: None,
    ) -> bool:
        """`hear` gets each sample with the time of its arrival."""
        deadline_s = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline_s:
            data = self._transport.read(0.01)
            now_s = time.monotonic()
            for sample in self.board.receive(data, now_s):
                hear(sample, now_s)
            if self.board.heard_s == now_s:
                self._transport.answer_last_sender()
            self.board.poll(now_s)
            self._transport.write(self.board.drain())
        return bool(done())

    def find_board(self) -> int:
        """Before `connect`: turn to the one PX4 on the link, whatever its system id, and give that."""
        found = find_system_ids(self._transport, _CONNECT_S)
        if len(found) > 1:
            raise InputError(f"{self._url}: has PX4s with system ids {found}; connect only one")
        if not found:
            raise InputError(f"{self._url}: no PX4 is heard. Check the port, the wiring and the baud rate.")
        link = self._config.link.model_copy(update={"system_id": found[0]})
        self.board = make_board(self._config.model_copy(update={"link": link}), self._guard)
        return found[0]

    def connect(self) -> None:
        board = self.board
        if not (
            self.wait(lambda: board.survey.firmware, _CONNECT_S)
            and self.wait(lambda: board.survey.complete, _ANSWER_S)
        ):
            raise InputError(f"{self._url}: {board.problems[0].text}. {board.problems[0].fix}")

    def read(self, names: Iterable[str]) -> dict[str, int | float]:
        """Those that the board has."""
        names, parameters = list(names), self.board.parameters
        parameters.read(names)
        if not self.wait(lambda: not parameters.reading, _ANSWER_S):
            raise InputError(f"{self._url}: the board stopped answering")
        return {name: parameters.values[name] for name in names if name in parameters.values}

    def write(self, values: Mapping[str, int | float]) -> None:
        parameters = self.board.parameters
        if self.board.status.armed:
            raise InputError(f"{self._url}: the vehicle is armed; disarm it first")
        for name, value in values.items():
            parameters.write(name, value, time.monotonic())
            if not self.wait(lambda: not parameters.unconfirmed, _CONNECT_S):
                raise InputError(f"{self._url}: the board did not confirm {name}")
