import pytest

from companion.model.relaxed_hover import level_hover
from companion.model.rotors import Rotors, Use
from companion.model.vehicle_model import VehicleModel


@pytest.fixture
def rotors():
    rotors = Rotors()
    rotors.full_weights = 0.5
    return rotors


@pytest.mark.parametrize(
    ("health", "use", "bounds"),
    [
        (1.3, Use.FULL, (0, 1)),
        (0.5, Use.FULL, (0, 0.5)),
        (0.3, Use.STEADY, (0.22, 0.22)),
        (0.1, Use.NONE, (0, 0)),
    ],
)
def test_a_rotors_bounds_follow_its_health(rotors, health, use, bounds):
    rotors.rate(2, health)
    assert rotors.use(2) is use and rotors.bounds(2) == pytest.approx(bounds) and rotors.bounds(1) == (0, 1)


def test_its_use_does_not_flicker_with_a_health_near_the_border(rotors):
    uses = []
    for health in (0.36, 0.3, 0.36, 0.42, 0.36):
        rotors.rate(1, health)
        uses.append(rotors.use(1))
    assert uses == [Use.FULL, Use.STEADY, Use.STEADY, Use.FULL, Use.FULL]


def test_only_a_second_real_failure_in_one_flight_is_a_relapse(rotors):
    rotors.fail(3, 0.0)
    rotors.acquit(3)
    rotors.fail(3, 0.0)
    rotors.fail(4, 0.0)
    assert not rotors.has_relapsed(3) and rotors.health.tolist() == [1, 1, 1, 0]
    rotors.fail(3, 0.0)
    assert rotors.has_relapsed(3)
    rotors.begin_flight()
    assert not rotors.has_relapsed(3)


@pytest.mark.parametrize(("most_weights", "turns"), [(0.5, False), (0.2, True)])
def test_a_level_hover_carries_the_weight_within_the_weak_rotors_bound(vehicle, most_weights, turns):
    airframe = VehicleModel(vehicle).airframe
    hover = level_hover(airframe, 2, most_weights * vehicle.weight_n)
    lift_n, roll_nm, pitch_nm, yaw_nm = airframe.effectiveness @ hover.thrusts_n
    assert (lift_n, roll_nm, pitch_nm) == pytest.approx((vehicle.weight_n, 0, 0), abs=1e-9)
    assert yaw_nm == pytest.approx(airframe.yaw_damping_nms * hover.spin_rad_s, abs=1e-9)
    assert hover.thrusts_n[1] < most_weights * vehicle.weight_n and (abs(hover.spin_rad_s) > 1) == turns
