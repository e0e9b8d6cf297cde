"""A tall body spins up past its gyro's range, while its rotors swing between speeds."""

import numpy as np
import pytest

from companion.estimation.saturation import SpinExtrapolator
from companion.model.airframe import rate_change
from companion.model.vehicle_model import VehicleModel

STEP_S = 0.004


def worst_error_rad_s(vehicle, swing, missed_rad_s2):
    """In the first 0.3 s past the range, with nothing to correct it."""
    model = VehicleModel(vehicle.model_copy(update={"torque_per_thrust_m": 0.03}))
    spin, rate, errors = SpinExtrapolator(model), np.zeros(3), []
    model.speeds = np.array([0.8, 0.8, 0.0, 0.0])
    for t_s in np.arange(0.0, 3.0, STEP_S):
        before, model.speeds = model.speeds, (0.8 + swing * np.sin(40 * t_s)) * np.array([1.0, 1, 0, 0])
        rate[2] += rate_change(model.airframe, rate, before, model.speeds, STEP_S)[2] + missed_rad_s2 * STEP_S
        repaired = spin.repair(rate.clip(-vehicle.gyro_range_rad_s, vehicle.gyro_range_rad_s), STEP_S)
        if spin.saturated and len(errors) < 0.3 / STEP_S:
            errors.append(abs(repaired[2] - rate[2]))
    assert rate[2] > vehicle.gyro_range_rad_s + 5.0
    return max(errors)


@pytest.mark.parametrize(("swing", "missed_rad_s2"), [(0.2, 0.0), (0.0, 10.0), (0.0, -10.0)])
def test_the_spin_is_carried_on_through_swinging_rotors_and_a_wrong_model(vehicle, swing, missed_rad_s2):
    assert worst_error_rad_s(vehicle, swing, missed_rad_s2) < 0.3
