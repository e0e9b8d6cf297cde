"""One batch of jobs behind the page, and what tells whether its stored rows still hold."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from results.store import Store
from sitl.campaigns.batch import Work

ROOT = Path(__file__).parents[1]
_FLOWN = "spinhold", "mavlink_bridge", "companion", "sitl", "configs/cameras", "configs/vehicles"
_TOOLS = (  # no flight runs these, so an experiment that does must name them
    *("companion/cli", "companion/retired", "companion/setup", "sitl/assessment", "sitl/bench"),
    *("sitl/bound", "sitl/cli", "sitl/hosts/attach.py", "sitl/live", "sitl/testing"),
)
_SOURCES = {".py", ".yaml", ".txt"}


@dataclass(frozen=True)
class Experiment:
    name: str
    how: str  # for the page. It names all that sets the jobs, but for their number.
    work: Work  # gives one row, or an `error`
    jobs: Callable[[Store], Mapping[str, Any]]  # they may follow from the rows of an earlier experiment
    reads: tuple[str, ...] = ()  # files and folders, beyond the code of every flight
    is_timed: bool = False  # its jobs run one at a time
    follows: bool = False  # another's rows, so that a share of it would be of no use

    @property
    def recipe(self) -> str:
        return _digest(_files(self.reads), self.how)


@functools.cache
def flown_code() -> str:
    """A digest of the companion, the simulator, and the shipped vehicles and cameras."""
    tools = set(_files(_TOOLS))
    return _digest(path for path in _files(_FLOWN) if path not in tools)


def _files(places: Iterable[str]) -> list[Path]:
    found = (path for place in places for path in (ROOT / place, *sorted((ROOT / place).rglob("*"))))
    return [path for path in found if path.suffix in _SOURCES]


def _digest(paths: Iterable[Path], text: str = "") -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths) + text.encode()).hexdigest()[:12]
