"""What the companion would have done in flights that are already logged, judged by the core that flies."""

import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from pathlib import Path

from companion.analysis.playback import MAX_OUTPUT_STEP_S
from companion.config import CompanionConfig, ProtectionConfig
from companion.core import Core
from companion.events import Event, Kind
from companion.logs.readers import read_recording
from companion.logs.readers.screening import RESTART_S
from companion.logs.recording import Item, Recording
from companion.preflight.fitness import geometry_problems
from companion.results import CoreInput
from mavlink_bridge.px4.mixer import ROTOR_NAMES
from spinhold.errors import InputError
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    BoardStatus,
    ImuSample,
    MotorOutputs,
    OperatorOrder,
    Permission,
)

_SAME_EPISODE_S = 5.0  # one upset can be judged a failure again and again
_LEAST_JUDGED = 0.5  # of the time that it was high enough
_TRACE_S, _LONGEST_STEP_S = 0.25, 0.1
_NEARLY = 0.99
_LEAST_LIFT, _LOST_END_S = (
    0.3,
    0.5,
)  # of the weight, on average; of other data, after the last that was judged


@dataclass(frozen=True)
class Takeover:
    at_s: float
    motor: int


@dataclass
class Screened:
    file: str
    judged_s: float = 0.0
    takeovers: list[Takeover] = field(default_factory=list)
    closest: float | None = None  # 1 is a takeover
    skipped: str | None = None
    aloft_s: float = 0.0
    problems: list[str] = field(default_factory=list)
    trace: list[tuple[float, float]] = field(
        default_factory=list
    )  # time, and the closest since; NaN unjudged


def screen_logs(logs: Sequence[Path], config: CompanionConfig, workers: int | None) -> Iterator[Screened]:
    """In order. The first is judged here, so that the others' processes inherit its compiled kernels."""
    yield screen_log(logs[0], config)
    count = min(workers or len(os.sched_getaffinity(0)), len(logs) - 1)
    if count <= 1:
        yield from (screen_log(log, config) for log in logs[1:])
        return
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork")) as pool:
        for log, future in [(log, pool.submit(screen_log, log, config)) for log in logs[1:]]:
            try:
                yield future.result()
            except BrokenProcessPool:
                yield Screened(str(log), skipped="a worker process died; try --workers 1")


def screen_log(path: Path, config: CompanionConfig) -> Screened:
    recording, run = (
        Recording(path, wants_status=True),
        _Run(config.model_copy(update={"protection": ProtectionConfig(mode="watch")})),
    )
    try:
        for item in read_recording(recording):
            run.add(item)
        reason = _other_vehicle(recording, config) or run.obstacle()
    except InputError as error:
        reason = str(error).removeprefix(f"{path}: ")
    except Exception as error:  # one log must not cost the others' results
        reason = " ".join(f"error: {type(error).__name__}: {error}".split())[:200]
    problems = recording.problems.lines()
    if reason:
        return Screened(str(path), skipped=reason, aloft_s=run.result.aloft_s, problems=problems)
    return replace(run.result, file=str(path), problems=problems)


def _other_vehicle(recording: Recording, config: CompanionConfig) -> str:
    values = recording.parameters
    if values.get("CA_ROTOR_COUNT", 4) != 4:
        return f"it is of a vehicle with {values['CA_ROTOR_COUNT']:g} rotors"
    if all(name in values for name in ROTOR_NAMES) and geometry_problems(config.vehicle, values):
        return "its motors' corners or directions are not those of the configured vehicle"
    return ""


class _Run:
    """One log through a core that only watches."""

    def __init__(self, config: CompanionConfig) -> None:
        self.result = Screened("")
        self._config, self._core = config, Core(config)
        self._imu_s = self._outputs_s = self._named_s = -math.inf
        self._status: BoardStatus | None = None
        self._high_s = self._lifted_s = 0.0  # the second weighs each moment by the rotors' lift
        self._last_s = self._judged_s = -math.inf  # of any sample, and of the last that was judged
        self._has_quick_outputs = self._in_drill = False

    def add(self, item: Item) -> None:
        if isinstance(item, ImuSample | MotorOutputs | BaroSample | AutopilotAttitude):
            self._last_s = item.t_s
        match item:
            case ImuSample():
                self._step(item)
            case MotorOutputs():
                is_quick, self._outputs_s = item.t_s - self._outputs_s < MAX_OUTPUT_STEP_S, item.t_s
                self._has_quick_outputs |= is_quick
                if is_quick:  # a slower one hides what the autopilot did before it
                    self._core.accept(item)
            case BoardStatus():
                self._status, self._in_drill = item, self._in_drill and item.armed
                self._accept_status()
            case Event(kind=Kind.DRILL | Kind.HANDED_BACK):
                self._in_drill = item.kind is Kind.DRILL
                self._accept_status()
            case Permission() | OperatorOrder():
                pass
            case _ if isinstance(item, CoreInput):
                self._core.accept(item)

    def obstacle(self) -> str:
        """Why the log says nothing about the vehicle, if it does not."""
        result = self.result
        if self._core.errors:
            return f"error: the core survived {self._core.errors[0]!r:.120}"
        if result.takeovers:
            return ""
        if self._imu_s == -math.inf:
            return "it has no IMU samples"
        if self._outputs_s == -math.inf:
            return "it has no motor outputs"
        if not self._has_quick_outputs:
            return "its motor outputs are logged at under 35 Hz; add High rate to SDLOG_PROFILE"
        if not result.aloft_s:
            return "the vehicle was never aloft"
        if not self._high_s:
            return "the vehicle stayed too low for a failure to be detected"
        if self._lifted_s < _LEAST_LIFT * self._high_s:
            return "its motor outputs could not have held the configured vehicle up"
        if self._core.is_flying and self._last_s - self._judged_s > _LOST_END_S:
            return f"its IMU samples or motor outputs end in the air, at {self._judged_s:.1f} s"
        if result.judged_s < _LEAST_JUDGED * self._high_s:
            return f"its gaps leave only {result.judged_s:.0f} s of {self._high_s:.0f} s to judge"
        return ""

    def _accept_status(self) -> None:
        """A drill's spin is no failure, so the core is told that nothing flies meanwhile."""
        if self._status:
            self._core.accept(replace(self._status, killed=self._status.killed or self._in_drill))

    def _step(self, imu: ImuSample) -> None:
        if imu.t_s < self._imu_s - RESTART_S:
            self._core, self._named_s = Core(self._config), -math.inf
            self._accept_status()
        core, result, t_s = self._core, self.result, imu.t_s
        step_s, self._imu_s = max(t_s - self._imu_s, 0.0) if math.isfinite(self._imu_s) else 0.0, t_s
        decision = core.step(imu)
        nearness = 1.0 if decision.failed_motor else min(core.nearness, _NEARLY)  # NaN stays
        said_aloft = self._status and self._status.airborne and not (self._status.killed or self._in_drill)
        if said_aloft or core.is_flying:
            result.aloft_s += step_s
        if core.is_flying:
            self._high_s, self._lifted_s = self._high_s + step_s, self._lifted_s + core.model.lift * step_s
        if not math.isnan(nearness):
            result.judged_s += step_s if step_s < _LONGEST_STEP_S and core.is_flying else 0.0
            result.closest, self._judged_s = max(result.closest or 0.0, nearness), t_s
        self._trace(t_s, nearness)
        for event in decision.events:
            if event.kind is Kind.WOULD_TAKE_OVER and t_s - self._named_s > _SAME_EPISODE_S:
                result.takeovers.append(Takeover(t_s, event.motor))
        if decision.failed_motor:
            self._named_s = t_s

    def _trace(self, t_s: float, nearness: float) -> None:
        trace = self.result.trace
        if not trace or abs(t_s - trace[-1][0]) >= _TRACE_S:
            trace.append((t_s, nearness))
        elif nearness > trace[-1][1] or math.isnan(trace[-1][1]):
            trace[-1] = trace[-1][0], nearness
