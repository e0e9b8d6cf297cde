import math

import cv2
import numpy as np
import pytest

from sitl.optics.ground import RELIEFS, Ground
from spinhold.errors import InputError
from spinhold.rotations import vector

DOWN = vector(0.0, 0.0, 1.0)


def test_range_to_flat_ground():
    ground, origin_m = Ground(), vector(900.0, -40.0, -3.0)
    assert ground.range_m(origin_m, vector(0.6, 0.0, 0.8)) == pytest.approx(3.75)
    assert ground.range_m(origin_m, vector(1.0, 0.0, 0.0)) == math.inf
    assert ground.range_m(origin_m, -DOWN) == math.inf
    assert ground.range_m(vector(0.0, 0.0, 0.1), DOWN) == 0.0


@pytest.mark.parametrize("relief", RELIEFS)
def test_a_ray_ends_where_it_first_goes_under_the_surface(relief):
    ground, rng = Ground(relief=relief), np.random.default_rng(1)
    assert ground.surface_z_m(0.0, 0.0) == 0.0
    for _ in range(100):
        origin_m = vector(*rng.uniform(-3, 3, 2), -1.0)
        assert ground.range_m(origin_m, DOWN) == pytest.approx(1.0 + ground.surface_z_m(*origin_m[:2]))
        direction = vector(*rng.normal(0, 1, 2), 1.0)
        direction /= np.linalg.norm(direction)
        range_m = ground.range_m(origin_m, direction)
        *above, below = (origin_m + direction * range_m * share for share in (0.5, 0.9, 1 - 1e-6, 1 + 1e-6))
        assert all(z < ground.surface_z_m(x, y) for x, y, z in above)
        assert below[2] > ground.surface_z_m(*below[:2])


def test_a_level_ray_meets_a_wall_or_passes_beside_it():
    ground, north = Ground(relief="boxes"), vector(1.0, 0.0, 0.0)
    assert ground.range_m(vector(0.0, 0.0, -0.1), north) == pytest.approx(0.7)
    assert ground.range_m(vector(0.0, 9.0, -0.1), north) == math.inf


@pytest.mark.parametrize("kept_bytes", [0, 4, 200])
def test_a_broken_image_is_one_line(tmp_path, capfd, kept_bytes):
    path = tmp_path / "floor.png"
    noise = np.random.default_rng(0).integers(256, size=(40, 40), dtype=np.uint8)
    path.write_bytes(cv2.imencode(".png", noise)[1].tobytes()[:kept_bytes])
    with pytest.raises(InputError, match=r"floor\.png: not a readable image"):
        Ground(str(path))
    assert not capfd.readouterr().err


def test_unknown_names_list_the_known_ones():
    with pytest.raises(InputError, match=r"gras: no such file.*default, bare, tiles"):
        Ground("gras")
    with pytest.raises(InputError, match="flat, steps, boxes"):
        Ground(relief="hills")
