import numpy as np
import pytest

from spinhold import rotations, triples


@pytest.mark.parametrize("seed", range(5))
def test_tuples_give_what_arrays_give(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 3)) * (seed > 0) + (0, 0, 1e-3)
    p, q = rotations.quat_exp(a), rotations.quat_exp(3 * b)
    for name, twin, arguments in (
        ("cross", "cross", (a, b)),
        ("rotate", "rotate", (p, b)),
        ("unrotate", "unrotate", (p, b)),
        ("multiply", "quat_multiply", (p, q)),
        ("exp", "quat_exp", (a,)),
        ("log", "quat_log", (q,)),
        ("advance", "quat_advance", (p, b)),
    ):
        assert getattr(triples, name)(*arguments) == pytest.approx(
            getattr(rotations, twin)(*arguments).tolist()
        )
    for other in (b, -a):
        assert triples.exp(triples.turn_between(a, other)) == pytest.approx(
            rotations.quat_between(a, other).tolist()
        )
