"""A vehicle with little thrust to spare, which lands only if all of it is used."""

from tests.flights.flying import flown

SMALL_MARGIN_SEED = 61055  # it draws the losses that leave a true margin of about 1.13


def test_with_a_small_margin_it_stops_its_fall_and_lands(autopilot):
    summary = flown(
        "task=land realism=field camera.kind=none gps=always altitude_m=20 speed_mps=6 wind.speed_mps=3 "
        "vehicle=h250 thrust_to_weight=2.05 failure.motor=3 failure.kind=propeller",
        autopilot,
        SMALL_MARGIN_SEED,
    )
    assert summary.true_margin < 1.2 and summary.outcome == "landed"
