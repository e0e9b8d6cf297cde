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
    """By name. In a folder, the vehicle, camera and campaign files are passed over."""
    files: list[Path] = []
    for given in paths:
        if not Path(given).is_dir():
            files.append(find_file("scenarios", given))
            continue
        listed = sorted(path for path in Path(given).rglob("*") if path.suffix.lower() in (".yaml", ".yml"))
        visible = [
            path for path in listed if not any(part[0] == "." for part in path.relative_to(given).parts)
        ]
        if not (found := [path for path in visible if _is_scenario(read_any_yaml(path))]):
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
    return "expect" in merged({}, data) or not (
        _OTHER_KEYS & data.keys() or kalibr_cameras(data) or lens_keys(data)
    )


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
    errors = sum("error" in row.result for row in rows)
    counts = {"tests": len(rows), "failures": sum(not row.passed for row in rows) - errors, "errors": errors}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name="spinhold"
    )
    for row in rows:
        name, seconds = _plain(f"{row.name}[seed {row.case.seed}]"), f"{row.result.get('seconds', 0.0):.2f}"
        element = ElementTree.SubElement(
            suite, "testcase", classname=row.case.autopilot, name=name, time=seconds
        )
        if not row.passed:
            kind, text = "error" if "error" in row.result else "failure", _plain(row.explanation)
            ElementTree.SubElement(element, kind, message=text.splitlines()[0]).text = text
    with whole_file(path) as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _plain(text: str) -> str:
    """XML cannot hold control characters."""
    return re.sub(r"[\x00-\x08\x0b-\x1f]", "?", text)
