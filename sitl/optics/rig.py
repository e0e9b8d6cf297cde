"""The camera on the simulated vehicle: when it samples, how it stamps, and when it delivers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, NonNegativeFloat

from companion.config import CameraConfig, CameraKind
from sitl.optics.event_camera import EventCamera
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from sitl.physics.plant import Plant
from spinhold.samples import CameraSample
from spinhold.settings import FileOrKeys, Settings

_DELIVERY_S = 0.01


class Camera(Settings):
    kind: CameraKind = "frames"
    stops_after_s: NonNegativeFloat | None = None
    calibration: FileOrKeys | None = None
    error_deg: float | None = Field(None, ge=0, le=30)
    stamp_step_ms: float | None = Field(None, ge=0, le=15)


@dataclass(frozen=True)
class Timing:
    period_s: float = 0.02
    readout_s: float = 0.0  # of a rolling shutter, from the top row to the bottom one; frames only
    stamp_step_s: float = 0.0  # stamps are rounded down to this, as a USB camera's are


class CameraRig:
    def __init__(
        self,
        config: CameraConfig,
        ground: Ground,
        light_lux: float,
        rng: np.random.Generator,
        timing: Timing | None = None,
    ) -> None:
        timing = timing or Timing()
        self._period_s, self._delivery_s = timing.period_s, _DELIVERY_S + timing.readout_s / 2
        assert config.calibration is not None
        self.running = True
        self._stamp_step_s = timing.stamp_step_s
        self.time_offset_s = rng.uniform(-0.001, 0.001)  # add it to a timestamp to get the true time
        self._next_s = 0.05 + rng.uniform(0.0, timing.period_s)
        self._camera = (
            FrameCamera(config.calibration, ground, light_lux, rng, timing.readout_s)
            if config.kind == "frames"
            else EventCamera(config.calibration, ground, light_lux, rng)
        )

    def due(self, plant: Plant) -> Callable[[], tuple[float, CameraSample]] | None:
        """If a sample has reached the companion by now, the call that renders it and says when it did.

        The calls must be made in order, and while the plant still remembers the poses.
        """
        t_s = self._next_s
        if t_s + self._delivery_s > plant.t_s:
            return None
        self._next_s += self._period_s
        if not self.running:
            return None

        def render() -> tuple[float, CameraSample]:
            sample = self._camera.capture(t_s, plant.pose_at)
            return t_s + self._delivery_s, replace(sample, t_s=self._stamp_s(t_s))

        return render

    def _stamp_s(self, t_s: float) -> float:
        stamp_s, step_s = t_s - self.time_offset_s, self._stamp_step_s
        return math.floor(stamp_s / step_s) * step_s if step_s else stamp_s
