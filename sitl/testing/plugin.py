"""The pytest plugin: the `spinhold_fly` fixture, and scenario files collected as tests.

pytest loads it in every project that has Spinhold installed, so it imports the simulator only to fly.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from sitl.testing.collection import is_a_test
from spinhold.errors import InputError
from spinhold.threads import limit_library_threads

if TYPE_CHECKING:
    from sitl.summary import Summary


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("spinhold").addoption
    add("--spinhold-autopilot", action="append", choices=["builtin", "px4"], help="Give it twice for both.")
    add("--spinhold-seed", type=int, default=0, help="The first seed.")
    add("--spinhold-seeds", type=int, default=1, help="How many seeds each scenario file flies.")
    add(
        "--spinhold-out",
        type=Path,
        default=Path("out/tests"),
        help="Where failed flights keep their reports.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "scenario: a flight from a scenario file")
    config.addinivalue_line("markers", "px4: needs a PX4 SITL build")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    """A YAML file that has an `expect`, or that is named on the command line."""
    if file_path.suffix.lower() not in (".yaml", ".yml"):
        return None
    if parent.session.isinitpath(file_path) or is_a_test(file_path):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "spinhold_autopilot" in metafunc.fixturenames:
        metafunc.parametrize("spinhold_autopilot", _autopilots(metafunc.config))


@pytest.fixture
def spinhold_fly(request: pytest.FixtureRequest) -> Callable[..., "Summary"]:
    """Flies a scenario, and returns its summary. It fails the test if the flight misses its `expect`.

    Call it as `spinhold_fly("cruise", {"wind.speed_mps": 3}, seed=7, autopilot="px4")`; all is optional.
    """
    config, numbers = request.config, itertools.count(1)

    def fly(
        scenario: str | Path | None = None,
        overrides: dict[str, Any] | None = None,
        seed: int | None = None,
        autopilot: str | None = None,
    ) -> "Summary":
        __tracebackhide__ = True
        seed = config.getoption("spinhold_seed") if seed is None else seed
        case = str(scenario) if scenario else None, autopilot or _autopilots(config)[0], seed, overrides or {}
        return _fly(config, f"{request.node.nodeid}-{next(numbers)}", *case)

    return fly


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator["ScenarioItem"]:
        first = self.config.getoption("spinhold_seed")
        for autopilot in _autopilots(self.config):
            for seed in range(first, first + self.config.getoption("spinhold_seeds")):
                name = f"{self.path.stem}[{autopilot}-{seed}]"
                yield ScenarioItem.from_parent(self, name=name, autopilot=autopilot, seed=seed)


class ScenarioItem(pytest.Item):
    def __init__(self, *, autopilot: str, seed: int, **keys: Any) -> None:
        super().__init__(**keys)
        self._autopilot, self._seed = autopilot, seed
        for marker in ("scenario", "px4") if autopilot == "px4" else ("scenario",):
            self.add_marker(marker)

    def runtest(self) -> None:
        _fly(self.config, self.nodeid, str(self.path), self._autopilot, self._seed, {})

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


def _autopilots(config: pytest.Config) -> list[str]:
    return list(dict.fromkeys(config.getoption("spinhold_autopilot") or ["builtin"]))


def _fly(
    config: pytest.Config,
    name: str,
    scenario: str | None,
    autopilot: str,
    seed: int,
    overrides: dict[str, Any],
) -> "Summary":
    __tracebackhide__ = True
    limit_library_threads()
    from sitl.autopilots.px4_process import build_folder
    from sitl.testing.case import Case, run_case

    case = Case(scenario, autopilot, seed, overrides)
    out = (
        config.invocation_params.dir
        / config.getoption("spinhold_out")
        / re.sub(r"[^\w.]+", "-", name).strip("-.")[-200:]
    )
    try:
        if autopilot == "px4":
            build_folder()
    except InputError as error:
        pytest.skip(str(error))
    try:
        verdict = run_case(case, out)
        problem = verdict.explanation(case, out) if verdict.misses else ""
    except InputError as error:
        problem = str(error)
    if problem:
        pytest.fail(problem, pytrace=False)
    print(f"repeat it: {case.command}")  # shown if the test's own assertions fail
    return verdict.summary
