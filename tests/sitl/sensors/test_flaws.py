"""Each flaw of the sensors at its stated size, against a value worked out by hand."""

import math

import numpy as np
import pytest

from sitl.optics.ground import Ground
from sitl.physics.plant import Plant, draw_body
from sitl.sensors.suite import Flaws, Sensors
from sitl.sensors.tones import Shake, Tones
from spinhold.geodesy import Origin
from spinhold.rotations import quat_exp


def rig(vehicle, seed=0, **flaws):
    rng = np.random.default_rng(seed)
    plant = Plant(draw_body(vehicle, rng))
    return plant, Sensors(vehicle, "default", Ground(), (47.0, 8.0, 0.0), rng, Flaws(**flaws))


def fixes(plant, sensors, count, spin_rad_s=0.0):
    found, plant.rate_rad_s[2] = [], spin_rad_s
    for plant.steps in range(0, 25 * (count + 1), 25):
        plant.world_from_body[:] = quat_exp(np.array([0, 0, spin_rad_s * plant.t_s]))
        found.append(sensors.read(plant).gps)
    return found[1:]


def test_a_crooked_imu_sees_a_share_of_the_spin_on_its_other_axes(vehicle):
    plant, sensors = rig(vehicle, imu_turn_rad=np.radians([2.0, 0, 0]))
    plant.rate_rad_s[2] = 20.0
    assert sensors.read(plant).gyro_rad_s[:2] == pytest.approx([0, 20 * math.sin(math.radians(2))], abs=0.03)


@pytest.mark.parametrize(("resonance_hz", "swell"), [(1e6, 1.0127), (375.0, 3.0)])
def test_a_tone_folds_down_to_the_sample_rate_and_swells_at_the_resonance(resonance_hz, swell):
    shake, one_rotor = Shake(750.0, 0.5, resonance_hz, 0.05, 2.0), np.array([1.0, 0, 0, 0])
    tones = Tones(shake, np.random.default_rng(0))
    samples = np.array(
        [tones.sample(one_rotor * 0.5) for _ in range(2)]
        + [tones.sample(one_rotor * 0.4) for _ in range(250)]
    )
    assert samples[0] == pytest.approx(-samples[1])  # 375 Hz shows as 125
    assert np.abs(np.fft.rfft(samples[2:, 0])).argmax() == 50  # and 300 as 50
    four = [Tones(shake, np.random.default_rng(seed)).sample(np.full(4, 0.5)) for seed in range(1500)]
    assert np.std(four, axis=0) == pytest.approx(swell * np.array([0.05] * 3 + [2.0] * 3), rel=0.06)


def test_gps_wanders_by_its_stated_size_and_slowly(vehicle):
    tracks = [fixes(*rig(vehicle, seed, gps_wander_m=1.0), 11) for seed in range(200)]
    north_m = np.array(
        [
            [Origin(47.0, 8.0).to_local(fix.latitude_deg, fix.longitude_deg)[0] for fix in track]
            for track in tracks
        ]
    )
    assert north_m[:, 0].std() == pytest.approx(math.hypot(1.0, 0.2), rel=0.12)
    assert (north_m[:, 10] - north_m[:, 0]).std() == pytest.approx(math.sqrt(2 * 0.04 + 2 / 120), rel=0.15)


def test_in_the_spin_the_antenna_circles_and_the_fix_is_poorer(vehicle):
    found = fixes(*rig(vehicle, antenna_m=np.array([0.04, 0, 0]), gps_spin_factor=2.0), 400, 10 * math.pi)[1:]
    velocities_mps = np.array([fix.velocity_mps for fix in found])  # half a turn, or 8 cm, in each 0.1 s
    assert np.abs(velocities_mps[:, 0]).mean() == pytest.approx(0.8, abs=0.03)
    assert velocities_mps[:, 1].std() == pytest.approx(0.14, rel=0.12) and found[0].accuracy_m == 0.6


@pytest.mark.parametrize(("range_rad_s", "read_rad_s"), [(34.9, 34.9), (69.8, 50.0)])
def test_the_gyro_clips_at_the_vehicles_own_range(vehicle, range_rad_s, read_rad_s):
    plant, sensors = rig(vehicle.model_copy(update={"gyro_range_rad_s": range_rad_s}))
    plant.rate_rad_s[2] = 50.0
    assert sensors.read(plant).gyro_rad_s[2] == pytest.approx(read_rad_s, abs=0.4)
