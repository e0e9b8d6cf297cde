import cv2
import numpy as np
import pytest
import yaml

from companion.config.camera import LOOKING_DOWN
from companion.config.files import load_camera, load_config
from companion.vision.lens import camera_rays
from spinhold.errors import InputError

MATRIX = np.array([[420.0, 0, 318], [0, 421, 243], [0, 0, 1]])
DISTORTION = [-0.28, 0.07, 2e-4, -1e-5, 0.0]


def ros(distortion=DISTORTION, model="plumb_bob", **more):
    keys = {
        "image_width": 640,
        "image_height": 480,
        "camera_name": "narrow_stereo",
        "camera_matrix": {"rows": 3, "cols": 3, "data": MATRIX.ravel().tolist()},
        "distortion_model": model,
        "distortion_coefficients": {"rows": 1, "cols": len(distortion), "data": distortion},
        "projection_matrix": {"rows": 3, "cols": 4, "data": [300.0] * 12},
    }
    return yaml.safe_dump({key: value for key, value in (keys | more).items() if value is not None})


@pytest.fixture
def load(tmp_path, vehicle):
    def load(text, mount="#top forward"):
        (tmp_path / "lens").write_text(text)
        return load_camera(f"{tmp_path}/lens{mount}", vehicle)

    return load


def by_opencv(suffix):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    values = {"calibration_time": "Tue 29 Dec", "image_width": 640, "image_height": 480, "fisheye_model": 0}
    values |= {"camera_matrix": MATRIX, "distortion_coefficients": np.array([DISTORTION]).T}
    for key, value in (values | {"image_points": np.ones((3, 54, 2), np.float32)}).items():
        storage.write(key, value)
    return storage.releaseAndGetString()


ECHOED = {
    "height": 480,
    "width": 640,
    "distortion_model": "plumb_bob",
    "d": DISTORTION,
    "k": MATRIX.ravel().tolist(),
}


@pytest.mark.parametrize(
    "text",
    [ros(), yaml.safe_dump(ECHOED) + "---\n", *map(by_opencv, (".yml", ".xml", ".json"))],
    ids=["ROS", "ROS topic", "OpenCV YAML", "OpenCV XML", "OpenCV JSON"],
)
def test_each_tools_file_gives_the_same_camera(load, text):
    camera = load(text)
    assert camera.resolution == (640, 480) and camera.matrix.tolist() == MATRIX.tolist()
    assert (camera.model, camera.distortion) == ("radtan", pytest.approx(DISTORTION[:4]))
    assert (camera.body_from_camera, camera.position_m) == (LOOKING_DOWN, (0, 0, 0))


def test_a_fisheye_keeps_its_model(load):
    assert load(ros(DISTORTION[:4], "equidistant")).model == "equidistant"
    assert load(ros(DISTORTION[:4], None, fisheye_model=1)).model == "equidistant"


@pytest.mark.parametrize(("way", "top"), [("right", [0, 1, 0]), ("back", [-1, 0, 0]), ("left", [0, -1, 0])])
def test_the_mount_is_read_from_words_in_a_configuration(tmp_path, way, top):
    (tmp_path / "ost.yaml").write_text(ros())
    line = f"  calibration: ost.yaml#Top {way}, 4 cm back, 0.05 m down, 12mm left  # measured"
    (tmp_path / "config.yaml").write_text(f"vehicle: paper\ncamera:\n{line}\n")
    camera = load_config(tmp_path / "config.yaml").camera.calibration
    assert (np.array(camera.body_from_camera) @ [0, -1, 0]).tolist() == top and camera.tilt_deg == 0
    assert camera.position_m == pytest.approx((-0.04, -0.012, 0.05))


@pytest.mark.parametrize(
    "distortion", [[-0.31, 0.11, 5e-4, -3e-4, -0.018], [0.9, 0.05, 2e-4, 1e-4, 0.001, 1.25, 0.26, 0.01]]
)
def test_further_coefficients_are_fitted_and_not_dropped(load, distortion):
    rays = np.array([[0.1, 0.0, 1.0], [-0.5, 0.3, 1.0], [0.75, -0.5, 1.0]])
    pixels = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), MATRIX, np.array(distortion))[0]
    assert camera_rays(load(ros(distortion)), pixels) == pytest.approx(rays, abs=0.003)
    assert camera_rays(load(ros(distortion[:4])), pixels) != pytest.approx(rays, abs=0.01)


@pytest.mark.parametrize(
    ("text", "mount", "cause"),
    [
        (ros(), "", "say how the camera is mounted"),
        (ros(), "#top forward, 5 down", "expected a distance such as `5 cm down`, not '5 down'"),
        (ros(image_width=None), "#top left", "image_width: missing"),
        (ros(DISTORTION[:4], None), "#top left", "four coefficients fit either lens"),
        (ros(DISTORTION[:3]), "#top left", "cannot have 3"),
        (ros(camera_matrix=MATRIX.T.tolist()), "#top left", "camera_matrix: expected fx, 0, cx"),
        (ros([0.0] * 8 + [0.3, -0.4, 0.0, 0.2]), "#top left", "follow this lens only to"),
        (by_opencv(".xml")[:300], "#top left", "not valid XML"),
        ("resolution: [640, 480]", "#top left", "this one has no camera_matrix"),
    ],
    ids=range(9),
)
def test_what_is_wrong_or_left_open_is_named(load, text, mount, cause):
    with pytest.raises(InputError, match=cause):
        load(text, mount)
