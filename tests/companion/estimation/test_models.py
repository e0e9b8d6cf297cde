"""Every Jacobian of the filter, against central differences, and the filter's own arithmetic."""

import numpy as np
import pytest

from companion.config import EstimationConfig
from companion.estimation import models
from companion.estimation import state as s
from companion.estimation.filter import Filter, fuse
from companion.model.vehicle_model import VehicleModel
from spinhold.rotations import quat_exp, quat_inverse, quat_log, quat_multiply

STEP = 1e-6


def draw(seed):
    """Seed 0 is level and at rest, and seed 1 upside down."""
    rng = np.random.default_rng(seed)
    state, sample = rng.normal(0, 0.01, s.SIZE + 4), np.zeros(s.WIDTH)
    state[:3], state[s.VELOCITY : s.MOTION], state[s.WIND : s.DRAG] = (
        0.0,
        rng.normal(0, 3, 6),
        rng.normal(0, 2, 4),
    )
    state[s.DRAG], state[s.ATTITUDE :] = (
        0.2,
        quat_exp([np.zeros(3), np.array([np.pi, 0, 0]), rng.normal(0, 1, 3)][min(seed, 2)]),
    )
    sample[s.RATE : s.LEVER] = min(seed, 1) * rng.normal(0, 10, 12)
    sample[s.FORCE + 2] -= 9.8
    sample[s.LEVER : s.SATURATED], sample[s.SATURATED] = rng.normal(0, 0.02, 3), seed % 2
    return state, sample


def nudged(state, place, size):
    state, error = state.copy(), np.zeros(s.SIZE)
    error[place] = size
    s.correct(state, error)
    return state


def slopes(function, state):
    return np.array(
        [
            (function(nudged(state, i, STEP)) - function(nudged(state, i, -STEP))) / (2 * STEP)
            for i in range(s.SIZE)
        ]
    )


# The attitudes are measured where the state has them: that is where their Jacobians are meant to hold.
MODELS = {
    "gps position": lambda x, _, __: models.direct(x, s.POSITION, np.ones(2), s.GPS_OFFSET, 1.0),
    "velocity": lambda x, _, __: models.direct(x, s.VELOCITY, np.ones(3)),
    "barometer": lambda x, _, __: models.direct(x, s.BARO_OFFSET, np.ones(1), s.Z, -1.0),
    "autopilot": lambda x, _, true: models.attitude(x, true),
    "range": lambda x, _, __: models.ground_range(x, np.array([0.05, -0.02, 0.03]), 7.0),
    "vision": lambda x, _, __: models.vision_position(x),
    "vision attitude": lambda x, _, true: models.vision_attitude(
        x, quat_multiply(quat_exp(np.array([0, 0, 2.0])), true)
    ),
    "gravity": lambda x, sample, _: models.gravity(x, sample, 5.0),
    "drag": lambda x, sample, _: models.drag(x, sample),
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", MODELS)
def test_a_models_jacobian_is_the_slope_of_its_prediction(name, seed):
    state, sample = draw(seed)
    model, true = MODELS[name], state[s.ATTITUDE :].copy()
    numerical = -slopes(lambda x: model(x, sample, true)[:, s.SIZE], state).T
    assert numerical.any()
    assert model(state, sample, true)[:, : s.SIZE] == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_errors_grow_as_the_integration_carries_them(seed):
    state, sample = draw(seed)
    sample[s.STEP] = dt_s = 1e-6
    s.integrate(nominal := state.copy(), sample)

    def error_after(x):
        s.integrate(x, sample)
        turn_rad = quat_log(quat_multiply(x[s.ATTITUDE :], quat_inverse(nominal[s.ATTITUDE :])))
        return np.concatenate([turn_rad, (x - nominal)[s.VELOCITY : s.MOTION]])

    numerical = (slopes(error_after, state) - np.eye(s.SIZE, s.MOTION)) / dt_s
    assert s.error_rates(state, sample) == pytest.approx(numerical, abs=0.01, rel=0.01)


@pytest.mark.parametrize("masked", [False, True])
def test_fusing_gives_the_textbooks_covariance_and_leaves_the_masked_errors_alone(vehicle, masked):
    rng, kalman = np.random.default_rng(0), Filter(EstimationConfig(), VehicleModel(vehicle))
    root, table = rng.normal(0, 0.01, (s.SIZE, s.SIZE)), rng.normal(0, 1, (1, s.SIZE + 1))
    kalman.covariance[:] = covariance = root @ root.T
    mask, row, before = s.places((s.VELOCITY, 6 if masked else s.SIZE)), table[0, :-1], kalman.state.copy()
    table[0, -1], total = 0.05, row @ covariance @ row + 0.3
    gain = mask * (covariance @ row) / total
    kept = np.eye(s.SIZE) - np.outer(gain, row)
    assert fuse(kalman, table, 0.3, 5.0, 1, mask, out := np.empty(6))
    assert (kalman.state - before)[: s.SIZE] == pytest.approx(0.05 * gain)
    assert out[[0, 3]] == pytest.approx([0.05, total]) and np.isnan(out[[1, 2, 4, 5]]).all()
    joseph = kept @ covariance @ kept.T + 0.3 * np.outer(gain, gain)
    assert kalman.covariance == pytest.approx(joseph)


@pytest.mark.parametrize("innovation", [100.0, np.nan, np.inf])
def test_one_row_outside_the_gate_keeps_the_whole_measurement_out(vehicle, innovation):
    kalman = Filter(EstimationConfig(), VehicleModel(vehicle))
    before, table = kalman.state.copy(), models.direct(kalman.state, s.VELOCITY, np.array([1.0, innovation]))
    assert not fuse(kalman, table, 0.04, 5.0, 1, np.ones(s.SIZE), np.empty(6))
    assert np.array_equal(kalman.state, before)
