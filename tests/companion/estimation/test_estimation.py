"""The filters, open loop on an analytic spin."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from companion.analysis.trajectory import down_in_body
from companion.config import CompanionConfig, EstimationConfig
from companion.control.paper_filter import ComplementaryFilter
from companion.estimation.navigator import Navigator, Stance
from companion.estimation.state import GYRO_SCALE
from companion.estimation.vibration import Vibration
from companion.results import VisionResult
from sitl.optics.ground import Ground
from spinhold.geodesy import Origin
from spinhold.rotations import quat_exp, quat_log, quat_multiply, rotate, tilt_rad
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample
from tests.kinematics import RelaxedHover


@pytest.mark.parametrize("seed", range(4))
def test_vibration_that_sets_in_at_once_is_taken_out_and_leaves_no_false_tilt(seed):
    vibration, level = Vibration(np.zeros(3)), np.array([1.0, 0.0, 0.0, 0.0])
    sigmas_mps2 = np.repeat([0.05, 8.0], [500, 750])[:, None]
    sensed = (0.0, 0.0, -9.81) + sigmas_mps2 * np.random.default_rng(seed).standard_normal((1250, 3))
    steady = np.array([vibration.steady(np.zeros(3), accel, level, np.zeros(3), 0.004) for accel in sensed])
    assert np.array_equal(steady[:500], sensed[:500]) and np.array_equal(steady[:, 2], sensed[:, 2])
    assert np.abs(steady[600:, :2]).max() < 0.5


def test_drag_in_a_dash_is_not_averaged_away_with_the_vibration():
    vibration, level = Vibration(np.zeros(3)), np.array([1.0, 0.0, 0.0, 0.0])
    sensed = (0.0, 0.0, -9.81) + 8.0 * np.random.default_rng(0).standard_normal((1000, 3))
    sensed[750:, 0] -= 4.0
    steady = [vibration.steady(np.zeros(3), accel, level, np.array([8.0, 0, 0]), 0.004) for accel in sensed]
    assert np.mean(steady[750:], axis=0)[0] == pytest.approx(-4.0, abs=1.0)
    assert vibration.sideways_noise == vibration.accel_noise


@pytest.mark.parametrize("spin_rad_s", [21.0, -21.0])
def test_with_the_imu_alone_the_tilt_holds_in_a_spin(vehicle, spin_rad_s):
    """As it flies: with the default configuration, and a gyro whose scale is off."""
    motion, navigator = (
        RelaxedHover(spin_rad_s=spin_rad_s, failure_s=2.0),
        Navigator(CompanionConfig(vehicle=vehicle)),
    )
    navigator.aloft = True
    for imu, _ in motion.stream(20.0, np.random.default_rng(0), vehicle.imu_position_m, gyro_scale=1.004):
        estimate = navigator.update(imu, imu.gyro_rad_s, False)
    ours, true = down_in_body(np.array([estimate.world_from_body, motion.pose_at(imu.t_s)[1]]))
    assert np.degrees(np.arccos(ours @ true)) < 2.0


@pytest.mark.parametrize("spin_rad_s", [21.0, -21.0])
def test_the_papers_correction_removes_the_standard_filters_error_at_a_high_gain(vehicle, spin_rad_s):
    """The baseline's filter. At the paper's own gain the two hardly differ: see docs/logs.md."""

    def error_deg(kind):
        motion, lever_m = RelaxedHover(spin_rad_s=spin_rad_s), vehicle.imu_position_m
        attitude = ComplementaryFilter(EstimationConfig(filter=kind, tilt_p=4.0), lever_m)
        for imu, _ in motion.stream(6.0, np.random.default_rng(0), lever_m):
            attitude.update(imu.t_s, imu.gyro_rad_s, imu.accel_mps2)
        ours, true = down_in_body(np.array([attitude.world_from_body, motion.pose_at(imu.t_s)[1]]))
        return np.degrees(np.arccos(ours @ true))

    assert error_deg("corrected") < 2.0 < 0.5 * error_deg("standard")


def navigate(
    vehicle, tamper_vision=lambda result: result, tamper_range=lambda sample: sample, seconds=8.0, gps=False
):
    """The navigator, and its errors of position and height from 1.5 s on. Vision comes 40 ms late."""
    motion, rng, ground = RelaxedHover(failure_s=2.0), np.random.default_rng(0), Ground()
    navigator, late, rows = Navigator(CompanionConfig(vehicle=vehicle)), deque(), []
    for tick, (imu, _) in enumerate(motion.stream(seconds, rng, vehicle.imu_position_m, gyro_scale=1.004)):
        estimate, true = navigator.update(imu, imu.gyro_rad_s, False), motion.truth(imu.t_s)
        if gps and tick % 25 == 0:
            place = Origin(47.0, 8.0).to_global(*true.position_m[:2])
            navigator.add_gps(GpsSample(imu.t_s, *place, *true.velocity_mps[:2], 0.3))
        if tick % 5 == 0:
            navigator.add_autopilot_attitude(AutopilotAttitude(imu.t_s, true.world_from_body))
            navigator.add_baro(BaroSample(imu.t_s, true.height_m + rng.normal(0, 0.2)))
            navigator.add_range(tamper_range(motion.range_sample(imu.t_s, ground, rng)))
            pose = true.position_m + rng.normal(0, 0.005, 3), true.velocity_mps, true.world_from_body
            late.append(tamper_vision(VisionResult(imu.t_s, True, 1, *pose, 0.02, 50, 0.0, 1.0)))
            if len(late) > 2:
                navigator.add_vision(late.popleft())
        rows.append([imu.t_s, *(estimate.position_m - true.position_m), estimate.height_m - true.height_m])
    rows = np.array(rows)[375:]
    return navigator, rows[:, 1:4] - rows[0, 1:4], rows[:, 4]


def test_late_vision_is_fused_at_its_own_time_and_shows_the_gyros_scale(vehicle):
    navigator, errors_m, _ = navigate(vehicle)
    assert np.abs(errors_m).max() < 0.06 and navigator.has_vision
    assert 1.0 + navigator.filter.state[GYRO_SCALE + 2] == pytest.approx(1 / 1.004, abs=5e-4)


@pytest.mark.parametrize(("spin_rad_s", "followed"), [(21.0, False), (0.0, True)])
def test_an_overturned_autopilot_attitude_is_not_followed_after_a_spin(vehicle, spin_rad_s, followed):
    navigator, gravity = Navigator(CompanionConfig(vehicle=vehicle)), np.array([0.0, 0.0, -9.81])
    for tick in range(500):
        t_s, rate_rad_s = 0.004 * tick, np.array([0.0, 0.0, spin_rad_s if 200 <= tick < 300 else 0.0])
        estimate = navigator.update(ImuSample(t_s, rate_rad_s, gravity), rate_rad_s, False)
        if tick % 12 == 0 and tick < 400:
            theirs = quat_exp(np.array([2.0 if tick >= 300 else 0.0, 0.0, 0.0]))
            navigator.add_autopilot_attitude(AutopilotAttitude(t_s, theirs))
    assert not navigator.autopilot_tilt_agrees
    assert (tilt_rad(estimate.world_from_body) > 0.01) == followed


def test_beside_gps_a_long_acceleration_is_not_taken_for_a_tilt(vehicle):
    """A level vehicle gains 2 m/s each second."""
    navigator, still = Navigator(CompanionConfig(vehicle=vehicle)), np.zeros(3)
    for tick in range(2500):
        t_s, pushed_s = 0.004 * tick, max(0.004 * tick - 4.0, 0.0)
        imu = ImuSample(t_s, still, np.array([2.0 * (pushed_s > 0), 0.0, -9.81]))
        estimate = navigator.update(imu, still, False)
        if tick % 25 == 0:
            place = Origin(47.0, 8.0).to_global(pushed_s**2, 0.0)
            navigator.add_gps(GpsSample(t_s, *place, 2.0 * pushed_s, 0.0, 0.3))
    assert np.degrees(np.linalg.norm(quat_log(estimate.world_from_body))) < 0.1


def test_a_gyros_bias_is_learned_in_time_for_a_loss_of_gps(vehicle):
    """Unlearned, it would turn the estimate by 2.3 degrees in the last 4 s."""
    navigator, bias_rad_s = Navigator(CompanionConfig(vehicle=vehicle)), np.array([0.008, -0.006, 0.0])
    for tick in range(6000):
        imu = ImuSample(0.004 * tick, bias_rad_s, np.array([0.0, 0.0, -9.81]))
        estimate = navigator.update(imu, bias_rad_s, False)
        if tick % 25 == 0 and imu.t_s < 20.0:
            navigator.add_gps(GpsSample(imu.t_s, 47.0, 8.0, 0.0, 0.0, 0.3))
    assert np.degrees(np.linalg.norm(quat_log(estimate.world_from_body))) < 0.1


def test_a_restart_of_vision_in_another_frame_makes_no_jump(vehicle):
    turn = quat_exp(np.array([0, 0, 2.0]))

    def restart(result):
        if result.t_s < 5.0:
            return replace(result, tracking=result.t_s < 4.8)
        moved_m, turned = rotate(turn, result.position_m) + 40.0, quat_multiply(turn, result.world_from_body)
        return replace(result, epoch=2, position_m=moved_m, world_from_body=turned)

    navigator, errors_m, _ = navigate(vehicle, restart)
    assert np.abs(errors_m).max() < 0.1 and np.abs(np.diff(errors_m, axis=0)).max() < 0.04
    assert navigator.has_vision


def test_vision_that_jumps_does_not_take_the_estimate_along(vehicle):
    _, errors_m, _ = navigate(
        vehicle, lambda item: replace(item, position_m=item.position_m + 3.0 * (item.t_s > 5))
    )
    assert np.abs(errors_m).max() < 0.1


def slipping(result, until_s=np.inf):
    """From 5 s on, the fitted offset runs at 10 ms a second, and the track bends away at 2 m/s²."""
    for_s = np.clip(result.t_s, 5.0, until_s) - 5.0
    bent_m = np.array([for_s**2, 0.0, 0.0])
    return replace(result, position_m=result.position_m + bent_m, time_offset_s=0.01 * for_s)


def test_vision_whose_clock_slips_is_dropped_and_its_harm_taken_back(vehicle):
    navigator, errors_m, _ = navigate(vehicle, slipping, seconds=7.0)
    _, blind_errors_m, _ = navigate(vehicle, lambda item: replace(item, tracking=item.t_s < 4.6), seconds=7.0)
    assert navigator.vision_erratic and not navigator.has_vision
    assert np.abs(errors_m[-1] - blind_errors_m[-1]).max() < 0.1


def test_vision_is_taken_up_again_once_its_clock_holds(vehicle):
    navigator, errors_m, _ = navigate(vehicle, lambda result: slipping(result, until_s=5.5))
    assert navigator.has_vision and not navigator.vision_erratic and np.abs(errors_m).max() < 0.2


def test_vision_that_keeps_starting_again_is_set_aside(vehicle):
    def restarting(period_s):
        return lambda result: replace(result, epoch=1 + int(max(result.t_s - 5.0, 0.0) / period_s))

    assert navigate(vehicle, restarting(0.25))[0].vision_erratic
    assert navigate(vehicle, restarting(0.7))[0].has_vision


def test_an_offset_that_is_learned_as_the_spin_begins_and_then_jitters_is_no_slip(vehicle):
    rng = np.random.default_rng(0)

    def learning(result):
        return replace(result, time_offset_s=0.0015 * (result.t_s > 2.3) + rng.uniform(-0.001, 0.001))

    assert np.array_equal(navigate(vehicle, learning)[1], navigate(vehicle)[1])


def test_the_loss_of_vision_is_known_at_once(vehicle):
    navigator, *_ = navigate(vehicle, lambda result: replace(result, tracking=result.t_s < 7.7))
    assert not navigator.has_vision and navigator.can_brake


def test_range_outliers_are_ignored(vehicle):
    def spoil(sample):
        return replace(sample, range_m=0.3) if round(sample.t_s * 50) % 20 == 19 else sample

    _, errors_m, height_errors_m = navigate(vehicle, tamper_range=spoil)
    assert np.abs(errors_m[:, 2]).max() < 0.06 and np.abs(height_errors_m).max() < 0.06


def test_a_step_in_the_ground_changes_the_height_and_not_the_position(vehicle):
    def step(sample):
        return replace(sample, range_m=sample.range_m - 0.5 * (sample.t_s > 5))

    _, errors_m, height_errors_m = navigate(vehicle, tamper_range=step)
    assert np.abs(errors_m[:, 2]).max() < 0.08 and height_errors_m[-1] == pytest.approx(-0.5, abs=0.06)


def test_the_barometer_holds_the_height_beyond_the_range_sensors_reach(vehicle):
    navigator, errors_m, _ = navigate(
        vehicle, tamper_range=lambda sample: replace(sample, range_m=np.nan) if sample.t_s > 2 else sample
    )
    assert not navigator.has_range and np.abs(errors_m[:, 2]).max() < 0.3


def test_stray_returns_beyond_the_sensors_reach_are_no_ground(vehicle):
    def stray(sample):
        is_stray = round(sample.t_s * 50) % 40 == 0
        return replace(sample, range_m=1.0 if is_stray else np.nan) if sample.t_s > 2 else sample

    navigator, _, height_errors_m = navigate(vehicle, tamper_range=stray)
    assert not navigator.has_range and np.abs(height_errors_m).max() < 0.3


def test_a_beam_that_circles_over_an_edge_does_not_move_the_vehicle(vehicle):
    def edge(sample):
        return replace(
            sample, range_m=sample.range_m - 0.17 * (sample.t_s > 3) * round(np.sin(21 * sample.t_s) + 1)
        )

    _, errors_m, _ = navigate(vehicle, tamper_range=edge, seconds=15.0)
    assert np.abs(errors_m[:, 2]).max() < 0.25


def test_gps_overrules_vision_that_runs_away(vehicle):
    def run_away(result):
        return replace(result, position_m=result.position_m + np.array([max(result.t_s - 4, 0) ** 2, 0, 0]))

    navigator, errors_m, _ = navigate(vehicle, run_away, seconds=14.0, gps=True)
    assert np.abs(errors_m).max() < 2.0 and navigator.has_gps


@pytest.mark.parametrize("step_m", [0.17, 0.5])
def test_a_beam_that_circles_over_an_edge_still_holds_the_height(vehicle, step_m):
    """With no barometer, and an accelerometer whose bias changes as the edge comes."""
    navigator, rng, z_m = Navigator(CompanionConfig(vehicle=vehicle)), np.random.default_rng(0), []
    for tick in range(5000):
        t_s, still = 0.004 * tick, np.zeros(3)
        force_mps2 = rng.normal((0.0, 0.0, -9.80665 + 0.05 * (t_s > 5)), 0.5)
        z_m.append(navigator.update(ImuSample(t_s, still, force_mps2), still, False).position_m[2])
        if tick % 5 == 0:
            over = t_s > 5 and np.sin(21 * t_s) > 0
            navigator.add_range(RangeSample(t_s, 3.0 - step_m * over + rng.normal(0, 0.02)))
    assert np.ptp(z_m[1000:]) < 0.15


@pytest.mark.parametrize("climb_mps", [0.5, 1.5])
@pytest.mark.parametrize("seed", range(4))
def test_an_echo_from_take_off_does_not_hold_the_height_down(vehicle, seed, climb_mps):
    """A gentle climb, which the accelerometer hardly shows."""
    navigator, rng, still = (
        Navigator(CompanionConfig(vehicle=vehicle)),
        np.random.default_rng(seed),
        np.zeros(3),
    )
    up_m = up_mps = 0.0
    for tick in range(4000):
        t_s = 0.004 * tick
        navigator.stance = Stance.FLYING if t_s > 3 else Stance.AT_ORIGIN
        up_mps2 = 0.5 * (t_s > 3 and up_mps < climb_mps)
        up_mps += up_mps2 * 0.004
        up_m += up_mps * 0.004
        force_mps2 = np.array([0.0, 0.0, -9.80665 - up_mps2]) + rng.normal(0, 2.5 if t_s > 3 else 0.05, 3)
        estimate = navigator.update(ImuSample(t_s, still, force_mps2), still, False)
        if tick % 5 == 0:
            range_m = min(up_m + 0.08, 0.4) + rng.normal(0, 0.02)
            navigator.add_range(RangeSample(t_s, range_m if range_m > 0.2 else np.nan))
            navigator.add_baro(BaroSample(t_s, 488.0 + up_m + rng.normal(0, 0.2)))
    assert estimate.height_m == pytest.approx(up_m, abs=1.0) and not navigator.has_range
