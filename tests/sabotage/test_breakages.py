from pathlib import Path

import pytest

from tests.sabotage.breakages import BREAKAGES
from tests.sabotage.run import broken


@pytest.mark.parametrize("breakage", BREAKAGES, ids=lambda breakage: breakage.behaviour)
def test_it_still_fits_the_code_and_names_a_test(breakage):
    kind, name, method = broken(breakage)
    path, words, *_ = breakage.test.split()
    assert method is not vars(kind)[name] and words in (Path(__file__).parents[1] / path).read_text()
