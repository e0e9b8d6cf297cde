import numpy as np
import pytest
from typer.testing import CliRunner

from companion.cli import app
from companion.config import CompanionConfig
from companion.config.files import load_config, load_vehicle
from companion.preflight.plausibility import doubts, slips
from companion.setup.guesses import guess
from sitl.flight import open_flight
from spinhold.errors import InputError
from spinhold.settings import shipped_folder
from tests.flights.flying import SEED, scenario

X500 = ["--mass-kg", "2", "--diagonal-m", "0.5", "--propeller-in", "10"]


def init(out, *words):
    result = CliRunner().invoke(
        app, ["init", *X500, "--out", str(out), *map(str, words)], catch_exceptions=False
    )
    config = load_config(out / "config.yaml")
    assert config.protection.mode == "watch"
    return config.vehicle, result.output


def test_three_measurements_give_a_plausible_file_with_a_source_for_each_number(tmp_path):
    vehicle, output = init(tmp_path)
    assert vehicle.arm_m == pytest.approx(0.25, abs=1e-3) and "are guesses" in output
    assert not slips(CompanionConfig(vehicle=vehicle)) and not doubts(vehicle)
    lines = (tmp_path / "vehicle.yaml").read_text().splitlines()
    assert all("#" in line for line in lines[2:] if not line.startswith(" "))
    with pytest.raises(InputError, match="there already"):
        init(tmp_path)


def test_order_directions_and_proportions_come_from_the_board():
    frame = [(-2, 1, -0.05), (2, -1, -0.05), (2, 1, 0.05), (-2, -1, 0.05)]
    values = {
        f"CA_ROTOR{n}_{key}": value
        for n, row in enumerate(frame)
        for key, value in zip(("PX", "PY", "KM"), row, strict=True)
    }
    first = guess(2.0, 0.2 * 5**0.5, 7.0, values, "a file").rotors[0]
    assert first.turns == "cw" and first.position_m == pytest.approx((-0.2, 0.1))
    with pytest.raises(InputError, match="CA_ROTOR_COUNT is 6"):
        guess(2.0, 0.5, 10.0, values | {"CA_ROTOR_COUNT": 6}, "a file")


@pytest.mark.parametrize(
    ("sizes", "cause"), [((2000, 0.5, 10), "kilograms"), ((2, 500, 10), "metres"), ((2, 0.25, 10), "overlap")]
)
def test_a_size_in_the_wrong_unit_is_named(sizes, cause):
    with pytest.raises(InputError, match=cause):
        guess(*sizes, {}, "")


def test_an_ordinary_flight_shows_thrust_and_effectiveness(tmp_path):
    words = (
        "vehicle=x500 realism=field task=hover duration_s=20 altitude_m=8 manoeuvres=true "
        "failure.motor=0 camera.kind=none gps=always"
    )
    with open_flight(scenario(words), SEED, "builtin", tmp_path / "flight") as flight:
        flight.run(flight.script.run())
        body = flight.world.plant.body
    vehicle, _ = init(tmp_path, "--log", tmp_path / "flight/flight.mcap")
    assert vehicle.max_thrust_n == pytest.approx(body.max_thrust_n.mean(), rel=0.15)
    found = vehicle.max_thrust_n / np.array(vehicle.inertia_kg_m2[:2])
    assert found == pytest.approx(body.max_thrust_n.mean() / body.inertia_kg_m2[:2], rel=0.25)


def test_a_real_default_log_gives_possible_numbers_and_says_what_it_lacks(shared_data, tmp_path):
    vehicle, output = init(tmp_path, "--log", shared_data / "ulog/healthy-fmu-v6c.ulg")
    assert not slips(CompanionConfig(vehicle=vehicle)) and "does not show the drag" in output


@pytest.mark.parametrize(
    ("change", "slip"),
    [
        ({"max_thrust_n": 1620.0}, "thrust looks like grams"),
        ({"max_thrust_n": 63.6}, "all four rotors"),
        ({"mass_kg": 2000.0}, "mass looks like grams"),
        ({"inertia_kg_m2": (21.7, 21.3, 39.4)}, "g m2"),
        ({"inertia_kg_m2": (0.02, 0.02, 0.06)}, "no body has"),
        ({"imu_position_m": (1.0, 0.0, 0.0)}, "outside the frame"),
        ({"gyro_range_rad_s": 2000.0}, "degrees"),
    ],
)
def test_a_slip_is_named(change, slip):
    (found,) = slips(CompanionConfig(vehicle=load_vehicle("x500").model_copy(update=change)))
    assert slip in found.text


def test_unit_places_and_mirrored_motors_are_named(vehicle):
    def moved(scale):
        return vehicle.model_copy(
            update={
                "rotors": tuple(
                    r.model_copy(update={"position_m": tuple(scale * np.sign(r.position_m))})
                    for r in vehicle.rotors
                )
            }
        )

    assert "unit ones" in slips(CompanionConfig(vehicle=moved(np.ones(2))))[0].text
    assert "mirrored" in doubts(moved(np.array([0.1, -0.1])))[0].text


@pytest.mark.parametrize(
    "path", sorted(shipped_folder("vehicles").glob("*.yaml")), ids=lambda path: path.stem
)
def test_no_shipped_vehicle_is_doubted(path):
    vehicle = load_vehicle(path.stem)
    assert not slips(CompanionConfig(vehicle=vehicle)) and not doubts(vehicle)
