import shutil

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from companion.config.files import load_camera, load_config
from spinhold.errors import InputError
from spinhold.settings import shipped_folder

# Looks straight down with the image's top to the front: 7 cm ahead of an FLU IMU, 1 cm left, 3 cm below.
FLU_FROM_CAMERA = [[0, -1, 0, 0.07], [-1, 0, 0, 0.01], [0, 0, -1, -0.03], [0, 0, 0, 1]]
CAMERA = {
    "camera_model": "pinhole",
    "distortion_model": "radtan",
    "distortion_coeffs": [-0.3, 0.09, 0.001, 0.002],
    "intrinsics": [235.0, 236.0, 187.0, 119.0],
    "resolution": [376, 240],
    "timeshift_cam_imu": -0.004,
    "T_imu_cam": FLU_FROM_CAMERA,
}


@pytest.fixture(scope="module")
def load(tmp_path_factory, vehicle):
    path = tmp_path_factory.mktemp("kalibr") / "camchain.yaml"

    def load_with(choice="#flu", **changes):
        camera = {key: value for key, value in (CAMERA | changes).items() if value is not None}
        path.write_text("%YAML:1.0\n---\n" + yaml.safe_dump({"cam0": camera}))
        return load_camera(f"{path}{choice}", vehicle)

    return load_with


def test_a_camera_lands_in_the_body_frame_about_the_centre_of_gravity(load, vehicle):
    camera = load()
    assert camera.body_from_camera == ((0, -1, 0), (1, 0, 0), (0, 0, 1))
    np.testing.assert_allclose(np.subtract(camera.position_m, vehicle.imu_position_m), [0.07, -0.01, 0.03])
    assert (camera.focal_px, camera.centre_px, camera.time_shift_s) == ((235, 236), (187, 119), -0.004)
    assert (camera.model, camera.distortion) == ("radtan", (-0.3, 0.09, 0.001, 0.002))
    assert load(distortion_model="None", distortion_coeffs=[]).distortion == (0, 0, 0, 0)


@given(
    st.tuples(st.floats(-3, 3), st.floats(-1, 1), st.floats(-1, 1)),
    st.sampled_from(["flu", "frd"]),
    st.booleans(),
)
def test_either_direction_and_either_axes_give_the_same_mounting(load, vehicle, angles, axes, inverted):
    body_from_camera = np.eye(4)
    body_from_camera[:3] = np.c_[Rotation.from_euler("ZYX", angles).as_matrix(), [0.05, -0.02, 0.04]]
    imu_from_camera = np.diag([1, -1, -1, 1] if axes == "flu" else [1, 1, 1, 1]) @ body_from_camera
    if inverted:
        camera = load(f"#{axes}", T_imu_cam=None, T_cam_imu=np.linalg.inv(imu_from_camera).tolist())
    else:
        camera = load(f"#{axes}", T_imu_cam=imu_from_camera.tolist())
    np.testing.assert_allclose(camera.body_from_camera, body_from_camera[:3, :3], atol=1e-12)
    np.testing.assert_allclose(np.subtract(camera.position_m, vehicle.imu_position_m), [0.05, -0.02, 0.04])


@pytest.mark.parametrize(
    ("choice", "changes", "cause"),
    [
        ("", {}, "say which axes.*with #cam0,flu the camera looks 0 degrees from straight down"),
        ("#frd", {}, "with frd axes the camera looks up"),
        ("#cam1,flu", {}, "choose one of cam0 "),
        ("#flu", {"camera_model": "omni"}, "camera_model: .*not 'omni'"),
        ("#flu", {"distortion_model": "fov"}, "distortion_model: .*not 'fov'"),
        ("#flu", {"distortion_coeffs": [0.1] * 5}, "expected 4 numbers, found 5"),
        ("#flu", {"T_imu_cam": None}, "no T_cam_imu or T_imu_cam"),
        ("#flu", {"T_cam_imu": np.eye(4).tolist()}, "not each other's inverse"),
        ("#flu", {"T_imu_cam": np.diag([1, 1, -1, 1]).tolist()}, "not a rotation"),
        ("#flu", {"T_imu_cam": np.transpose(FLU_FROM_CAMERA).tolist()}, "last row"),
        ("#flu", {"T_imu_cam": [[0, -1, 0, 70], *FLU_FROM_CAMERA[1:]]}, "translations are in metres"),
        ("#flu", {"timeshift_cam_imu": None, "time_shift_cam_imu": 0.1}, "did you mean timeshift_cam_imu"),
    ],
)
def test_refusals_name_the_cause(load, choice, changes, cause):
    with pytest.raises(InputError, match=cause):
        load(choice, **changes)


def test_a_real_stereo_file_through_a_configuration(shared_data, tmp_path, vehicle):
    path = shared_data / "kalibr" / "uzh-fpv.yaml"
    (tmp_path / "config.yaml").write_text(f"vehicle: paper\ncamera:\n  calibration: {path}#cam1,flu\n")
    camera = load_config(tmp_path / "config.yaml").camera.calibration
    assert (camera.model, camera.resolution) == ("equidistant", (640, 480))
    assert (camera.focal_px[0], camera.time_shift_s) == pytest.approx((274.46283, -0.014950736))
    np.testing.assert_allclose(np.array(camera.body_from_camera)[:, 2], [0.705, 0.005, 0.709], atol=1e-3)
    assert (
        camera.position_m[1] > load_camera(f"{path}#cam0,flu", vehicle).position_m[1] + 0.07
    )  # the right one
    with pytest.raises(InputError, match="choose one of cam0, cam1"):
        load_camera(f"{path}#flu", vehicle)


def test_the_tx2_example_loads_as_installed_and_keeps_its_state_where_the_service_may_write(tmp_path):
    shutil.copy(shipped_folder("tx2") / "config.yaml", tmp_path)
    shutil.copy(shipped_folder("vehicles") / "paper.yaml", tmp_path / "vehicle.yaml")
    (tmp_path / "camchain-imucam.yaml").write_text(yaml.safe_dump({"cam0": CAMERA}))
    config = load_config(tmp_path / "config.yaml")
    assert config.camera.calibration.resolution == (376, 240)
    assert all(path.startswith("/var/lib/spinhold/") for path in (config.backup_file, config.log.folder))
