"""An event camera's pixels: each follows its log brightness, and fires when that crosses a threshold."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from sitl.optics.event_bus import encode_event
from sitl.optics.lens import BLOCK_PX, BLOCK_SIDE, Lens
from sitl.optics.render import (
    Canvas,
    block_footprint_m,
    block_kernel,
    block_motion_px,
    fast_exp,
    pixel_kernel,
    render_block,
)
from sitl.optics.textures import Texture
from spinhold.rotations import Array

REFRACTORY_US = 200.0
_STEP_PX = 1.0  # never reached, even at a block's fastest corner
_MAX_STEPS_PER_S = 12_000
_REFOCUS_RATIO = 1.2  # the change of a block's footprint at which its texture level is chosen anew


class Pixels(NamedTuple):
    """Each array is float32, blocks by pixels, and brightness is in log units."""

    sensed: Array  # the photoreceptor's output
    reference: Array  # `sensed` when the pixel last left its reset
    ready_us: Array  # when it leaves its reset, from the batch's start
    on_threshold: Array
    off_threshold: Array
    footprints_m: Array  # one for each block; 0 before the first batch


class Light(NamedTuple):
    contrast: float  # the share of the scene's contrast that dark current leaves
    response_per_us: float  # the reciprocal of the time constant, at average ground
    reset_noise: float


@pixel_kernel
def sense(
    texture: Texture,
    boxes: Array,
    lens: Lens,
    path: Array,
    span_us: float,
    light: Light,
    noise: Array,
    canvas: Canvas,
    pixels: Pixels,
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
    pixels: Pixels,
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
    light: Light,
    start_us: float,
    step_us: float,
    block: int,
    pixels: Pixels,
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
    light: Light,
    noise: Array,
    pixels: Pixels,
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
            codes[np.uint64(count)] = encode_event(int(t_us), x, y, int(brighter))
            count += 1
            ready_us[i] = t_us + REFRACTORY_US
            reference[i] = sensed[i] - slope * max(end_us - ready_us[i], 0.0)
            reference[i] += light.reset_noise * noise[count & 0xFFFF]
    return count
