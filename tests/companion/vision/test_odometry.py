"""The odometry open loop over rendered frames, and its solvers on the windows that it builds."""

from dataclasses import replace

import numpy as np
import pytest

from companion.runtime.vision_pipeline import VisionPipeline
from companion.vision import solver
from companion.vision.odometry import VisualOdometry, load_solver
from companion.vision.residuals import imu_residual, prior_residual
from companion.vision.window import CALIBRATION_SIZE, STEP_SIZE, apply_step
from sitl.optics.frame_camera import FrameCamera
from sitl.optics.ground import Ground
from sitl.scenario import load_scenario
from spinhold.rotations import quat_inverse, quat_log, quat_multiply, rotate, unrotate
from tests.kinematics import RelaxedHover

CONFIG = load_scenario().config
MOTION = RelaxedHover(failure_s=1.0, velocity_mps=(0.4, -0.2, 0.0))
OFFSET_S, GYRO_SCALE = 0.0008, 1.004


def record(duration_s, light_lux=500.0):
    rng, items = np.random.default_rng(0), []
    camera = FrameCamera(CONFIG.camera.calibration, Ground(), light_lux, rng)
    for tick, pair in enumerate(MOTION.stream(duration_s, rng, CONFIG.vehicle.imu_position_m, GYRO_SCALE)):
        frame = camera.capture(pair[0].t_s - 0.01, MOTION.pose_at) if tick % 5 == 4 else None
        items.append((*pair, frame and replace(frame, t_s=frame.t_s - OFFSET_S)))
    return items


@pytest.fixture(scope="module")
def recording():
    return record(5.0)


def track(recording, tamper=lambda frame: frame, solve=None):
    odometry, results = VisualOdometry(CONFIG, solve), []
    for imu, estimate, frame in recording:
        odometry.add_imu(imu, estimate)
        results += filter(None, [frame and odometry.process(tamper(frame))])
    return results


def drift_m(first, last):
    """The error of the move between two results, whose frame may be turned."""
    true_first, true_last = MOTION.truth(first.t_s), MOTION.truth(last.t_s)
    moved_m = rotate(
        true_last.world_from_body, unrotate(last.world_from_body, last.position_m - first.position_m)
    )
    return np.linalg.norm(moved_m - (true_last.position_m - true_first.position_m))


@pytest.fixture(scope="module")
def windows(recording):
    kept = []

    def keep(window, iterations):
        kept.append(window.copy())
        solver.solve(window, iterations)

    track(recording, solve=keep)
    return kept[40::50]


def test_it_starts_by_itself_and_tracks_through_the_spin_up(recording):
    results = track(recording)[10:]
    assert all(result.tracking for result in results) and {result.epoch for result in results} == {1}
    assert drift_m(results[0], results[-1]) < 0.1
    assert results[-1].time_offset_s == pytest.approx(OFFSET_S, abs=3e-4)
    assert results[-1].gyro_scale == pytest.approx(1 / GYRO_SCALE, abs=5e-4)


@pytest.mark.regression
def test_the_heading_holds_while_px4_moves_the_bias_that_it_subtracts():
    biased = []
    for imu, estimate, frame in record(25.0, light_lux=100.0):
        gyro = imu.gyro_rad_s - (0.0, 0.0, 0.004 * max(imu.t_s - 4.0, 0.0))
        biased.append((replace(imu, gyro_rad_s=gyro), replace(estimate, rate_rad_s=gyro), frame))
    results = [result for result in track(biased) if result.t_s > 4.0]
    before, after = (
        quat_log(quat_multiply(result.world_from_body, quat_inverse(MOTION.pose_at(result.t_s)[1])))[2]
        for result in (results[0], results[-1])
    )
    assert np.degrees(abs(after - before)) < 2.0


@pytest.mark.parametrize("kind", ["black", "noise", "frozen"])
def test_images_that_show_nothing_true_are_not_tracked_and_it_restarts_after_them(recording, kind):
    rng, frozen = np.random.default_rng(0), recording[749][2].image
    images = {
        "black": lambda: np.zeros_like(frozen),
        "noise": lambda: rng.integers(0, 256, frozen.shape, np.uint8),
        "frozen": lambda: frozen,
    }
    results = track(
        recording, lambda frame: replace(frame, image=images[kind]()) if 3 < frame.t_s < 4 else frame
    )
    assert not any(result.tracking for result in results if 3.1 < result.t_s < 4.0)
    after = [result for result in results if result.t_s > 4.3]
    assert (
        all(result.tracking and result.epoch > 1 for result in after) and drift_m(after[0], after[-1]) < 0.1
    )


def test_under_overload_it_sheds_features_then_frames_and_recovers(recording):
    vision, results = VisionPipeline(CONFIG, lambda item: None), []
    for imu, estimate, frame in recording:
        vision.add_imu(imu, estimate)
        if frame:
            results.append((frame.t_s, vision.process(frame), vision.shed_level))
            vision.note_cost(0.03 if frame.t_s < 3.5 else 0.001)
    loaded = [result for t_s, result, _ in results if 2.5 < t_s < 3.5]
    assert loaded.count(None) == 25 and all(8 <= result.features <= 32 for result in loaded if result)
    assert results[-1][2] == 0


@pytest.mark.regression
def test_both_solvers_reach_the_same_minimum(windows):
    pytest.importorskip("pyceres")
    for window in windows:
        ours, theirs = window.copy(), window.copy()
        for start in (ours, theirs):
            start.states[-1, :3] += 0.02
        before = solver.cost(ours)
        solver.solve(ours, 30)
        load_solver("ceres")(theirs, 30)
        assert (
            solver.cost(ours) == pytest.approx(solver.cost(theirs), rel=1e-4)
            and solver.cost(ours) < before / 2
        )
        np.testing.assert_allclose(ours.states, theirs.states, atol=1e-3)


def numeric_jacobian(function, states, calibration):
    def at(step):
        moved = states.copy()
        for index, state in enumerate(moved):
            apply_step(state, step[STEP_SIZE * index :])
        return function(moved, calibration + step[-CALIBRATION_SIZE:])

    steps = 1e-7 * np.eye(STEP_SIZE * len(states) + CALIBRATION_SIZE)
    return np.array([(at(step) - at(-step)) / 2e-7 for step in steps]).T


def test_the_imu_and_prior_jacobians(windows):
    for window in windows:
        cases = (
            (lambda states, values, w=window: imu_residual(*states, values, w.motions[1]), 2),
            (lambda states, values, w=window: prior_residual(*states, values, w.prior_mean, w.prior_root), 1),
        )
        for residual, count in cases:
            states = window.states[:count]
            expected = numeric_jacobian(lambda *at, r=residual: r(*at)[0], states, window.calibration)
            scale = np.abs(expected).max(axis=1, keepdims=True)
            np.testing.assert_allclose(
                residual(states, window.calibration)[1] / scale, expected / scale, atol=0.01
            )


def test_the_whole_gradient_is_that_of_the_cost(windows):
    """At the best depths, where eliminating the landmarks leaves the gradient as it is."""
    window = windows[-1].copy()
    solver.solve(window, 20)
    window.states[-1, 3:6] += 0.01  # a change of velocity moves no landmark

    def cost(states, calibration):
        return solver.cost(window._replace(states=states, calibration=calibration))

    expected, gradient = (
        numeric_jacobian(cost, window.states, window.calibration),
        solver.normal_equations(window)[1],
    )
    np.testing.assert_allclose(gradient, expected, atol=0.02 * np.abs(expected).max())
