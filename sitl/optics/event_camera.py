"""An event camera, pixel by pixel. docs/cameras.md gives each constant's source."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from companion.camera import CameraCalibration
from sitl.optics.ground import Ground
from sitl.optics.lens import BLOCK_PX, BLOCK_SIDE, Lens, Mount, PoseAt, make_lens
from sitl.optics.render import (
    Canvas,
    block_footprint_m,
    block_kernel,
    block_motion_px,
    fast_exp,
    make_canvas,
    noise_pool,
    pixel_kernel,
    render_block,
)
from sitl.optics.textures import Texture
from spinhold.rotations import Array
from spinhold.samples import EventBatch

MAX_EVENTS_PER_S = 12_000_000
_THRESHOLD = 0.2  # of log intensity
_THRESHOLD_MISMATCH = 0.03
_REFRACTORY_US = 200.0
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
_STEP_PX = 1.0  # never reached, even at a block's fastest corner
_MAX_STEPS_PER_S = 12_000
_REFOCUS_RATIO = 1.2  # the change of a block's footprint at which its texture level is chosen anew
_READOUT_SLICE_US = 1000


class _Pixels(NamedTuple):
    """Each array is float32, blocks by pixels, and brightness is in log units."""

    sensed: Array  # the photoreceptor's output
    reference: Array  # `sensed` when the pixel last left its reset
    ready_us: Array  # when it leaves its reset, from the batch's start
    on_threshold: Array
    off_threshold: Array
    footprints_m: Array  # one for each block; 0 before the first batch


class _Light(NamedTuple):
    contrast: float  # the share of the scene's contrast that dark current leaves
    response_per_us: float  # the reciprocal of the time constant, at average ground
    reset_noise: float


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
        self._pixels = _Pixels(sensed, reference, ready_us, on, off, np.zeros(shape[0]))
        bandwidth_hz = min(_BANDWIDTH_HZ_AT_1_LUX * math.sqrt(light_lux), _MAX_BANDWIDTH_HZ)
        self._light = _Light(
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
        return EventBatch(t_s, *_read_out(self._codes[:count], span_us, self._width, self._height))

    def _fire(self, start_s: float, end_s: float, span_us: int, pose_at: PoseAt) -> int:
        """Fill `_codes` with the span's events, in no order, and count them."""
        noise = self._noise_events(span_us)
        most = len(noise) + self._pixels.sensed.size * (int(span_us / _REFRACTORY_US) + 2)
        if len(self._codes) < most:
            self._codes = np.empty(most + most // 4, np.int64)  # only the pages in use cost memory
        self._codes[: len(noise)] = noise
        return len(noise) + _sense(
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
        return _encode(rng.integers(span_us, size=len(x)), x, y, polarity)


@pixel_kernel
def _encode(t_us: Any, x: Any, y: Any, polarity: Any) -> Any:
    """One event, or an array of them, as integers that are quick to move."""
    return t_us << 32 | y << 16 | x << 1 | polarity


@pixel_kernel
def _sense(
    texture: Texture,
    boxes: Array,
    lens: Lens,
    path: Array,
    span_us: float,
    light: _Light,
    noise: Array,
    canvas: Canvas,
    pixels: _Pixels,
    codes: Array,
) -> int:
    """Carry each block along `path` in steps of under a pixel of its own motion."""
    before, fired = np.empty(BLOCK_PX, np.float32), np.empty(BLOCK_PX, np.uint8)
    order = np.empty(BLOCK_PX + 1, np.uint16)
    count = 0
    for block in range(len(lens.rays)):
        _refocus(texture, boxes, lens, block, path, light.contrast, canvas, pixels)
        steps = int(min(block_motion_px(lens, block, path) / _STEP_PX, _MAX_STEPS_PER_S * span_us * 1e-6)) + 1
        step_us = span_us / steps
        top, left = block // lens.blocks_across * BLOCK_SIDE, block % lens.blocks_across * BLOCK_SIDE
        for step in range(steps):
            share = (step + 1) / steps
            render_block(texture, boxes, lens.rays, block, path, share, pixels.footprints_m[block], canvas)
            _follow(canvas.log_brightness, light, step * step_us, step_us, block, pixels, before, fired)
            firing = 0
            for i in range(BLOCK_PX):  # without a branch, which would be mispredicted
                order[np.uint64(firing)] = i
                firing += fired[i]
            count = _emit(
                order[:firing],
                before,
                step * step_us,
                step_us,
                block,
                left,
                top,
                light,
                noise,
                pixels,
                codes,
                count,
            )
        for i in range(BLOCK_PX):
            pixels.ready_us[block, i] = max(pixels.ready_us[block, i] - float32(span_us), float32(-1.0))
    return count


@block_kernel
def _refocus(
    texture: Texture,
    boxes: Array,
    lens: Lens,
    block: int,
    path: Array,
    contrast: float,
    canvas: Canvas,
    pixels: _Pixels,
) -> None:
    """Follow the block's footprint, and keep the jump between two texture levels from firing events."""
    old_m, new_m = pixels.footprints_m[block], block_footprint_m(lens, block, path)
    if old_m / _REFOCUS_RATIO < new_m < old_m * _REFOCUS_RATIO:
        return
    pixels.footprints_m[block] = new_m
    for footprint_m, gain in ((old_m, -contrast), (new_m, contrast)):
        if footprint_m > 0.0:
            render_block(texture, boxes, lens.rays, block, path, 0.0, footprint_m, canvas)
            for i in range(BLOCK_PX):
                pixels.sensed[block, i] += gain * canvas.log_brightness[i]
                pixels.reference[block, i] += gain * canvas.log_brightness[i]


@block_kernel
def _follow(
    log_brightness: Array,
    light: _Light,
    start_us: float,
    step_us: float,
    block: int,
    pixels: _Pixels,
    before: Array,
    fired: Array,
) -> None:
    """One step of the photoreceptors' lag; release the pixels whose reset ends; flag the crossings."""
    sensed, reference, ready_us = pixels.sensed[block], pixels.reference[block], pixels.ready_us[block]
    on, off = pixels.on_threshold[block], pixels.off_threshold[block]
    contrast, response = float32(light.contrast), float32(light.response_per_us * step_us)
    start, per_us, zero, one = float32(start_us), float32(1.0 / step_us), float32(0.0), float32(1.0)
    for i in range(BLOCK_PX):
        rate = response * fast_exp(float32(0.5) * log_brightness[i])
        before[i] = sensed[i]
        sensed[i] += rate / (one + rate) * (contrast * log_brightness[i] - sensed[i])
    for i in range(BLOCK_PX):
        blind_share = min(max((ready_us[i] - start) * per_us, zero), one)
        reference[i] += blind_share * (sensed[i] - before[i])
    for i in range(BLOCK_PX):
        change = sensed[i] - reference[i]
        fired[i] = ((change > on[i]) | (change < -off[i])) & ((ready_us[i] - start) * per_us < one)


@block_kernel
def _emit(
    firing: Array,
    before: Array,
    start_us: float,
    step_us: float,
    block: int,
    left: int,
    top: int,
    light: _Light,
    noise: Array,
    pixels: _Pixels,
    codes: Array,
    count: int,
) -> int:
    """Time each crossing within the step. What changes during the reset that follows is lost."""
    sensed, reference, ready_us = pixels.sensed[block], pixels.reference[block], pixels.ready_us[block]
    on, off = pixels.on_threshold[block], pixels.off_threshold[block]
    end_us = start_us + step_us
    for i in firing:
        slope = (sensed[i] - before[i]) / step_us
        while True:
            brighter = sensed[i] > reference[i]
            excess = abs(sensed[i] - reference[i]) - (on[i] if brighter else off[i])
            if excess <= 0.0 or ready_us[i] >= end_us:
                break
            t_us = max(end_us - excess / (abs(slope) + 1e-12), max(start_us, ready_us[i]))
            x, y = left + i % BLOCK_SIDE, top + i // BLOCK_SIDE
            codes[np.uint64(count)] = _encode(int(t_us), x, y, int(brighter))
            count += 1
            ready_us[i] = t_us + _REFRACTORY_US
            reference[i] = sensed[i] - slope * max(end_us - ready_us[i], 0.0)
            reference[i] += light.reset_noise * noise[count & 0xFFFF]
    return count


@pixel_kernel
def _read_out(codes: Array, span_us: int, width: int, height: int) -> tuple[Array, Array, Array, Array]:
    """The events that the bus can carry, oldest first. An overloaded millisecond loses them evenly."""
    slices = span_us // _READOUT_SLICE_US + 1
    offered, credit = np.zeros(slices, np.int64), np.zeros(slices, np.int64)
    room = np.full(slices, MAX_EVENTS_PER_S // 1_000_000 * _READOUT_SLICE_US)
    room[-1] = MAX_EVENTS_PER_S // 1_000_000 * (span_us % _READOUT_SLICE_US)
    inside = 0
    for code in codes:
        if (code & 0xFFFF) >> 1 < width and code >> 16 & 0xFFFF < height and code >> 32 < span_us:
            codes[np.uint64(inside)] = code
            inside += 1
            offered[np.uint64(code >> 32) // np.uint64(_READOUT_SLICE_US)] += 1
    places, kept = np.zeros(span_us + 1, np.int32), 0
    for code in codes[:inside]:
        part = np.uint64(code >> 32) // np.uint64(_READOUT_SLICE_US)
        credit[part] += room[part]
        carried = int(credit[part] >= offered[part])
        credit[part] -= carried * offered[part]
        codes[np.uint64(kept)] = code
        kept += carried
        places[np.uint64(code >> 32) + np.uint64(1)] += carried
    for t_us in range(span_us):
        places[t_us + 1] += places[t_us]
    ordered = np.empty(kept, np.int64)
    for code in codes[:kept]:
        ordered[np.uint64(places[np.uint64(code >> 32)])] = code
        places[np.uint64(code >> 32)] += 1
    offset_us, polarity = np.empty(kept, np.int32), np.empty(kept, np.int8)
    x, y = np.empty(kept, np.int16), np.empty(kept, np.int16)
    for i in range(kept):
        code = ordered[i]
        offset_us[i], polarity[i] = (code >> 32) - span_us, code & 1
        x[i], y[i] = (code & 0xFFFF) >> 1, code >> 16 & 0xFFFF
    return offset_us, x, y, polarity
