import numpy as np
import pytest

from companion.config import ControlConfig
from companion.config.files import load_vehicle
from companion.control.controller import Controller
from companion.model.relaxed_hover import stuck_hover
from companion.model.vehicle_model import VehicleModel
from spinhold.samples import ImuSample, MotorOutputs


def test_an_update_reaches_the_controller_and_an_impossible_one_is_refused(vehicle):
    model = VehicleModel(vehicle)
    controller = Controller(model, ControlConfig())
    before_n = controller.hover_thrusts_n.sum()
    for mass_kg in (1.2 * vehicle.mass_kg, np.nan, -1.0):
        model.update(model.airframe._replace(mass_kg=mass_kg))
    controller.start(1, 0.0, np.zeros(3), np.zeros(4), np.zeros(4))
    assert controller.hover_thrusts_n.sum() == pytest.approx(1.2 * before_n, rel=0.03)


def test_each_rotors_health_counts_toward_the_lift(vehicle):
    model = VehicleModel(vehicle)
    model.add_outputs(MotorOutputs(0.0, np.ones(4)))
    for t_s in (0.0, 1.0):
        model.advance(ImuSample(t_s, np.zeros(3), np.zeros(3)), np.zeros(3))
    model.health[:] = 1.0, 0.5, 0.0, 1.0
    assert model.lift == pytest.approx(2.5 * 8.0 / vehicle.weight_n)


def test_a_slower_vehicle_plans_further_ahead_and_observes_more_slowly(vehicle):
    small, large = VehicleModel(vehicle).tuning, VehicleModel(load_vehicle("x500")).tuning
    assert (small.planner.step_s, small.loop.observer_rad_s) == pytest.approx((0.029, 28.0), rel=0.01)
    assert large.planner.step_s > 1.05 * small.planner.step_s and large.recovery_s > small.recovery_s
    assert large.loop.observer_rad_s < 0.8 * small.loop.observer_rad_s
    assert VehicleModel(vehicle.model_copy(update={"yaw_damping_nms": 0.008})).tuning.spinning_rad_s < 7.0


@pytest.mark.parametrize(
    ("weights", "leans", "lands"), [(0.07, 0, 1), (0.3, 0, 1), (0.52, 1, 1), (1.3, 1, 0)]
)
def test_a_stuck_rotor_rides_high_only_when_the_vehicle_could_not_sink_level(vehicle, weights, leans, lands):
    hover = stuck_hover(VehicleModel(vehicle).airframe, 1, weights * vehicle.weight_n)
    assert (hover.lean < 0.0, hover.margin > 1.0) == (leans, lands)
