"""Writes Gazebo's world: PX4's own X500 with its range sensor, a downward camera, and a textured ground."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from companion.config.camera import CameraCalibration
from sitl.optics.textures import Texture
from spinhold.rotations import GRAVITY_MPS2, Array

WORLD, MODEL = "spinhold", "x500"
SUBSTEP_S, IMAGE_PERIOD_S = 0.001, 0.02
IDLE_RAD_S, FULL_RAD_S = 150.0, 1000.0  # of a motor, in PX4's airframe 4001
_FLU_FROM_FRD = np.diag([1.0, -1.0, -1.0])
_OPTICAL_FROM_GAZEBO = np.array(
    [[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]]
)  # its camera looks along x
_TILE_PX, _TEXEL_M, _TILES = 2048, 0.01, 40
_SYSTEMS = "Physics", "Imu", "AirPressure", "NavSat", "Magnetometer"
_FILES = "physics", "imu", "air-pressure", "navsat", "magnetometer"


@dataclass(frozen=True)
class Fitting:
    """What a flight sets. The rest of the vehicle is as PX4 has it."""

    max_thrust_n: float
    heading_rad: float
    home: tuple[float, float, float]
    texture: Texture
    camera: CameraCalibration | None
    has_range: bool


def write_world(folder: Path, models: Path, fitting: Fitting) -> tuple[Path, Array]:
    """Returns the file, and the corners by which the vehicle can touch the ground, in our body frame."""
    model = _read_model(models, "x500_base")
    model.set("name", MODEL)
    corners_m = _corners_m(model)
    _set(model, "pose", f"0 0 {corners_m[:, 2].max()} 0 0 {math.pi / 2 - fitting.heading_rad}")
    for motor in _read_model(models, "x500").findall("plugin"):
        _set(motor, "motorConstant", fitting.max_thrust_n / FULL_RAD_S**2)
        _set(motor, "commandSubTopic", "esc")  # PX4's speeds reach it through us, unless its power is cut
        model.append(motor)
    if fitting.has_range:
        ranged = _read_model(models, "x500_lidar_down")
        model.extend(
            ranged.findall("link[@name='lidar_sensor_link']")
            + ranged.findall("joint[@name='lidar_sensor_joint']")
        )
    if fitting.camera:
        model.findall("link[@name='base_link']")[0].append(_camera(fitting.camera))
    root = ElementTree.fromstring(_empty_world(folder, fitting))
    root[0].append(model)
    ElementTree.ElementTree(root).write(path := folder / "world.sdf")
    return path, corners_m


def _read_model(models: Path, name: str) -> Element:
    """Without its looks: nobody sees them, and they would slow the rendering."""
    (model,) = ElementTree.parse(models / name / "model.sdf").findall("model")
    for link in model.findall("link"):
        for visual in link.findall("visual"):
            link.remove(visual)
    return model


def _set(element: Element, name: str, value: object) -> None:
    element.findall(name)[0].text = str(value)


def _corners_m(model: Element) -> Array:
    corners = []
    for link in model.findall("link"):
        for box in link.findall("collision"):
            half_m = 0.5 * np.array(box.findtext("geometry/box/size", "").split(), float)
            points_m = half_m * list(itertools.product((-1, 1), repeat=3))
            for part in (box, link):
                pose = np.array(part.findtext("pose", "0 0 0 0 0 0").split(), float)
                points_m = pose[:3] + Rotation.from_euler("xyz", pose[3:]).apply(points_m)
            corners.append(points_m)
    return np.asarray(np.vstack(corners) @ _FLU_FROM_FRD)


def _camera(calibration: CameraCalibration) -> Element:
    width, height = calibration.resolution
    turn = Rotation.from_matrix(_FLU_FROM_FRD @ calibration.body_from_camera @ _OPTICAL_FROM_GAZEBO)
    pose = " ".join(map(str, [*_FLU_FROM_FRD @ calibration.position_m, *turn.as_quat()]))
    return ElementTree.fromstring(f"""
        <sensor name="downward" type="camera">
          <pose rotation_format="quat_xyzw">{pose}</pose>
          <topic>/camera</topic><always_on>1</always_on><update_rate>{1 / IMAGE_PERIOD_S}</update_rate>
          <camera>
            <horizontal_fov>{2 * math.atan(0.5 * width / calibration.focal_px[0])}</horizontal_fov>
            <image><width>{width}</width><height>{height}</height><anti_aliasing>0</anti_aliasing></image>
            <clip><near>0.05</near><far>500</far></clip>
            <noise><type>gaussian</type><mean>0</mean><stddev>0.007</stddev></noise>
          </camera>
        </sensor>""")


def _empty_world(folder: Path, fitting: Fitting) -> str:
    systems = "".join(
        f'<plugin filename="gz-sim-{file}-system" name="gz::sim::systems::{name}"/>'
        for file, name in zip(_FILES, _SYSTEMS, strict=True)
    )
    if fitting.camera or fitting.has_range:
        systems += '<plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">'
        systems += "<render_engine>ogre2</render_engine></plugin>"
    mesh, picture = _write_ground(folder, fitting.texture)
    latitude_deg, longitude_deg, altitude_m = fitting.home
    return f"""
        <sdf version="1.9"><world name="{WORLD}">
          <physics type="ode">
            <max_step_size>{SUBSTEP_S}</max_step_size><real_time_factor>1000</real_time_factor>
          </physics>
          {systems}
          <gravity>0 0 {-GRAVITY_MPS2}</gravity><atmosphere type="adiabatic"/>
          <scene><ambient>1 1 1</ambient><background>0.9 0.9 0.9</background><shadows>false</shadows></scene>
          <spherical_coordinates>
            <surface_model>EARTH_WGS84</surface_model><world_frame_orientation>ENU</world_frame_orientation>
            <latitude_deg>{latitude_deg}</latitude_deg><longitude_deg>{longitude_deg}</longitude_deg>
            <elevation>{altitude_m}</elevation>
          </spherical_coordinates>
          <model name="ground"><static>true</static><link name="link">
            <collision name="plane"><geometry><plane><normal>0 0 1</normal></plane></geometry></collision>
            <visual name="picture">
              <geometry><mesh><uri>{mesh}</uri></mesh></geometry>
              <material><diffuse>1 1 1</diffuse><specular>0 0 0</specular><pbr><metal>
                <albedo_map>{picture}</albedo_map><metalness>0</metalness><roughness>1</roughness>
              </metal></pbr></material>
            </visual>
          </link></model>
        </world></sdf>"""


def _write_ground(folder: Path, texture: Texture) -> tuple[Path, Path]:
    """A square of 800 m, over which 20 m of our own texture repeats."""
    places_m, log_brightness = (
        _TEXEL_M * np.arange(_TILE_PX),
        np.full((_TILE_PX, _TILE_PX), texture.darkest_log),
    )
    for layer, side in enumerate(texture.sides):
        counts = (texture.texels[texture.starts[layer, 0] :][: side * side] & 255).reshape(side, side)
        rows, columns = (
            (places_m / period_m * side).astype(int) % side for period_m in texture.periods_m[layer]
        )
        log_brightness += texture.log_per_count[layer] * counts[np.ix_(rows, columns)]
    grey = (255.0 * (0.25 * np.exp(log_brightness)).clip(0.0, 1.0) ** (1 / 2.2)).astype(np.uint8)
    cv2.imwrite(str(picture := folder / "ground.png"), cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR))
    half_m, corners = 0.5 * _TILES * _TILE_PX * _TEXEL_M, ((-1, -1), (1, -1), (1, 1), (-1, 1))
    lines = [f"v {half_m * x} {half_m * y} 0\nvt {_TILES * (x > 0)} {_TILES * (y > 0)}" for x, y in corners]
    lines += ["vn 0 0 1", "f 1/1/1 2/2/1 3/3/1", "f 1/1/1 3/3/1 4/4/1", ""]
    (mesh := folder / "ground.obj").write_text("\n".join(lines))
    return mesh, picture
