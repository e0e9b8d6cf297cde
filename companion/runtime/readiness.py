"""The companion's own reasons not to be ready, and what the operator hears of readiness."""

import logging
import math
from collections.abc import Iterator

from companion.config import CompanionConfig
from companion.preflight.fitness import geometry_problems, outlook
from companion.preflight.plausibility import doubts, slips
from mavlink_bridge.board import Board
from mavlink_bridge.px4.obstacles import silence
from mavlink_bridge.px4.requirements import Problem

_log = logging.getLogger("spinhold")
_SETTLES_S, _REMINDER_S = 2.0, 30.0
_READY, _WATCHING = "Spinhold ready", "Spinhold watching: it will not take over"
_BROKEN = Problem("its own checks failed", "This is a bug: the console has its traceback.")


class Readiness:
    def __init__(self, config: CompanionConfig, board: Board) -> None:
        self.has_range = self.has_gps = self._has_seen = False
        self._config, self._board = config, board
        self._outlook = outlook(config)
        self._warnings: list[Problem] = []
        for slip in slips(config) + doubts(config.vehicle):
            self.warn(slip)
        self._geometry: tuple[int, list[Problem]] = (-1, [])
        self._line = self._announced = ""
        # Each warning is said once, so it waits until PX4 is there to pass it on.
        self._unheard = f"not ready: {silence(config.link.system_id).text}"
        self._line_s = self._announced_s = -math.inf
        self._warned_s: dict[str, float] = {}  # when each warning last held
        self._boots = self._announced_boots = 0

    def warn(self, problem: Problem) -> None:
        """Of something that lasts. The console also gets its fix."""
        self._warnings.append(problem)
        _log.warning("%s. %s", problem.text, problem.fix)

    def review(self, has_seen: bool) -> None:
        """Set the board's vetoes. Checks that fail have not passed."""
        try:
            self._has_seen, self._board.vetoes = has_seen, self._vetoes()
        except Exception:
            if _BROKEN not in self._board.vetoes:
                _log.exception("the readiness checks failed")
            self._board.vetoes = [_BROKEN]

    def lines(self, now_s: float) -> Iterator[tuple[str, bool]]:
        """What is due to be said, and whether each is urgent."""
        board = self._board
        if board.boots != self._boots:
            self._boots, self._announced = board.boots, ""
        if board.engaged or board.restoring:
            return
        obstacles = board.obstacles
        line = f"not ready: {obstacles[0].text}" if obstacles else self._ready_line()
        if line != self._line:
            self._line, self._line_s = line, now_s
        switched = not obstacles and _WATCHING in (line, self._announced)
        settled = line == _READY or switched or now_s - self._line_s > _SETTLES_S
        if settled and (line != self._announced or (obstacles and now_s - self._announced_s > _REMINDER_S)):
            if self._announced_boots != self._boots:  # any sooner, PX4 may not yet forward it
                self._announced_boots = self._boots
                yield "board rebooted", True
            self._announced, self._announced_s = line, now_s
            yield line, line not in (_READY, _WATCHING)
        texts = [f"warning: {warning.text}" for warning in board.warnings + self._warnings]
        if self._announced == _WATCHING == line:
            texts += [f"can't act: {problem.text}" for problem in board.problems]
        for text in texts if self._announced not in ("", self._unheard) else ():
            if now_s - self._warned_s.get(text, -math.inf) > _REMINDER_S:  # new, or back after a while
                yield text, True
            self._warned_s[text] = now_s

    def _ready_line(self) -> str:
        """With the gravest thing that it will not be able to do."""
        if not self._board.switch.acts:
            return _WATCHING
        limits = [self._outlook] if self._outlook else []
        if not (self._has_seen or self.has_gps):
            limits.append("will drift: no camera or GPS")
        elif self._config.camera.kind != "none" and not self._has_seen:
            limits.append("no images, so by GPS alone")
        if not self.has_range:
            limits.append("no range, lands by barometer")
        return f"{_READY}: {limits[0]}" if limits else _READY

    def _vetoes(self) -> list[Problem]:
        """Only what would send a command to the wrong motor.

        With anything else missing, trying beats a fall.
        """
        board = self._board
        revision, values = board.parameters.revision, board.parameters.values
        if board.survey.complete and revision != self._geometry[0] and not board.engaged:
            self._geometry = (
                revision,
                [] if board.survey.missing else geometry_problems(self._config.vehicle, values),
            )
        return list(self._geometry[1])
