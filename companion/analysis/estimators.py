"""Drives the core, and the visual odometry where asked, from recorded items."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from companion.analysis.playback import Playback
from companion.analysis.track_survey import TrackSurvey
from companion.core import Core
from companion.events import Event
from companion.logs.readers.screening import RESTART_S
from companion.logs.recording import Item
from companion.model.vehicle_model import ModelPrior, ModelState
from companion.results import (
    CameraFit,
    Decision,
    Evidence,
    Innovation,
    Reset,
    TrackedImage,
    Uncertainty,
    VisionResult,
)
from spinhold.samples import CameraSample, EventBatch, Frame, ImuSample, MotorOutputs

_MAX_WAITING = 50  # camera samples that are ahead of the IMU


class Estimators:
    def __init__(self, playback: Playback, run_vision: bool, record: Callable[[object], None]) -> None:
        """With `run_vision` the images are tracked anew; otherwise the logged results stand."""
        self._playback, self._record = playback, record
        self._core, self._vision = Core(playback.config), None
        if run_vision:
            from companion.runtime.vision_pipeline import VisionPipeline  # its kernels take seconds to load

            self._vision = VisionPipeline(playback.config.model_copy(update={"keep_learned": False}), record)
        self.survey = TrackSurvey()
        self._camera_type = playback.camera_type
        self._waiting: deque[CameraSample] = deque(maxlen=_MAX_WAITING)
        self._imu_s = -math.inf

    def feed(self, item: Item) -> Iterator[Decision | VisionResult]:
        """The decision that an IMU sample gives, and each vision result that the core takes."""
        match item:
            case ImuSample():
                yield from self._step(item)
            case Frame() | EventBatch():
                if self._vision and type(item) is self._camera_type:
                    self._waiting.append(item)
            case ModelPrior():
                self._core.accept(item)
                self._record(item)
            case Decision() | Event() | ModelState() | CameraFit() | Evidence():
                pass
            case Innovation() | Reset() | Uncertainty():
                pass
            case TrackedImage() | VisionResult() if self._vision:
                pass
            case TrackedImage():
                self._record(item)
            case MotorOutputs() if not (self._playback.knows_vehicle and self._playback.has_quick_outputs):
                pass  # the detector would judge them by another vehicle's model, or by stale values
            case _:
                self._core.accept(item)
                self._record(item)
                if isinstance(item, VisionResult):
                    yield item

    def _step(self, imu: ImuSample) -> Iterator[Decision | VisionResult]:
        if imu.t_s < self._imu_s - RESTART_S:
            self._core = Core(self._playback.config)
            self._waiting.clear()
        self._imu_s = imu.t_s
        decision = self._core.step(imu)
        self._record(imu)
        for item in (decision, *decision.events, *self._core.audit):
            self._record(item)
        if evidence := self._core.evidence:
            self._record(evidence)
        while self._core.errors:
            self._playback.recording.problems.add(
                f"the core survived {self._core.errors.pop()!r:.80}", f"{imu.t_s:.3f} s"
            )
        yield decision
        if (vision := self._vision) and (calibration := self._playback.config.camera.calibration):
            vision.add_imu(imu, decision.estimate)
            self.survey.add_decision(decision)
            while self._waiting and self._waiting[0].t_s + calibration.time_shift_s <= imu.t_s:
                result = vision.process(self._waiting.popleft())
                self.survey.add_image(vision.tracks())
                if result:
                    self._core.accept(result)
                    self._record(result)
                    yield result
            if problem := vision.take_problem():
                self._playback.recording.problems.add(problem, f"{imu.t_s:.3f} s")
