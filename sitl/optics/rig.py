"""The camera on the simulated vehicle: when it samples, how it stamps, and when it delivers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from companion.config import CameraConfig
from sitl.optics.event_camera import EventCamera
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from sitl.physics.plant import Plant
from spinhold.samples import CameraSample

_PERIOD_S, _DELIVERY_S = 0.02, 0.01


class CameraRig:
    def __init__(
        self, config: CameraConfig, ground: Ground, light_lux: float, rng: np.random.Generator
    ) -> None:
        assert config.calibration is not None
        self.running = True
        self.time_offset_s = rng.uniform(-0.001, 0.001)  # add it to a timestamp to get the true time
        self._next_s = 0.05 + rng.uniform(0.0, _PERIOD_S)
        kind = FrameCamera if config.kind == "frames" else EventCamera
        self._camera = kind(config.calibration, ground, light_lux, rng)

    def due(self, plant: Plant) -> Callable[[], tuple[float, CameraSample]] | None:
        """If a sample has reached the companion by now, the call that renders it and says when it did.

        The calls must be made in order, and while the plant still remembers the poses.
        """
        t_s = self._next_s
        if not self.running or t_s + _DELIVERY_S > plant.t_s:
            return None
        self._next_s += _PERIOD_S

        def render() -> tuple[float, CameraSample]:
            sample = self._camera.capture(t_s, plant.pose_at)
            return t_s + _DELIVERY_S, replace(sample, t_s=t_s - self.time_offset_s)

        return render
