"""An event camera, pixel by pixel. docs/cameras.md gives each constant's source."""

import math

import numpy as np

from companion.config.camera import CameraCalibration
from sitl.optics.event_bus import encode_event, read_out
from sitl.optics.event_pixels import REFRACTORY_US, Light, Pixels, sense
from sitl.optics.ground import Ground
from sitl.optics.lens import BLOCK_PX, Mount, PoseAt, make_lens
from sitl.optics.render import make_canvas, noise_pool
from spinhold.rotations import Array
from spinhold.samples import EventBatch

_THRESHOLD = 0.2  # of log intensity
_THRESHOLD_MISMATCH = 0.03
_BANDWIDTH_HZ_AT_1_LUX = 30.0  # grows with the square root of the light
_MAX_BANDWIDTH_HZ = 3000.0
_DARK_CURRENT_LUX = 1.0
_LEAK_HZ = 0.1
_SHOT_HZ_AT_10_LUX = 5.0
_SHOT_EXPONENT = 0.7
_MAX_SHOT_HZ = 50.0
_RESET_NOISE = (0.02, 0.05)  # of log intensity: in bright light, and added in the dark
_HOT_SHARE = 5e-4
_HOT_HZ = (50.0, 1000.0)


class EventCamera:
    def __init__(
        self, calibration: CameraCalibration, ground: Ground, light_lux: float, rng: np.random.Generator
    ) -> None:
        self._ground, self._rng = ground, rng
        self._lens, self._mount, self._canvas = make_lens(calibration), Mount(calibration), make_canvas()
        self._width, self._height = calibration.resolution
        shape = (len(self._lens.rays), BLOCK_PX)
        on, off = rng.normal(_THRESHOLD, _THRESHOLD_MISMATCH, (2, *shape)).clip(0.05).astype(np.float32)
        sensed, ready_us = np.zeros((2, *shape), np.float32)
        reference = (rng.uniform(-0.5, 0.5, shape) * np.minimum(on, off)).astype(np.float32)
        self._pixels = Pixels(sensed, reference, ready_us, on, off, np.zeros(shape[0]))
        bandwidth_hz = min(_BANDWIDTH_HZ_AT_1_LUX * math.sqrt(light_lux), _MAX_BANDWIDTH_HZ)
        self._light = Light(
            light_lux / (light_lux + _DARK_CURRENT_LUX),
            2e-6 * math.pi * bandwidth_hz,
            _RESET_NOISE[0] + _RESET_NOISE[1] / math.sqrt(1.0 + light_lux / 10.0),
        )
        self._shot_hz = min(
            _SHOT_HZ_AT_10_LUX * (10.0 / max(light_lux, 1e-3)) ** _SHOT_EXPONENT, _MAX_SHOT_HZ
        )
        count = self._width * self._height
        self._hot_pixels = rng.choice(count, round(_HOT_SHARE * count), replace=False)
        self._hot_hz = np.exp(rng.uniform(math.log(_HOT_HZ[0]), math.log(_HOT_HZ[1]), len(self._hot_pixels)))
        self._noise = noise_pool(rng, count)
        self._codes = np.empty(0, np.int64)
        self._last_s: float | None = None

    def capture(self, t_s: float, pose_at: PoseAt) -> EventBatch:
        """The events since the previous call, so none at the first. It asks for no pose after `t_s`."""
        start_s, self._last_s = t_s if self._last_s is None else self._last_s, t_s
        span_us = round((t_s - start_s) * 1e6)
        count = self._fire(start_s, t_s, span_us, pose_at) if span_us > 0 else 0
        return EventBatch(t_s, *read_out(self._codes[:count], span_us, self._width, self._height))

    def _fire(self, start_s: float, end_s: float, span_us: int, pose_at: PoseAt) -> int:
        """Fill `_codes` with the span's events, in no order, and count them."""
        noise = self._noise_events(span_us)
        most = len(noise) + self._pixels.sensed.size * (int(span_us / REFRACTORY_US) + 2)
        if len(self._codes) < most:
            self._codes = np.empty(most + most // 4, np.int64)  # only the pages in use cost memory
        self._codes[: len(noise)] = noise
        return len(noise) + sense(
            self._ground.texture,
            self._ground.boxes,
            self._lens,
            self._mount.path(start_s, end_s, pose_at),
            float(span_us),
            self._light,
            self._noise[self._rng.integers(len(self._noise) // 2) :],
            self._canvas,
            self._pixels,
            self._codes[len(noise) :],
        )

    def _noise_events(self, span_us: int) -> Array:
        """Shot noise of both signs; leak and hot pixels, which only report brightening."""
        rng, span_s, count = self._rng, span_us * 1e-6, self._width * self._height
        shot, leak = rng.poisson(np.array([self._shot_hz, _LEAK_HZ]) * count * span_s)
        hot = np.repeat(self._hot_pixels, rng.poisson(self._hot_hz * span_s))
        y, x = np.divmod(np.concatenate([rng.integers(count, size=shot + leak), hot]), self._width)
        polarity = np.concatenate([rng.integers(2, size=shot), np.ones(leak + len(hot), np.int64)])
        return encode_event(rng.integers(span_us, size=len(x)), x, y, polarity)
