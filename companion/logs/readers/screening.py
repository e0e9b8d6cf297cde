"""Stops the samples that no estimator should see, and tells what was wrong with the clock."""

import math
from collections.abc import Iterable, Iterator

from companion.logs.recording import Item, Recording
from companion.results import Decision
from spinhold.samples import (
    AutopilotAttitude,
    BaroSample,
    EventBatch,
    Frame,
    GpsSample,
    ImuSample,
    MotorOutputs,
    RangeSample,
)

RESTART_S = 1.0  # a clock that steps back by more than this has restarted
_GAP_S = 0.1
_MAX_TIME_S = 4e9
_MAX_RATE_RAD_S, _MAX_ACCEL_MPS2, _MAX_HEIGHT_M, _MAX_SPEED_MPS = 200.0, 2000.0, 1e5, 1e3


def screened(items: Iterable[Item], recording: Recording) -> Iterator[Item]:
    """IMU times then rise, except at a restart. Our own log's stay as the core got them in flight."""
    clock, camera_s = _ImuClock(recording), {Frame: -math.inf, EventBatch: -math.inf}
    for item in items:
        if isinstance(item, Decision):
            yield item
        elif not (abs(item.t_s) < _MAX_TIME_S and _is_plausible(item)):
            place = f"{item.t_s:.3f} s" if abs(item.t_s) < _MAX_TIME_S else ""
            recording.problems.add(f"NaN or impossible {type(item).__name__} skipped", place)
        elif isinstance(item, ImuSample):
            yield from clock.admit(item)
        elif isinstance(item, Frame | EventBatch) and recording.config is None:
            step_s = item.t_s - camera_s[type(item)]
            if -RESTART_S < step_s < 0 or (step_s == 0 and isinstance(item, Frame)):
                recording.problems.add("repeated or backward camera timestamp skipped", f"{item.t_s:.3f} s")
            else:
                camera_s[type(item)] = item.t_s
                yield item
        else:
            yield item
    yield from clock.finish()


def _is_plausible(item: Item) -> bool:
    """Every comparison is false for NaN."""
    match item:
        case ImuSample():
            rate, accel = math.hypot(*item.gyro_rad_s.tolist()), math.hypot(*item.accel_mps2.tolist())
            return rate < _MAX_RATE_RAD_S and accel < _MAX_ACCEL_MPS2
        case AutopilotAttitude():
            return abs(math.hypot(*item.world_from_body.tolist()) - 1.0) < 0.01
        case MotorOutputs():
            return all(0.0 <= output <= 1.0 for output in item.outputs.tolist())
        case BaroSample():
            return abs(item.altitude_m) < _MAX_HEIGHT_M
        case RangeSample():
            return math.isnan(item.range_m) or 0.0 <= item.range_m < _MAX_HEIGHT_M
        case GpsSample():
            on_earth = abs(item.latitude_deg) <= 90 and abs(item.longitude_deg) <= 180
            speed_mps = math.hypot(item.north_mps, item.east_mps)
            return on_earth and speed_mps < _MAX_SPEED_MPS and 0 <= item.accuracy_m < 1e7
    return True


class _ImuClock:
    """A jump in time is believed once the next sample follows it: one bad stamp then costs one sample."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._last_s: float | None = None
        self._suspect: ImuSample | None = None

    def admit(self, imu: ImuSample) -> Iterator[ImuSample]:
        is_as_flown = self._recording.config is not None
        if suspect := self._suspect:
            self._suspect = None
            if 0 <= imu.t_s - suspect.t_s <= RESTART_S:
                yield self._passed(suspect)
            else:
                self._recording.problems.add("IMU sample with a stray timestamp skipped", self._place())
        step_s = -math.inf if self._last_s is None else imu.t_s - self._last_s
        if is_as_flown or 0 < step_s <= _GAP_S:
            yield self._passed(imu)
        elif -RESTART_S <= step_s <= 0:
            self._recording.problems.add("repeated or backward IMU timestamp skipped", self._place())
        else:
            self._suspect = imu

    def finish(self) -> Iterator[ImuSample]:
        if self._suspect and (self._last_s is None or 0 < self._suspect.t_s - self._last_s <= RESTART_S):
            yield self._passed(self._suspect)
        elif self._suspect:
            self._recording.problems.add("IMU sample with a stray timestamp skipped", self._place())

    def _passed(self, imu: ImuSample) -> ImuSample:
        step_s = 0.0 if self._last_s is None else imu.t_s - self._last_s
        if step_s > _GAP_S:
            self._recording.problems.add(f"gap of over {_GAP_S} s in the IMU samples", self._place())
        elif step_s < -RESTART_S:
            self._recording.problems.add("the clock went back, and the estimators restart", self._place())
        self._last_s = imu.t_s
        return imu

    def _place(self) -> str:
        return "at the start" if self._last_s is None else f"after {self._last_s:.3f} s"
