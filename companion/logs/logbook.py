"""The series of flight logs in the configured folder. One of nothing but waiting gives way to the next."""

from contextlib import ExitStack, suppress
from pathlib import Path

from companion.config import CompanionConfig
from companion.logs.flight_log import FlightLog, new_log_path
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.samples import BoardStatus
from spinhold.textfile import user_path


class Logbook:
    """Nothing here raises: what goes wrong is told by `take_problem`."""

    def __init__(self, config: CompanionConfig, maybe_flying: bool) -> None:
        self._config, self._lock = config, ExitStack()
        self._log: FlightLog | None = None
        self._path: Path | None = None
        self._refusal: str | None = None
        self._told: str | None = None
        self._flown = False
        self.begin()
        self._flown = maybe_flying

    def begin(self) -> None:
        self.close()
        if self._path and not self._flown:
            with suppress(OSError):
                self._path.unlink()
        self._log = self._path = self._refusal = None
        self._flown = False
        try:
            self._lock.enter_context(locked(user_path(self._config.log.folder)))
            self._path = new_log_path(self._config.log)
            self._log = FlightLog(self._path, self._config)
        except (OSError, InputError) as error:
            self._refusal, self._told = f"no log: {getattr(error, 'strerror', None) or error}", None

    def record(self, item: object) -> None:
        self._flown |= isinstance(item, BoardStatus) and item.armed
        if self._log:
            self._log.record(item)

    def note_lost(self, records: int) -> None:
        self._flown = True  # or it may have
        if self._log:
            self._log.note_lost(records)

    def take_problem(self) -> str:
        """A line for the operator, once for each change."""
        problem = self._log.problem if self._log else self._refusal
        told, self._told = self._told, problem
        return "" if problem == told else problem or "log is writing again"

    def close(self) -> None:
        if self._log:
            self._log.close()
        self._lock.close()
