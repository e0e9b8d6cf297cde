import math

import numpy as np
import pytest

from companion.config import CompanionConfig
from companion.results import Estimate
from companion.supervision.touchdown import TouchdownDetector
from companion.tick.sequence import Tick
from sitl.optics.ground import Ground
from sitl.physics.disturbances import Knock
from sitl.physics.plant import Plant, draw_body
from sitl.sensors.suite import Sensors
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import ImuSample, MotorOutputs
from spinhold.thrust_curve import output_of_thrust

STILL, LEVEL = np.zeros(3), np.array([1.0, 0, 0, 0])


def first_finding(vehicle, seed, upset, profile="default", lasting=False):
    """The delay and the finding, for a mismatched plant under a rate loop that is `upset` from 4 s on.

    It is the core's own stage of detection, with the shared model that learns as it does in flight.
    """
    rng, mix = np.random.default_rng(seed), np.linalg.inv(vehicle.effectiveness)
    plant, tick = Plant(draw_body(vehicle, rng)), Tick(CompanionConfig(vehicle=vehicle), [])
    sensors = Sensors(vehicle, profile, Ground(), (47.0, 8.0, 0.0), rng)
    plant.position_m[2], weak = -100.0, None
    while plant.t_s < 5.0:
        readings = sensors.read(plant)
        tick.begin(ImuSample(plant.t_s, readings.gyro_rad_s, readings.accel_mps2))
        tick.estimation.estimate.rate_rad_s, tick.estimation.is_flying = readings.gyro_rad_s, plant.t_s > 0.3
        tick.detection.update(tick.imu, tick.estimation, tick.supervision.directive)
        finding = tick.detection.finding if tick.detection.finding.motor else None
        weak = weak or (finding and (plant.t_s - 4.0, finding))
        if finding and finding.fatal and not (lasting and finding.brief):
            return plant.t_s - 4.0, finding
        thrusts_n = mix @ [vehicle.weight_n, *(-np.array([0.06, 0.06, 0.01]) * plant.rate_rad_s)]
        outputs = output_of_thrust(np.clip(thrusts_n / vehicle.max_thrust_n, 0, 1), vehicle.thrust_curve)
        tick.accept(MotorOutputs(plant.t_s, outputs))
        if plant.t_s >= 4.0:
            upset(plant)
        plant.velocity_mps[:] = 0
        plant.step(outputs, STILL, 0.0)
    return weak


@pytest.mark.parametrize("profile", ["default", "rough"])
@pytest.mark.parametrize("lost", ["motor_share", "propeller_share"])
@pytest.mark.parametrize("motor", [1, 2, 3, 4])
def test_a_total_loss_is_named_quickly(vehicle, motor, lost, profile):
    delay_s, finding = first_finding(
        vehicle, motor, lambda plant: getattr(plant, lost).put(motor - 1, 0), profile
    )
    assert (finding.motor, finding.fatal) == (motor, True) and 0 < delay_s < 0.04


@pytest.mark.parametrize(("profile", "within_s"), [("default", 0.04), ("rough", 0.08)])
@pytest.mark.parametrize("lost", ["motor_share", "propeller_share"])
def test_a_total_loss_is_soon_told_from_a_blow(vehicle, lost, profile, within_s):
    found = [
        first_finding(vehicle, seed, lambda plant: getattr(plant, lost).put(1, 0), profile, lasting=True)
        for seed in range(5)
    ]
    assert all((finding.motor, finding.brief) == (2, False) for _, finding in found)
    assert np.median([delay_s for delay_s, _ in found]) < within_s


@pytest.mark.parametrize("rate_rad_s", [1.5, 4.5])
def test_a_blow_from_above_passes_for_a_loss_only_briefly(vehicle, rate_rad_s):
    def knock(plant):
        if plant.steps == 1001:
            plant.disturbances.append(Knock(plant, 1, rate_rad_s, 0.0))

    _, finding = first_finding(vehicle, 0, knock, lasting=True)
    assert (finding.motor, finding.brief) == (2, True)


def test_heavy_vibration_raises_no_alarm_before_it_has_been_learned(vehicle):
    assert not any(first_finding(vehicle, seed, lambda plant: None, "rough") for seed in range(12))


@pytest.mark.parametrize("seed", range(6))
def test_a_partial_loss_is_sized_and_not_fatal(vehicle, seed):
    _, finding = first_finding(vehicle, seed, lambda plant: plant.propeller_share.put(2, 0.75))
    assert (finding.motor, finding.fatal) == (3, False) and 0.1 < finding.loss < 0.3


@pytest.mark.parametrize(
    "upset",
    [
        lambda plant: plant.motor_share.fill(0.85),
        lambda plant: plant.rate_rad_s.put(0, 3.0) if plant.steps == 1000 else None,
    ],
    ids=["a sagging battery", "a knock"],
)
def test_what_is_no_rotors_fault_names_none(vehicle, upset):
    assert first_finding(vehicle, 0, upset) is None


def touches(vehicle, height_m, has_range, push_mps2, thrust_weights=1.0, rate_rad_s=STILL):
    """After 3 s of spinning flight, whether a second of this makes the detector fire."""
    detector, lever_m = TouchdownDetector(vehicle), np.array(vehicle.imu_position_m)

    def step(height_m, push_mps2, weights, rate_rad_s):
        speeds = np.full(3, math.sqrt(weights * vehicle.weight_n / 3 / vehicle.max_thrust_n))
        circling_mps2 = np.cross(rate_rad_s, np.cross(rate_rad_s, lever_m))[2]
        estimate = Estimate(0.0, STILL, STILL, LEVEL, rate_rad_s, height_m, True, True)
        return detector.update(
            estimate, circling_mps2 - weights * GRAVITY_MPS2 - push_mps2, speeds, has_range, 0.004
        )

    assert not any(step(3.0, 0.0, 1.0, np.array([5.7, 5.1, -22.0])) for _ in range(750))
    return any(step(height_m, push_mps2, thrust_weights, rate_rad_s) for _ in range(250))


def test_touchdown_needs_a_force_from_the_ground(vehicle):
    assert touches(vehicle, 0.1, True, 4.0)
    assert touches(vehicle, 3.0, False, 3.0, thrust_weights=0.7), "a wrong height, and the spin has stopped"
    assert not touches(vehicle, 0.1, True, 0.0), "the range sensor says so, and nothing pushes"
    assert not touches(vehicle, 2.0, True, 4.0, thrust_weights=0.6), "an updraught, with the ground in sight"
    assert not touches(vehicle, 0.1, False, 0.0, thrust_weights=0.5), "a fall"


@pytest.mark.parametrize("stopped_mps", [0.0, 0.5])
def test_heavy_vibration_neither_fakes_a_touchdown_nor_hides_one(vehicle, stopped_mps):
    """The legs are near the ground for 0.3 s, at the end of which it stops the descent or does not."""
    rng, speeds = np.random.default_rng(0), np.full(3, math.sqrt(vehicle.weight_n / 3 / vehicle.max_thrust_n))
    for _ in range(20):
        detector, fired = TouchdownDetector(vehicle), False
        for tick in range(-750, 75):
            estimate = Estimate(0.0, STILL, STILL, LEVEL, STILL, 3.0 if tick < 0 else 0.15, True, True)
            force_mps2 = rng.normal(GRAVITY_MPS2, 6.0) + (tick >= 70) * stopped_mps / 0.02
            fired |= detector.update(estimate, -force_mps2, speeds, True, 0.004)
        assert fired == bool(stopped_mps)
