"""Flies scenario files against their `expect`, and writes the results for people and for CI."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from companion.config.files import read_any_yaml
from companion.config.kalibr import kalibr_cameras
from companion.config.lens_files import lens_keys
from sitl.autopilots.px4_process import build_folder
from sitl.campaigns.batch import Result, run_batch
from sitl.testing.case import Case, run_case
from sitl.testing.collection import is_like_expect
from spinhold.errors import InputError
from spinhold.folder_lock import locked
from spinhold.settings import find_file, merged
from spinhold.whole_files import whole_file

# Keys that only vehicles, cameras and campaigns have.
_OTHER_KEYS = {"mass_kg", "resolution", "flights", "scenario", "draws", "variants"}


@dataclass(frozen=True)
class Row:
    name: str
    case: Case
    result: Result

    @property
    def passed(self) -> bool:
        return not (self.result.get("misses") or "error" in self.result)

    @property
    def explanation(self) -> str:
        return str(
            self.result.get("explanation") or f"{self.result['error']}\nrepeat it: {self.case.command}"
        )


def find_scenarios(paths: Sequence[str]) -> dict[str, Path]:
    """By name. In a folder, the vehicle, camera, configuration and campaign files are passed over."""
    files: list[Path] = []
    for given in paths:
        if not Path(given).is_dir():
            files.append(find_file("scenarios", given))
            continue
        listed = sorted(path for path in Path(given).rglob("*") if path.suffix.lower() in (".yaml", ".yml"))
        visible = [
            path for path in listed if not any(part[0] == "." for part in path.relative_to(given).parts)
        ]
        contents = {path: read_any_yaml(path) for path in visible}
        configs = {
            (path.parent / str(data["config"])).resolve()
            for path, data in contents.items()
            if "config" in data
        }
        found = [
            path for path, data in contents.items() if _is_scenario(data) and path.resolve() not in configs
        ]
        if not found:
            raise InputError(f"{given}: no scenario files here")
        files += found
    named: dict[str, Path] = {}
    for path in dict.fromkeys(files):
        name = path.stem
        while name in named:
            name = f"{path.parent.name}-{name}"
        named[name] = path
    return named


def _is_scenario(data: Mapping[str, Any]) -> bool:
    """One with an `expect` is, whatever slips it has: to pass over it would pass for a success."""
    is_other = _OTHER_KEYS & data.keys() or kalibr_cameras(data) or lens_keys(data)
    return any(map(is_like_expect, merged({}, data))) or not is_other


def run_suite(
    paths: Sequence[str],
    autopilot: str,
    seeds: range,
    out: Path,
    overrides: Mapping[str, Any],
    workers: int | None,
) -> list[Row]:
    """Every file is read before anything flies."""
    cases = {
        (name, seed): Case(str(path), autopilot, seed, overrides)
        for name, path in find_scenarios(paths).items()
        for seed in seeds
    }
    in_real_time = [case.load().keys.companion_process for case in cases.values()]
    if autopilot == "px4":
        build_folder()
    jobs = {f"{name}-{seed}": (case, out / f"{name}-{seed}") for (name, seed), case in cases.items()}
    with locked(out), tempfile.TemporaryDirectory() as journal:  # a test is always flown anew
        results = run_batch(_fly, jobs, Path(journal), {}, 1 if any(in_real_time) else workers)
    return [Row(name, case, results[f"{name}-{seed}"]) for (name, seed), case in cases.items()]


def _fly(job: tuple[Case, Path]) -> Result:
    verdict = run_case(*job)
    return asdict(verdict) | {"explanation": verdict.explanation(*job)}


def table(rows: Sequence[Row]) -> list[str]:
    cells = [["scenario", "seed", "outcome", "touchdown", "result"]]
    for row in rows:
        summary = row.result.get("summary", {})
        speed = (
            f"{speed_mps:.2f} m/s" if (speed_mps := summary.get("touchdown_speed_mps")) is not None else "-"
        )
        cells.append(
            [
                row.name,
                str(row.case.seed),
                summary.get("outcome", "error"),
                speed,
                "pass" if row.passed else "FAIL",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]


def write_junit(rows: Sequence[Row], path: Path) -> None:
    cases = []
    for row in rows:
        name, seconds = _plain(f"{row.name}[seed {row.case.seed}]"), f"{row.result.get('seconds', 0.0):.2f}"
        cases.append(ElementTree.Element("testcase", classname=row.case.autopilot, name=name, time=seconds))
        if not row.passed:
            _add_cause(cases[-1], "error" if "error" in row.result else "failure", row.explanation)
    _write_cases(cases, path)


def write_refusal(cause: str, path: Path) -> None:
    """A JUnit file for bad input. Without one, CI would show no tests, or those of an earlier run."""
    case = ElementTree.Element("testcase", classname="spinhold", name="reading the scenarios", time="0")
    _add_cause(case, "error", cause)
    _write_cases([case], path)


def _add_cause(case: ElementTree.Element, kind: str, text: str) -> None:
    ElementTree.SubElement(case, kind, message=_plain(text).partition("\n")[0]).text = _plain(text)


def _write_cases(cases: list[ElementTree.Element], path: Path) -> None:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="spinhold", tests=str(len(cases)))
    suite.extend(cases)
    for kind in ("failure", "error"):
        suite.set(f"{kind}s", str(len(suite.findall(f"*/{kind}"))))
    with whole_file(path) as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _plain(text: str) -> str:
    """XML cannot hold control characters."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", text)
