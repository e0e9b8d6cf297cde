import cv2
import numpy as np
import pytest

from companion.config.files import load_camera
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from sitl.optics.textures import IMAGE_M_PER_PX
from spinhold.rotations import quat_exp, unrotate, vector
from tests.kinematics import RelaxedHover

SPIN = RelaxedHover(failure_s=-9.0)


@pytest.fixture(scope="module")
def calibration(vehicle):
    return load_camera("bluefox", vehicle)


def capture(calibration, pose_at, light_lux=500.0, ground=None, seed=0):
    camera = FrameCamera(calibration, ground or Ground(), light_lux, np.random.default_rng(seed))
    return camera.capture(0.0, pose_at)


def still(height_m=3.0):
    return RelaxedHover(spin_rad_s=0.0, height_m=height_m, sway=0.0).pose_at


@pytest.mark.parametrize("model", ["radtan", "equidistant"])
@pytest.mark.parametrize(("relief", "z_m"), [("flat", 0.0), ("boxes", -0.3)])
def test_a_mark_appears_where_opencv_projects_it(calibration, tmp_path, model, relief, z_m):
    picture = np.full((512, 512), 60, np.uint8)
    picture[-104:-96, 16:24] = 100  # north is up and east is right, from the lower left corner
    cv2.imwrite(str(tmp_path / "mark.png"), picture)
    distortion = (-0.3, 0.094, 0.002, -0.001) if model == "radtan" else (-0.02, 0.01, 0.0, 0.0)
    calibration = calibration.model_copy(update={"model": model, "distortion": distortion})
    position_m, attitude = vector(0.5, -0.2, -1.8), quat_exp(vector(0.1, -0.05, 0.9))
    ground = Ground(str(tmp_path / "mark.png"), relief)
    image = capture(calibration, lambda _: (position_m, attitude), ground=ground).image

    mark_m = vector(100 * IMAGE_M_PER_PX, 20 * IMAGE_M_PER_PX, z_m)
    point = (unrotate(attitude, mark_m - position_m) - calibration.position_m) @ calibration.body_from_camera
    (fx, fy), (cx, cy) = calibration.focal_px, calibration.centre_px
    project = cv2.projectPoints if model == "radtan" else cv2.fisheye.projectPoints
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    expected = project(point[None, None], np.zeros(3), np.zeros(3), matrix, np.array(distortion))[0].ravel()
    moments = cv2.moments(np.maximum(image - 120.0, 0.0))
    assert np.array([moments["m10"], moments["m01"]]) / moments["m00"] == pytest.approx(expected, abs=0.2)


def test_blur_is_the_mean_of_sharp_frames_over_the_exposure(calibration):
    blurred = capture(calibration, SPIN.pose_at, 100.0)
    times_s = (np.arange(40) - 19.5) / 40 * blurred.exposure_s
    sharp = [
        capture(calibration, lambda _, t_s=t_s: SPIN.pose_at(t_s), 100.0, seed=seed).image
        for seed, t_s in enumerate(times_s)
    ]
    assert np.std(blurred.image - np.mean(sharp, axis=0)) < 2.0
    assert np.std(blurred.image.astype(float) - sharp[20]) > 10.0


@pytest.mark.parametrize(("light_lux", "exposure_ms"), [(50_000, 0.02), (500, 2), (50, 12), (0, 19)])
def test_the_exposure_follows_the_light(calibration, light_lux, exposure_ms):
    camera = FrameCamera(calibration, Ground(), light_lux, np.random.default_rng(0))
    asked_s = []
    for _ in range(10):
        frame = camera.capture(0.0, lambda t_s: asked_s.append(t_s) or still()(t_s))
    assert frame.exposure_s == pytest.approx(exposure_ms * 1e-3, rel=0.1)
    assert max(np.abs(asked_s)) <= 0.01


def test_noise_grows_in_the_dark_and_comes_from_the_seed(calibration):
    def noise_share(light_lux):
        a, b, again = (capture(calibration, still(), light_lux, seed=seed).image for seed in (0, 1, 0))
        assert (a == again).all()
        return np.std(a.astype(float) - b) / np.sqrt(2) / a.mean()

    assert noise_share(500) == pytest.approx(np.sqrt(5000 + 50**2) / 5000, rel=0.1)
    assert noise_share(10) > 3 * noise_share(500)


@pytest.mark.parametrize("height_m", [0.2, 1.0, 8.0, 50.0])
def test_the_default_ground_has_corners_at_every_height_and_the_bare_one_has_none(calibration, height_m):
    def corners(texture):
        image = capture(calibration, still(height_m), ground=Ground(texture)).image
        return len(cv2.FastFeatureDetector.create(15).detect(image))

    assert corners("default") > 100
    assert corners("bare") < 5


def test_the_ground_has_no_edge_and_the_sky_is_plain(calibration):
    level, inverted = quat_exp(vector(0.0, 0.0, 0.0)), quat_exp(vector(3.0, 0.0, 0.0))
    assert capture(calibration, lambda _: (vector(4e4, -7e4, -3.0), level)).image.std() > 20
    sky = capture(calibration, lambda _: (vector(0.0, 0.0, -3.0), inverted)).image
    assert sky.min() > 200


@pytest.mark.parametrize("shape", [(1, 1), (3, 700), (90, 50, 3)])
def test_any_shape_of_image_can_be_the_ground(calibration, tmp_path, shape):
    cv2.imwrite(str(tmp_path / "plain.png"), np.zeros(shape, np.uint8))
    image = capture(calibration, still(), ground=Ground(str(tmp_path / "plain.png"))).image
    assert image.mean() == pytest.approx(100, abs=2)


@pytest.mark.parametrize("name", ["brick", "gravel"])
def test_photographs_as_ground(calibration, shared_data, name):
    image = capture(calibration, still(), ground=Ground(str(shared_data / "ground" / f"{name}.png"))).image
    assert image.std() > 20
