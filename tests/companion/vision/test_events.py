import cv2
import numpy as np
import pytest

from companion.config.files import load_camera
from companion.vision.event_filter import EventFilter
from companion.vision.event_sharpness import SharpnessMeter
from companion.vision.events import EventFramer
from sitl.optics.event_camera import EventCamera
from sitl.optics.ground import Ground
from spinhold.rotations import quat_matrix
from spinhold.samples import EventBatch
from tests.kinematics import RelaxedHover

FOCAL_PX, CENTRE_PX = 150.0, 128.0
VIEW = np.array([[FOCAL_PX, 0, CENTRE_PX], [0, FOCAL_PX, CENTRE_PX], [0, 0, 1]]), (256, 256)


@pytest.fixture(scope="module")
def calibration(vehicle):
    return load_camera("davis346", vehicle)


def samples(calibration, motion, duration_s, light_lux=500.0, texture="default"):
    """Each IMU sample, with the batch that ends at it or None."""
    rng = np.random.default_rng(0)
    camera = EventCamera(calibration, Ground(texture), light_lux, rng)
    for tick, (imu, _) in enumerate(motion.stream(duration_s, rng)):
        yield imu, None if tick % 5 else camera.capture(imu.t_s, motion.pose_at)


def frames(calibration, motion, *settings):
    """The frame of a level view after each batch, with the camera's position."""
    framer, result = EventFramer(calibration, *VIEW), []
    for imu, batch in samples(calibration, motion, *settings):
        framer.add_gyro(imu.t_s, imu.gyro_rad_s)
        if batch:
            true = motion.truth(imu.t_s)
            rotation = quat_matrix(true.world_from_body)
            framer.add_events(batch)
            image = framer.frame(imu.t_s, rotation, true.velocity_mps / true.height_m)
            result.append((image, true.position_m + rotation @ calibration.position_m))
    return result


def tracking_error_px(first, second):
    (image, start_m), (next_image, end_m) = first, second
    mask = cv2.circle(np.zeros_like(image), (128, 128), 80, 255, -1)
    corners = cv2.goodFeaturesToTrack(image, 60, 0.01, 12, mask=mask, blockSize=7)[:, 0]
    ground_m = start_m[:2] - start_m[2] * (corners - CENTRE_PX) / FOCAL_PX
    expected = (CENTRE_PX - FOCAL_PX * (ground_m - end_m[:2]) / end_m[2]).astype(np.float32)
    guess = expected + np.float32([1.2, -1.0])
    found = cv2.calcOpticalFlowPyrLK(
        image, next_image, corners, guess, maxLevel=1, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )[0]
    return np.median(np.linalg.norm(found - expected, axis=1))


@pytest.mark.parametrize(("spin_rad_s", "light_lux"), [(21.0, 500.0), (-21.0, 10.0)])
def test_frames_track_across_half_a_turn(calibration, spin_rad_s, light_lux):
    motion = RelaxedHover(spin_rad_s, failure_s=-9.0, velocity_mps=(1.0, 0.0, 0.0))
    found = frames(calibration, motion, 0.2, light_lux)
    assert tracking_error_px(found[2], found[-1]) < 0.6


def test_frames_track_from_healthy_hover_into_the_spin_up(calibration):
    found = frames(calibration, RelaxedHover(failure_s=0.9), 1.1)
    assert all(image is not None for image, _ in found[8:])
    assert tracking_error_px(found[20], found[45]) < 0.7
    assert tracking_error_px(found[45], found[-1]) < 0.9


@pytest.mark.parametrize("light_lux", [500.0, 10.0])
def test_noise_alone_gives_no_frame(calibration, light_lux):
    found = frames(calibration, RelaxedHover(spin_rad_s=0.0), 0.6, light_lux, "bare")
    assert all(image is None for image, _ in found[8:])


def test_compensation_sharpens_a_spin_unless_the_gyro_is_reversed(calibration):
    right, wrong = SharpnessMeter(calibration), SharpnessMeter(calibration)
    for imu, batch in samples(calibration, RelaxedHover(failure_s=-9.0), 0.04):
        right.add_imu(imu)
        imu.gyro_rad_s = -imu.gyro_rad_s
        wrong.add_imu(imu)
        if batch:
            good, bad = right.add_events(batch), wrong.add_events(batch)
    assert good.compensated > 1.2 * good.plain
    assert bad.compensated < bad.plain


def batch_of(t_s, x, y):
    offset_us = np.linspace(-19_999, 0, len(x)).astype(np.int32)
    return EventBatch(t_s, offset_us, np.int16(x), np.int16(y), np.ones(len(x), np.int8))


def test_no_frame_without_a_recent_gyro(calibration):
    framer, rng = EventFramer(calibration, *VIEW), np.random.default_rng(0)
    framer.add_events(batch_of(1.0, *rng.integers(200, size=(2, 20_000))))
    assert framer.frame(1.0, np.eye(3)) is None
    for t_s, has_frame in ((0.5, False), (0.996, True)):
        framer.add_gyro(t_s, np.zeros(3))
        assert (framer.frame(1.0, np.eye(3)) is not None) == has_frame


def test_lone_events_hot_pixels_and_impossible_ones_are_dropped():
    events = EventFilter((64, 48), 1000)
    for step in range(12):
        x = [10, 11] * 20 + [40, 40, -1, 64, 5, 5] + [4 * step, 4 * step + 1]
        y = [10, 10] * 20 + [30, 30, 5, 5, 48, -7] + [20, 20]
        events.add(batch_of(0.02 * step, x, y))
    assert events.latest()[1].tolist() == [20 * 64 + 4 * step + 1 for step in range(12)]


def test_a_hot_pixel_is_found_in_a_flood_too():
    events, rng = EventFilter((32, 24), 4000), np.random.default_rng(0)
    for step in range(12):
        x, y = rng.integers(24, size=(2, 2500))
        hot = rng.random(2500) < 0.03
        x[hot], y[hot] = 7, 9
        events.add(batch_of(0.02 * step, x, y))
    pixels = events.latest()[1]
    assert 9 * 32 + 7 not in pixels and len(pixels) > 1850


@pytest.mark.parametrize("size", [300, 500, 1_000_000])
def test_a_flood_leaves_only_the_latest_events(size):
    events, rng = EventFilter((32, 24), 1000), np.random.default_rng(0)
    for t_s in [*np.arange(12) * 0.02 + 5.0, 0.0]:  # and then the clock restarts
        events.add(batch_of(t_s, *rng.integers(24, size=(2, size))))
        times_s, _ = events.latest()
        assert 50 < len(times_s) <= 1000
        assert (np.diff(times_s) >= 0).all()
        assert t_s - 0.001 < times_s[-1] <= t_s
