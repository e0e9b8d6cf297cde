"""The lockstep with PX4 SITL."""

import pytest

from spinhold.errors import InputError
from tests.flights.flying import aloft, wait


@pytest.mark.px4
def test_it_steps_over_a_few_missing_outputs_and_gives_up_on_many(px4, monkeypatch):
    def silence(steps):
        with monkeypatch.context() as patch:  # with no IMU sample, PX4 computes no output
            patch.setattr("sitl.autopilots.px4._IMU_FIELDS", 0)
            patch.setattr("sitl.autopilots.px4_links._STEP_TIMEOUT_S", 0.05)
            for _ in range(steps):
                flight.world.step()

    with aloft("companion_on=false failure.motor=0", px4) as flight:
        silence(3)
        wait(flight, 1.0)
        assert flight.world.armed and flight.world.height_m == pytest.approx(3.0, abs=1.0)
        with pytest.raises(InputError, match="PX4 SITL stopped answering"):
            silence(20)
