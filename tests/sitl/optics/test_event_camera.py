import cv2
import numpy as np
import pytest

from companion.config.camera import CameraCalibration
from companion.config.files import load_camera
from sitl.optics.event_camera import EventCamera
from sitl.optics.ground import Ground
from tests.kinematics import RelaxedHover

SMALL = CameraCalibration(resolution=(100, 70), focal_px=(200.0, 200.0), centre_px=(49.5, 34.5))
TRIPOD = RelaxedHover(spin_rad_s=0.0, sway=0.0)
SPIN = RelaxedHover(failure_s=-9.0)


def record(calibration, motion, light_lux, batches, ground=None):
    camera = EventCamera(calibration, ground or Ground(), light_lux, np.random.default_rng(0))
    return [camera.capture(0.02 * index, motion.pose_at) for index in range(batches + 1)]


def columns(batches):
    times_s = np.concatenate([batch.t_s + 1e-6 * batch.offset_us for batch in batches])
    return times_s, *(np.concatenate([getattr(b, name) for b in batches]) for name in ("x", "y", "polarity"))


def test_a_spin_fills_the_bus_evenly_and_in_order(vehicle):
    first, _, batch = record(load_camera("davis346", vehicle), SPIN, 500.0, 2)
    assert len(first.x) == 0
    assert np.bincount((batch.offset_us + 20_000) // 1000).tolist() == [12_000] * 20
    assert (np.diff(batch.offset_us) >= 0).all()
    assert (batch.x.min(), batch.x.max(), batch.y.min(), batch.y.max()) == (0, 345, 0, 259)
    assert 0.3 < np.mean(batch.y < 130) < 0.7
    dtypes = batch.offset_us.dtype, batch.x.dtype, batch.y.dtype, batch.polarity.dtype
    assert dtypes == (np.int32, np.int16, np.int16, np.int8)


def test_it_repeats_from_the_seed_and_never_looks_ahead():
    camera, asked_s = EventCamera(SMALL, Ground(), 500.0, np.random.default_rng(0)), []
    for t_s in (0.0, 0.02):
        batch = camera.capture(t_s, lambda t_s: asked_s.append(t_s) or SPIN.pose_at(t_s))
    assert (min(asked_s), max(asked_s)) == (0.0, 0.02)
    assert all(map(np.array_equal, columns([batch]), columns(record(SMALL, SPIN, 500.0, 1))))


def test_a_still_camera_reports_only_noise_which_grows_in_the_dark():
    def counts(light_lux):
        _, x, y, _ = columns(record(SMALL, TRIPOD, light_lux, 50))
        return np.sort(np.bincount(y.astype(int) * 100 + x, minlength=7000))

    bright, dark = counts(500.0), counts(10.0)
    assert bright[:-4].mean() == pytest.approx(0.42, rel=0.1)
    assert dark[:-4].mean() == pytest.approx(5.1, rel=0.1)
    assert bright[-4] > 30 > bright[-5]  # the hot pixels


@pytest.fixture(scope="module")
def edge(tmp_path_factory):
    """Ground that is e times as bright from 5 m north on."""
    path = tmp_path_factory.mktemp("ground") / "edge.png"
    picture = np.full((1024, 16), 100, np.uint8)
    picture[:-500] = round(100.5 * np.exp(1 / 2.2) - 0.5)
    cv2.imwrite(str(path), picture)
    return Ground(str(path))


def cross(edge, speed_mps, light_lux):
    """The events of row 35 within 20 ms of its passing the edge: their delays, columns and polarities."""

    class Crossing:
        @staticmethod
        def pose_at(t_s):
            position_m, attitude = TRIPOD.pose_at(t_s)
            return position_m + np.array([5.0075 + speed_mps * (t_s - 0.04), 0.0, 0.0]), attitude

    times_s, x, y, polarity = columns(record(SMALL, Crossing, light_lux, 4, edge))
    near = (y == 35) & (np.abs(times_s - 0.04) < 0.02)
    return times_s[near] - 0.04, x[near], polarity[near]


def test_an_edge_fires_its_contrast_in_thresholds_that_differ_by_pixel(edge):
    delays_s, x, polarity = cross(edge, 1.5, 2000.0)
    assert polarity.mean() > 0.98
    assert 4.0 < len(x) / 100 < 5.0
    assert np.bincount(x).std() > 0.5
    assert abs(np.median(delays_s)) < 1.5e-3


def test_a_fast_edge_loses_events_to_the_refractory_period(edge):
    delays_s, x, _ = cross(edge, 40.0, 10_000.0)
    assert len(x) / 100 < 3.0
    gaps_s = np.concatenate([np.diff(delays_s[x == column]) for column in range(100)])
    assert np.percentile(gaps_s, 2) > 198e-6


def test_pixels_answer_later_in_the_dark(edge):
    bright_s, dark_s = (np.median(cross(edge, 10.0, light_lux)[0]) for light_lux in (2000.0, 10.0))
    assert 0.8e-3 < dark_s - bright_s < 2.5e-3
