import math

import numpy as np
import pytest
import yaml

from companion.config.files import load_camera
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from sitl.scenario import load_scenario
from sitl.world.boot import boot_parameters
from sitl.world.realism import draw_field, mounted_camera, owners_file
from spinhold.errors import InputError
from spinhold.rotations import quat_exp
from tests.companion.config.test_kalibr import CAMERA


@pytest.mark.parametrize(
    ("keys", "flies_kg", "told_kg"),
    [
        ({"vehicle": "x500"}, 2.0, 2.0),
        ({"companion.vehicle": "x500"}, 2.0, 2.0),
        ({"vehicle": "paper", "companion.vehicle": "x500"}, 0.977, 2.0),
        ({"companion.vehicle.mass_kg": 1.2}, 0.977, 1.2),
    ],
)
def test_what_flies_is_apart_from_what_the_companion_is_told(keys, flies_kg, told_kg):
    scenario = load_scenario(None, keys)
    assert (scenario.vehicle.mass_kg, scenario.config.vehicle.mass_kg) == (flies_kg, told_kg)


def test_the_same_holds_for_the_camera():
    both = load_scenario(None, {"camera.calibration": "davis346"})
    apart = load_scenario(None, {"camera.calibration": "davis346", "companion.camera.calibration": "bluefox"})
    assert both.config.camera.calibration == apart.other_camera != apart.config.camera.calibration
    assert both.other_camera is None


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        (
            {"faults": [{"kind": "link_stal", "after_s": 1}]},
            "faults.0.kind: unknown fault 'link_stal'; did you mean link_stall?",
        ),
        (
            {"faults": [{"kind": "motor", "moter": 2, "after_s": 1}]},
            "faults.0.moter: unknown key; did you mean motor?",
        ),
        ({"faults": [{"kind": "imu_switch"}]}, "faults.0: give one of after_s, at_waypoint and from_takeoff"),
        ({"faults": [{"kind": "motor", "at_waypoint": 2}]}, "faults.0.at_waypoint: it needs task mission"),
        ({"expect.drift": {"max": 3}}, "expect.drift: unknown summary field; did you mean drift_m?"),
        ({"expect.drift_m.most": 3}, "expect.drift_m.most: unknown key; did you mean"),
        ({"expect.outcome": "land"}, "expect.outcome: no such outcome; did you mean landed?"),
        ({"px4_params.MC_AIRMOD": 1}, "px4_params.MC_AIRMOD: unknown parameter; did you mean MC_AIRMODE?"),
        ({"px4_params.MC_AIRMODE": 0.5}, "px4_params.MC_AIRMODE: should be a whole number"),
        ({"px4_params.MC_AIRMODE": 2**31}, "px4_params.MC_AIRMODE: should be a finite number that fits"),
        ({"px4_params.MC_ROLL_P": math.nan}, "px4_params.MC_ROLL_P: should be a finite number"),
        ({"px4_params.MC_ROLL_P": "6,5"}, "px4_params.MC_ROLL_P: expected a number, not '6,5'; write a"),
        ({"vehicle": None}, "vehicle: should be a file's name or `key: value` lines, not None"),
        ({"camera.calibration": [1]}, "camera.calibration: should be a file's name"),
        ({"task": "mission", "plan": ""}, "plan: missing"),
        ({"expect.drift_m": "<5"}, "expect.drift_m: should be a valid number, not '<5'"),
        ({"expect.drift_m.max": "5 m"}, "expect.drift_m.max: should be a valid number, not '5 m'"),
        ({"expect.takeover_s": False}, "expect.takeover_s: should be a number, or null"),
        ({"expect.notices": [{"motor 1 is weak": "land soon"}]}, "put one that has a colon in quotes"),
    ],
)
def test_a_slip_gets_one_line_with_the_nearest_valid_name(keys, line):
    with pytest.raises(InputError) as caught:
        load_scenario(None, keys)
    assert line in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ('expect: {detected_motor: "3", outcome: Landed}', "expect: {detected_motor: 3, outcome: landed}"),
        ('expect: {gains_changed: "false"}', "expect: {gains_changed: false}"),
        ("expect: {drift_m: {min: '1', max: 2e1}}", "expect: {drift_m: {min: 1, max: 20}}"),
        ("faults: [{kind: Motor, after_s: 1}]", "faults: [{kind: motor, after_s: 1}]"),
        ("companion: {camera: {kind: Events}}", "companion: {camera: {kind: events}}"),
        ("px4_params: {MC_ROLL_P: 5e0, MC_AIRMODE: '1'}", "px4_params: {MC_ROLL_P: 5.0, MC_AIRMODE: 1}"),
    ],
)
def test_a_value_means_the_same_however_it_is_typed(tmp_path, typed, plain):
    def meaning(text):
        (tmp_path / "scenario.yaml").write_text(text)
        scenario = load_scenario(str(tmp_path / "scenario.yaml"))
        return scenario.keys.expect, scenario.faults, scenario.config, scenario.px4_params

    assert meaning(typed) == meaning(plain)


@pytest.mark.parametrize("key", ["camera.calibration", "companion.camera.calibration"])
def test_a_kalibr_file_is_found_beside_the_scenario(tmp_path, key):
    (tmp_path / "camchain.yaml").write_text(yaml.safe_dump({"cam0": CAMERA}))
    (tmp_path / "scenario.yaml").write_text(f"{key}: camchain.yaml#cam0,flu")
    assert load_scenario(str(tmp_path / "scenario.yaml")).config.camera.calibration.focal_px == (235, 236)


def test_a_plan_and_parameters_are_found_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.txt").write_text("QGC WPL 110\n0 0 3 16 0 0 0 0 47 8 10 1\n")
    (tmp_path / "a.params").write_text("1 1 MC_ROLL_P 5 9\n")
    scenario = load_scenario(None, {"task": "mission", "plan": "~/a.txt", "px4_params": "~/a.params"})
    assert len(scenario.plan.items) == 1 and scenario.px4_params == {"MC_ROLL_P": 5.0}


def test_a_boards_file_wins_over_the_tuning_but_keeps_its_wiring_to_itself(tmp_path):
    (path := tmp_path / "board.params").write_text(
        "1\t1\tMC_ROLLRATE_P\t0.125\t9\n1\t1\tPWM_MAIN_FUNC1\t104\t6\n"
    )
    values = boot_parameters(load_scenario(None, {"px4_params": str(path)}))
    assert values["MC_ROLLRATE_P"] == 0.125 and "PWM_MAIN_FUNC1" not in values
    assert repr(boot_parameters(load_scenario(None, {"px4_params.THR_MDL_FAC": 0}))["THR_MDL_FAC"]) == "0.0"


def test_the_field_draws_span_their_stated_ranges(vehicle):
    rngs = [np.random.default_rng(seed) for seed in range(400)]
    drawn, files = [draw_field(vehicle, rng) for rng in rngs], [owners_file(vehicle, rng) for rng in rngs]

    def span(values):
        values = list(values)
        return pytest.approx((min(values), max(values)), abs=0.04 * np.ptp(values))

    effects = {
        "esc_delay_s": (0, 0.008),
        "idle": (0.05, 0.1),
        "voltage_droop": (0, 0.15),
        "braking_lag": (1, 3),
    }
    for name, limits in (
        effects | {"flapping_s": (0, 0.0015), "spin_loss": (0, 0.2), "damping_power": (0, 1)}
    ).items():
        assert limits == span(getattr(item.effects, name) for item in drawn)
    numbers = dict.fromkeys(("max_thrust_n", "rotor_lag_s", "torque_per_thrust_m"), (0.75, 1.25))
    for name, limits in (
        numbers | {"mass_kg": (0.92, 1.08), "yaw_damping_nms": (0.5, 2), "rotor_momentum_nms": (0.5, 2)}
    ).items():
        assert limits == span(getattr(item, name) / getattr(vehicle, name) for item in files)
    assert span(item.thrust_curve for item in files) == (0.4, 1) and span(
        item.gyro_cutoff_hz for item in drawn
    ) == (30, 80)
    assert span(np.degrees(np.linalg.norm(item.flaws.imu_turn_rad)) for item in drawn) == (0, 2)
    assert span(item.save_stall_s for item in drawn) == (0.01, 0.05) and span(
        1 / item.timing.period_s for item in drawn
    ) == (30, 50)
    assert np.mean([item.effects.braking_lag > 1 for item in drawn]) == pytest.approx(1 / 4, abs=0.06)
    assert np.mean([item.timing.readout_s > 0 for item in drawn]) == pytest.approx(1 / 3, abs=0.06)
    assert boot_parameters(load_scenario(None, {"realism": "field"}))["THR_MDL_FAC"] == 0


def test_a_cameras_error_is_that_many_degrees_against_the_imu_however_that_is_mounted(vehicle):
    camera, rng = load_camera("bluefox", vehicle), np.random.default_rng(0)
    for imu_turn_rad in (np.zeros(3), np.radians([2.0, 0, 0])):
        true = mounted_camera(camera, imu_turn_rad, True, 3.0, rng)[0]
        imu_z = np.array([0, -math.sin(imu_turn_rad[0]), math.cos(imu_turn_rad[0])])
        assert math.degrees(math.acos(np.array(true.body_from_camera)[:, 2] @ imu_z)) == pytest.approx(3.0)
        assert 0 < abs(true.focal_px[0] / 235 - 1) <= 0.015 and true.position_m == pytest.approx(
            camera.position_m, abs=0.01
        )


@pytest.mark.parametrize("row", [8, 119, 230])
def test_a_rolling_shutter_shows_each_row_as_a_global_one_would_at_that_rows_time(vehicle, row):
    def image(t_s, readout_s):
        camera = FrameCamera(
            load_camera("bluefox", vehicle), Ground(), 500.0, np.random.default_rng(0), readout_s
        )
        frame = camera.capture(
            t_s, lambda t_s: (np.array([0, 0, -3.0]), quat_exp(np.array([0, 0, 21 * t_s])))
        )
        return frame.image[row].astype(float)

    rolled, row_s = image(1.0, 0.012), 1.0 + 0.012 * (row / 239 - 0.5)
    on_time, late = (np.abs(rolled - image(row_s + error_s, 0.0)).mean() for error_s in (0.0, 0.0004))
    assert on_time < 0.4 * late
