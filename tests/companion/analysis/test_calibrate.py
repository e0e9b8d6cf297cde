import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from companion.analysis.calibrate import calibrate
from companion.cli import log_commands as commands
from companion.model.vehicle import Vehicle
from sitl.physics.plant import STEP_S, Plant, draw_body
from spinhold.rotations import GRAVITY_MPS2
from spinhold.samples import ImuSample, MotorOutputs
from spinhold.settings import parse_yaml, validate
from tests.companion.logs.recordings import CONFIG, write_mcap, write_ulog
from tests.kinematics import RelaxedHover

PLANTED_M = np.array([0.018, -0.011, 0.03])


def spin_log(path, **motion):
    stream = RelaxedHover(sway=0.0, **motion).stream(6.0, np.random.default_rng(0), PLANTED_M)
    return write_ulog(path, [imu for imu, _ in stream])


@pytest.mark.parametrize("spin_rad_s", [21.0, -21.0])
def test_a_steady_spin_gives_the_lever_arm_across_its_axis_and_says_what_it_cannot(tmp_path, spin_rad_s):
    result = calibrate(spin_log(tmp_path / "a", spin_rad_s=spin_rad_s, failure_s=-20.0))
    error_m = np.cross(result.vehicle["imu_position_m"] - PLANTED_M, result.values["spin_axis"])
    assert np.linalg.norm(error_m) < min(0.002, 3 * result.values["lever_arm_across_sigma_m"])
    assert "along the spin axis" in result.not_observed[0] and result.vehicle["imu_position_m"][2] == 0


def test_a_hover_gives_no_lever_arm(tmp_path):
    result = calibrate(spin_log(tmp_path / "a", spin_rad_s=0.0))
    assert not result.vehicle and "turned too little" in result.not_observed[0]


@pytest.mark.parametrize("name", ["spin-outdoor", "spin-long"])
def test_the_real_logs_give_about_two_centimetres(shared_data, name):
    across_m = calibrate(shared_data / "ulog" / f"{name}.ulg").values["lever_arm_across_m"]
    assert across_m == pytest.approx(0.02, abs=0.005)


def shaken_log(path, body, dither):
    """The plant under a weak rate loop, with random steps on each motor."""
    rng, plant, items, steps = np.random.default_rng(0), Plant(body), [], np.zeros(4)
    mix = np.linalg.inv(CONFIG.vehicle.effectiveness)
    for n in range(2000):
        steps = rng.normal(0, dither, 4) if n % 15 == 0 else steps
        thrusts_n = mix @ [body.mass_kg * GRAVITY_MPS2, *(-0.02 * plant.rate_rad_s)]
        outputs = np.clip(0.47 + 0.1 * (thrusts_n - thrusts_n.mean()) + steps, 0, 1)
        items.append(MotorOutputs(plant.t_s, outputs))
        plant.velocity_mps[:] = 0  # as in a gimbal, so that drag stays out of it
        plant.step(outputs, np.zeros(3), 1e3)
        gyro, accel = (
            plant.rate_rad_s + rng.normal(0, 0.02, 3),
            plant.specific_force_mps2 + rng.normal(0, 1, 3),
        )
        items.append(ImuSample((n + 1) * STEP_S, gyro, accel))
    vehicle = CONFIG.vehicle.model_copy(update={"imu_position_m": (0.0, 0.0, 0.0)})
    return write_mcap(path, items, CONFIG.model_copy(update={"vehicle": vehicle}))


def test_the_snippet_has_the_planted_lag_thrust_and_inertia(tmp_path):
    planted = {"rotor_lag_s": 0.055, "max_thrust_n": 10.0, "inertia_kg_m2": (0.004, 0.002, 0.0045)}
    body = draw_body(CONFIG.vehicle.model_copy(update=planted), np.random.default_rng(1))
    app = typer.Typer()
    app.command()(commands.calibrate)
    output = CliRunner().invoke(app, [str(shaken_log(tmp_path / "a", body, 0.05))]).stdout
    snippet = parse_yaml(output[output.index("# Paste") :], "snippet")
    found = validate(Vehicle, CONFIG.vehicle.model_dump() | snippet, "snippet")
    assert found.rotor_lag_s == pytest.approx(0.055, rel=0.06)
    thrust_n = body.max_thrust_n.mean()
    assert found.max_thrust_n / found.mass_kg == pytest.approx(thrust_n / body.mass_kg, rel=0.04)
    gains = found.max_thrust_n / np.array(found.inertia_kg_m2[:2])
    np.testing.assert_allclose(gains, thrust_n / body.inertia_kg_m2[:2], rtol=0.06)


def test_quiet_outputs_give_no_lag_or_inertia(tmp_path):
    result = calibrate(shaken_log(tmp_path / "a", draw_body(CONFIG.vehicle, np.random.default_rng(1)), 0.0))
    assert not {"rotor_lag_s", "inertia_kg_m2"} & set(result.vehicle)
