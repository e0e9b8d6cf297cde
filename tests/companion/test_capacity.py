import json

import pytest

from companion.config import CompanionConfig
from companion.config.files import load_vehicle
from companion.preflight.capacity import capacity, owners_terms, with_payload
from companion.preflight.fitness import thrust_margin
from companion.preflight.records import Flown, config_digest, read_flown
from spinhold.errors import InputError


@pytest.fixture
def x500():
    return CompanionConfig(vehicle=load_vehicle("x500"))


def test_an_x500_in_an_owners_terms(x500):
    found = capacity(x500)
    assert (found.thrust_to_weight, found.lowest_height_m) == (3.24, 11.0)
    assert 0.7 * found.hover_throttle**2 + 0.3 * found.hover_throttle == pytest.approx(1 / 3.24, abs=0.005)
    assert thrust_margin(with_payload(x500, found.payload_kg)) == pytest.approx(1.755, abs=0.005)


def test_a_load_and_a_doubt_each_ask_for_more(x500):
    unsure = CompanionConfig(vehicle=x500.vehicle.model_copy(update={"uncertainty": {"max_thrust_n": 0.1}}))
    assert (
        capacity(unsure).payload_kg < 0.0 < capacity(x500).payload_kg
        and capacity(unsure).lowest_height_m > 15
    )
    heavy = dict(owners_terms(with_payload(x500, 1.0)))
    assert "kg less" in heavy["heaviest load that still lands"] and heavy[
        "lowest protected height"
    ].startswith("none")


def test_what_was_flown_takes_the_estimates_place_but_only_for_the_same_numbers(x500, tmp_path):
    flown = Flown(verdict="lands", lowest_height_m=7.5, up_to_mps=6.0, wind_mps=3.0)
    stored = {"version": 1, "config_digest": config_digest(x500), "flown": flown.model_dump()}
    (tmp_path / "assessment.json").write_text(json.dumps(stored))
    load, height = (text for _, text in owners_terms(x500, read_flown(tmp_path, x500))[2:])
    assert load.startswith("not known") and height == "7.5 m, at up to 6 m/s, in 3 m/s of simulated wind"
    with pytest.raises(InputError, match="is of other numbers"):
        read_flown(tmp_path, with_payload(x500, 0.1))
