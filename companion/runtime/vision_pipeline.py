"""Runs the visual odometry so that no error in it reaches the caller, and sheds load when it is slow."""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from companion.config import CompanionConfig
from companion.config.camera import MAX_BATCH_EVENTS
from companion.results import Estimate, Tracks, VisionResult
from companion.runtime import learned
from companion.vision.frame_clock import FrameClock
from companion.vision.odometry import VisualOdometry
from spinhold.aliases import moved_names
from spinhold.samples import CameraSample, EventBatch, Frame, ImuSample

_log = logging.getLogger("spinhold")
IMU_MARGIN_S = 0.002  # the odometry may place a frame this much later than its stamp
_SNAPSHOT_PERIOD_S = 1.0
_FRAME_PERIOD_S = 0.02
_SHED_ABOVE, _RELAX_BELOW, _SETTLE_SAMPLES = 0.6, 0.3, 25  # shares of the frame period
__getattr__ = moved_names(__name__)


class VisionPipeline:
    def __init__(self, config: CompanionConfig, record: Callable[[object], None]) -> None:
        self.has_seen = False
        self.imu_s = -math.inf
        self.shed_level = 0
        self._config, self._record = config, record
        self._fit = learned.load(config)[1]
        self._odometry = VisualOdometry(config, prior=self._fit)
        self._clock = FrameClock()
        self._inertial: deque[tuple[ImuSample, Estimate]] = deque(maxlen=250)
        self._fed_s = self._snapshot_s = -math.inf
        self._epoch_base = self._epoch = 0
        self._load, self._settling = 0.0, 0
        self._problem, self._failed = "", False

    def add_imu(self, imu: ImuSample, estimate: Estimate) -> None:
        self._inertial.append((imu, estimate))
        self.imu_s = imu.t_s

    def process(self, sample: CameraSample) -> VisionResult | None:
        """The sample's time is on the board's clock, and `imu_s` should have passed it."""
        self.has_seen = True
        if isinstance(sample, EventBatch):
            columns = sample.offset_us, sample.x, sample.y, sample.polarity
            sample = EventBatch(sample.t_s, *(column[-MAX_BATCH_EVENTS:] for column in columns))
        self._record(sample)
        try:
            if isinstance(sample, Frame) and self._config.camera.steady_rate:
                half_s = 0.5 * sample.exposure_s  # it is the exposure's end that keeps time
                sample = replace(sample, t_s=self._clock.time_of(sample.t_s + half_s) - half_s)
            self._feed_inertial()
            result = self._odometry.process(sample)
            if abs(sample.t_s - self._snapshot_s) >= _SNAPSHOT_PERIOD_S and (
                image := self._odometry.snapshot()
            ):
                self._snapshot_s = sample.t_s
                self._record(image)
                self._record(self._odometry.fit(sample.t_s))
        except Exception as error:
            if not self._failed:
                _log.exception("vision failed")
                self._problem, self._failed = f"vision error: {type(error).__name__}", True
            self._restart()
            return None
        if result:
            self._epoch = result.epoch = result.epoch + self._epoch_base
        return result

    def tracks(self) -> Tracks | None:
        return self._odometry.tracks()

    def note_cost(self, seconds: float) -> None:
        """Tell how long the last sample took, so that an overloaded processor gets fewer features."""
        self._load += 0.1 * (seconds / _FRAME_PERIOD_S - self._load)
        self._settling -= 1
        level = min(max(self.shed_level + (self._load > _SHED_ABOVE) - (self._load < _RELAX_BELOW), 0), 2)
        if level != self.shed_level and self._settling <= 0:
            self.shed_level, self._settling = level, _SETTLE_SAMPLES
            self._odometry.shed(level)

    def take_problem(self) -> str:
        problem, self._problem = self._problem, ""
        return problem

    def _feed_inertial(self) -> None:
        while self._inertial:
            imu, estimate = self._inertial.popleft()
            if imu.t_s < self._fed_s - 1.0:  # the board has rebooted
                self._restart()
            self._fed_s = imu.t_s
            self._odometry.add_imu(imu, estimate)

    def _restart(self) -> None:
        self._odometry, self._epoch_base = VisualOdometry(self._config, prior=self._fit), self._epoch + 1
        self._odometry.shed(self.shed_level)
