"""A frame camera that sets its own exposure. docs/cameras.md gives each constant's source."""

import math

import numpy as np
from numpy import float32

from companion.config.camera import CameraCalibration
from sitl.optics.ground import Ground
from sitl.optics.lens import BLOCK_PX, BLOCK_SIDE, Lens, Mount, PoseAt, make_lens
from sitl.optics.render import (
    Canvas,
    block_footprint_m,
    block_motion_px,
    fast_exp,
    make_canvas,
    noise_pool,
    pixel_kernel,
    render_block,
)
from sitl.optics.textures import Texture
from spinhold.rotations import Array
from spinhold.samples import Frame

_ELECTRONS_PER_LUX_S = 5000.0  # in a pixel that sees average ground
_ELECTRONS_PER_COUNT = 50.0
_READ_NOISE_ELECTRONS = 50.0
_NOMINAL_LUX = 500.0
_NOMINAL_EXPOSURE_S = 0.002
_DIM_EXPONENT = math.log10(12 / 2)  # a tenth of the light gets 12 ms instead of 2, and a darker image
_EXPOSURE_LIMITS_S = (1e-5, 0.019)
_METER_GAIN = 0.3  # a frame
_SAMPLE_SPACING_PX = 1.5  # at a block's fastest corner; a bilinear look-up is 2 px wide
_MAX_SAMPLES = 64


class FrameCamera:
    def __init__(
        self,
        calibration: CameraCalibration,
        ground: Ground,
        light_lux: float,
        rng: np.random.Generator,
        readout_s: float = 0.0,
    ) -> None:
        """With a rolling shutter, the bottom row is exposed `readout_s` after the top one."""
        self._readout_s = readout_s
        self._ground, self._light_lux, self._rng = ground, light_lux, rng
        self._lens, self._mount, self._canvas = make_lens(calibration), Mount(calibration), make_canvas()
        self._width, self._height = calibration.resolution
        self._noise = noise_pool(rng, self._width * self._height)
        self._metered_lux = light_lux  # the camera has been running since before the flight

    def capture(self, t_s: float, pose_at: PoseAt) -> Frame:
        """The frame whose exposure is centred on `t_s`, in its middle row."""
        exposure_s = self._exposure_s()
        span_s = exposure_s + self._readout_s
        path = self._mount.path(t_s - span_s / 2, t_s + span_s / 2, pose_at)
        shutter = exposure_s / span_s, self._readout_s / span_s / (self._height - 1)
        electrons_per_lux = _ELECTRONS_PER_LUX_S * exposure_s
        noise_starts = self._rng.integers(len(self._noise) - BLOCK_PX, size=len(self._lens.rays))
        padded = np.empty((self._height + BLOCK_SIDE, self._width + BLOCK_SIDE), np.uint8)
        _expose(
            self._ground.texture,
            self._ground.boxes,
            self._lens,
            path,
            shutter,
            (self._light_lux * electrons_per_lux, self._noise, noise_starts),
            self._canvas,
            padded,
        )
        image = padded[: self._height, : self._width].copy()
        seen_lux = float(image[::8, ::8].mean()) * _ELECTRONS_PER_COUNT / electrons_per_lux
        self._metered_lux += _METER_GAIN * (seen_lux - self._metered_lux)
        return Frame(t_s, image, exposure_s)

    def _exposure_s(self) -> float:
        shortfall = _NOMINAL_LUX / max(self._metered_lux, 1e-3)
        wanted_s = _NOMINAL_EXPOSURE_S * min(shortfall, shortfall**_DIM_EXPONENT)
        return min(max(wanted_s, _EXPOSURE_LIMITS_S[0]), _EXPOSURE_LIMITS_S[1])


@pixel_kernel
def _expose(
    texture: Texture,
    boxes: Array,
    lens: Lens,
    path: Array,
    shutter: tuple[float, float],
    sensor: tuple[float, Array, Array],
    canvas: Canvas,
    image: Array,
) -> None:
    """Integrate each block along `path`, with as many samples as its own motion needs, and read it out.

    `shutter` is the share of the path for which a row is exposed, and the share between two rows.
    """
    (exposed, row_step), (mean_electrons, noise, noise_starts) = shutter, sensor
    rays = np.empty((1, 3, BLOCK_PX), np.float32)
    light, log_brightness = np.empty(BLOCK_PX, np.float32), canvas.log_brightness
    counts = np.empty(BLOCK_PX, np.uint8)
    for block in range(len(lens.rays)):
        samples = min(
            int(exposed * block_motion_px(lens, block, path) / _SAMPLE_SPACING_PX) + 1, _MAX_SAMPLES
        )
        footprint_m = block_footprint_m(lens, block, path)
        top, left = block // lens.blocks_across * BLOCK_SIDE, block % lens.blocks_across * BLOCK_SIDE
        start = row_step * (top + 0.5 * (BLOCK_SIDE - 1))
        _skew(lens.rays[block], path, start + 0.5 * exposed, row_step, rays[0])
        light[:] = 0.0
        for sample in range(samples):
            share = start + exposed * (sample + 0.5) / samples
            render_block(texture, boxes, rays, 0, path, share, footprint_m, canvas)
            for i in range(BLOCK_PX):
                light[i] += fast_exp(log_brightness[i])
        _read_out(light, mean_electrons / samples, noise[noise_starts[block] :], counts)
        for y in range(BLOCK_SIDE):
            for x in range(BLOCK_SIDE):
                image[np.uint64(top + y), np.uint64(left + x)] = counts[y * BLOCK_SIDE + x]


@pixel_kernel
def _skew(rays: Array, path: Array, share: float, row_step: float, skewed: Array) -> None:
    """A block is rendered from one pose, so each row is turned by what the camera turns until its time."""
    spans = len(path) - 1
    knot = min(int(share * spans), spans - 1)
    for axis in range(3):
        for i in range(BLOCK_PX):
            skewed[axis, i] = rays[axis, i]
        for other in range(3 if row_step else 0):
            turn = 0.0
            for k in range(3):
                turn += path[knot, k, axis] * (path[knot + 1, k, other] - path[knot, k, other])
            for i in range(BLOCK_PX):
                rows = i // BLOCK_SIDE - 0.5 * (BLOCK_SIDE - 1)
                skewed[axis, i] += float32(turn * spans * row_step * rows) * rays[other, i]


@pixel_kernel
def _read_out(light: Array, electrons_per_light: float, noise: Array, counts: Array) -> None:
    """Shot and read noise, the gain, and the converter's 8 bits."""
    for i in range(BLOCK_PX):
        electrons = light[i] * float32(electrons_per_light)
        electrons += noise[i] * np.sqrt(electrons + float32(_READ_NOISE_ELECTRONS**2))
        count = electrons * float32(1 / _ELECTRONS_PER_COUNT) + float32(0.5)
        counts[i] = np.int32(min(max(count, float32(0.0)), float32(255.0)))
