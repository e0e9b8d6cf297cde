import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from companion.config import CompanionConfig
from companion.config.files import load_config
from companion.preflight import board_setup
from companion.preflight.fitness import airframe_problems, airframe_warnings
from sitl.scenario import ScenarioKeys, load_scenario
from spinhold.errors import InputError
from spinhold.settings import shipped_folder

ROOT = Path(__file__).parents[3]
GOOD = "vehicle: paper\nlink:\n  system_id: 010\nguidance:\n  cruise_mps: 2.5\n"


def load(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_any_encoding_gives_the_same_configuration(tmp_path, encoding, line_end):
    config = load(tmp_path, GOOD.replace("\n", line_end).encode(encoding))
    assert (config.link.system_id, config.guidance.cruise_mps, config.vehicle.mass_kg) == (10, 2.5, 0.977)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("guidance: {cruse_mps: 2}", "guidance.cruse_mps: unknown key; did you mean cruise_mps?"),
        ("guidance: {cruise_mps: .nan}", "guidance.cruise_mps: should be a finite number"),
        ("guidance: {cruise_mps: 1:30}", "guidance.cruise_mps: should be a valid number"),
        ("guidance: {cruise_mps: 60}", "guidance.cruise_mps: should be less than or equal to 6"),
        ("guidance: {setpoints_m: [[0, yes, 0]]}", "guidance.setpoints_m: true and false are not valid"),
        ("guidance: {policy: run}", "guidance.policy: should be 'land'"),
        ("guidance: {policy: setpoints, setpoints_m: []}", "guidance: setpoints_m: empty"),
        ("camera: {kind: frames}", "camera: calibration: missing"),
        ("camera: {kind: frames, calibration: ~nobody-here/x}", "camera.calibration: "),
        ("version: 2", "version: should be 1"),
        ("vehicle: deadcat", "line 2: vehicle: given twice"),
        ("log: !!set [1]", "line 2: tags are not supported"),
        ("log: &a [*a]", "line 2: aliases are not supported"),
        ("log: " + "[" * 99, "nested deeper than 20 levels"),
        ("#" * 70_000, "larger than the limit of 64 KiB"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_one_line_with_the_file_the_key_and_the_cause(tmp_path, line, cause):
    with pytest.raises(InputError) as error:
        load(tmp_path, f"vehicle: paper\n{line}\n")
    assert str(error.value).startswith(str(tmp_path / "c.yaml")) and cause in str(error.value)
    assert "\n" not in str(error.value)


def test_a_vehicles_own_file_is_named_in_its_errors(tmp_path):
    text = (shipped_folder("vehicles") / "paper.yaml").read_text()
    (tmp_path / "v.yaml").write_text(text.replace("mass_kg: 0.977\n", ""))
    with pytest.raises(InputError, match=r"v\.yaml: mass_kg: missing"):
        load(tmp_path, "vehicle: v.yaml")


@pytest.mark.parametrize(
    ("change", "problem"),
    [({"max_thrust_n": 5.0}, "too little thrust"), ({"gyro_range_rad_s": 17.5}, "saturate the gyro")],
)
def test_an_airframe_that_cannot_fly_on_three_rotors_is_named(vehicle, change, problem):
    assert not airframe_problems(CompanionConfig(vehicle=vehicle))
    unfit = CompanionConfig(vehicle=vehicle.model_copy(update=change))
    assert any(problem in found.text for found in airframe_problems(unfit) + airframe_warnings(unfit))


def test_the_shipped_parameter_files_are_what_the_command_writes(vehicle, tmp_path):
    board_setup.write(CompanionConfig(vehicle=vehicle), tmp_path)
    written, shipped = (
        {p.name: p.read_text() for p in d.glob("*.params")} for d in (tmp_path, ROOT / "px4_params")
    )
    assert written == shipped and len(shipped) == 3


def test_a_firmware_too_old_is_named(vehicle, shared_data):
    lines = board_setup.compare(CompanionConfig(vehicle=vehicle), shared_data / "params/px4-1.7.params")
    assert "too old" in lines[0]


@pytest.mark.parametrize(
    "path", sorted(shipped_folder("scenarios").glob("*.yaml")), ids=lambda path: path.stem
)
def test_each_shipped_scenario_loads(path):
    assert load_scenario(path.stem).keys != ScenarioKeys() or path.stem == "square"


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        nested = isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
        yield from (
            keys_of(field.annotation, "" if name == "vehicle" else f"{prefix}{name}.")
            if nested
            else [prefix + name]
        )


@pytest.mark.parametrize(
    ("model", "page"), [(CompanionConfig, "configuration"), (ScenarioKeys, "simulation")]
)
def test_the_manual_has_every_key(model, page):
    named = set(re.findall(r"`([\w.]+)", (ROOT / f"docs/{page}.md").read_text()))
    assert not set(keys_of(model)) - named


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("link:\n\turl: udpin:14540", "line 3: a tab is not allowed here; indent with spaces"),
        ("link:\n  url:", "link.url: has no value"),
        ("link: {operator_ids: 255}", "link.operator_ids: should be a list, such as [a, b], not 255"),
        ("link: serial", "link: should be `key: value` lines, not 'serial'"),
    ],
)
def test_a_slip_of_yaml_is_named_in_yamls_words(tmp_path, text, cause):
    (tmp_path / "config.yaml").write_text(f"vehicle: paper\n{text}\n")
    with pytest.raises(InputError) as error:
        load_config(tmp_path / "config.yaml")
    assert str(error.value).endswith(cause)
