from contextlib import closing

import numpy as np
import pytest

from companion.drivers.ring import SampleRing
from spinhold.samples import Frame


def frame(number, shape=(480, 752)):
    return Frame(float(number), np.full(shape, number, np.uint8), 0.001)


def test_a_reader_that_is_behind_gets_the_last_six_whole_and_none_that_was_written_over():
    with closing(SampleRing.create((752, 480))) as ring:
        numbers = [ring.put(frame(n)) for n in range(20)]
        samples = [ring.get(number) for number in numbers]
    assert samples[:14] == [None] * 14
    assert [(s.t_s, s.image.min(), s.image.max()) for s in samples[14:]] == [(n, n, n) for n in range(14, 20)]


def test_a_sample_that_is_too_large_spoils_no_other():
    with closing(SampleRing.create((752, 480))) as ring:
        number = ring.put(frame(7))
        with pytest.raises(ValueError, match="does not fit"):
            ring.put(frame(9, (1080, 1920)))
        assert (ring.get(number).image == 7).all()
