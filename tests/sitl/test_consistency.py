import numpy as np
import pytest

from companion.results import Estimate, Uncertainty
from sitl.scoring.consistency import nees
from spinhold.rotations import quat_exp, quat_multiply


@pytest.mark.parametrize("too_sure", [1.0, 2.0])
def test_errors_that_are_as_stated_give_one_and_twice_that_give_four(too_sure):
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(0, 0.01, (9, 9))) + 0.01 * np.eye(9)
    stated, rows = Uncertainty(0.0, 0.04, root @ root.T, np.zeros(2)), []
    for _ in range(2000):
        error, attitude = too_sure * root @ rng.standard_normal(9), quat_exp(rng.normal(0, 1, 3))
        estimate = Estimate(0.0, np.zeros(3), np.ones(3), attitude, np.zeros(3), 5.0, True, True)
        true = quat_multiply(quat_exp(error[:3]), attitude), 1.0 + error[3:6], rng.normal(5.0, 0.2 * too_sure)
        rows.append(nees(estimate, stated, *true))
    assert np.mean(rows, axis=0) == pytest.approx(too_sure**2, rel=0.1)
