"""One sensor lies to a navigator that hovers level. Times are from the start."""

import math
from dataclasses import replace

import numpy as np
import pytest

from companion.config import CompanionConfig
from companion.estimation.navigator import Navigator, Stance
from companion.estimation.state import ATTITUDE
from companion.events import Journal
from companion.results import Aid, Innovation, Reset, Uncertainty, VisionResult
from spinhold.geodesy import Origin
from spinhold.rotations import GRAVITY_MPS2, quat_exp, quat_log, tilt_rad
from spinhold.samples import AutopilotAttitude, BaroSample, GpsSample, ImuSample, RangeSample

HOME, STILL, LEVEL = Origin(47.0, 8.0), np.zeros(3), np.array([1.0, 0.0, 0.0, 0.0])


class Hover:
    """Each keyword changes that sensor's samples, or withholds one by giving None."""

    def __init__(self, vehicle, seconds=12.0, height_m=5.0, **changes):
        rng, journal = np.random.default_rng(0), Journal()
        self.navigator = navigator = Navigator(CompanionConfig(vehicle=vehicle), journal=journal)
        navigator.aloft, self.estimates, self.records = True, [], []

        def give(sensor, sample):
            if sample := changes.get(sensor, lambda same: same)(sample):
                getattr(navigator, f"add_{sensor}")(sample)

        for tick in range(round(seconds / 0.004)):
            journal.t_s = t_s = 0.004 * tick
            imu = ImuSample(t_s, rng.normal(0, 0.02, 3), rng.normal((0, 0, -GRAVITY_MPS2), 0.5))
            imu = changes.get("imu", lambda same: same)(imu)
            self.estimates.append(navigator.update(imu, imu.gyro_rad_s, False))
            self.records += navigator.ledger.records
            if tick % 5 == 0:
                give("range", RangeSample(t_s, rng.normal(height_m, 0.02)))
                give("baro", BaroSample(t_s, rng.normal(400.0, 0.2)))
                give(
                    "vision",
                    VisionResult(
                        t_s - 0.04, True, 1, rng.normal(0, 0.005, 3), STILL, LEVEL, 0.02, 50, 0.0, 1.0
                    ),
                )
            if tick % 25 == 0:
                place = HOME.to_global(*rng.normal(0, 0.2, 2))
                give("gps", GpsSample(t_s - 0.1, *place, *rng.normal(0, 0.07, 2), 0.5))
        self.said = [event.text for event in journal.events]
        self.resets = [each for each in self.records if type(each) is Reset and each.t_s > 1.0]
        self.moved_m = max(
            math.dist(each.position_m, self.estimates[750].position_m) for each in self.estimates[750:]
        )


def never(_):
    return None


def jumped(from_s, to_s=math.inf):
    return lambda fix: replace(fix, latitude_deg=fix.latitude_deg + 15 / 111_200 * (from_s < fix.t_s < to_s))


def test_sound_sensors_are_all_fused_and_logged_and_nothing_is_said(vehicle):
    hover = Hover(vehicle)
    innovations = [each for each in hover.records if type(each) is Innovation and each.t_s > 2.0]
    expected = {
        Aid.RANGE,
        Aid.BAROMETER,
        Aid.VISION,
        Aid.VISION_HEADING,
        Aid.GPS_POSITION,
        Aid.GPS_VELOCITY,
        Aid.DRAG,
    }
    assert {each.source for each in innovations} == expected
    assert np.mean([each.fused for each in innovations]) > 0.99 and not hover.said and not hover.resets
    ranges = [each.values[0] ** 2 / each.variances[0] for each in innovations if each.source is Aid.RANGE]
    assert 0.3 < np.mean(ranges) < 1.5
    assert sum(type(each) is Uncertainty for each in hover.records) == 120


def test_gps_that_jumps_beside_vision_is_set_aside_until_it_is_back(vehicle):
    hover = Hover(vehicle, gps=jumped(4.0, 7.0))
    assert hover.said == ["GPS position disagrees: set aside", "GPS position is in use again"]
    assert hover.moved_m < 0.15 and not hover.resets


def test_gps_that_was_set_aside_is_taken_when_vision_stops_and_the_step_is_logged(vehicle):
    hover = Hover(vehicle, gps=jumped(4.0), vision=lambda result: result if result.t_s < 7.0 else None)
    assert hover.said[1:] == ["GPS position is in use again", "GPS jumped by 15 m"]
    (reset,) = hover.resets
    assert reset.source is Aid.GPS_POSITION and reset.position_m == pytest.approx([15, 0, 0], abs=0.7)
    assert np.abs([each.velocity_mps for each in hover.estimates[750:]]).max() < 0.3


def test_a_gps_velocity_that_steps_beside_vision_is_the_one_set_aside(vehicle):
    hover = Hover(vehicle, gps=lambda fix: replace(fix, east_mps=fix.east_mps + 4.0 * (fix.t_s > 4.0)))
    assert hover.said == ["GPS velocity disagrees: set aside"] and hover.moved_m < 0.15


@pytest.mark.parametrize("drift_mps", [-1.0, 0.4, 3.0])
def test_a_drifting_barometer_is_set_aside_and_the_range_is_kept(vehicle, drift_mps):
    hover = Hover(
        vehicle,
        16.0,
        baro=lambda it: replace(it, altitude_m=it.altitude_m + drift_mps * max(it.t_s - 4.0, 0.0)),
    )
    assert hover.navigator.has_range and "range disagrees: set aside" not in hover.said
    assert hover.moved_m < 0.3 and hover.estimates[-1].height_m == pytest.approx(5.0, abs=0.06)
    assert abs(drift_mps) < 1.0 or hover.said == ["barometer disagrees: set aside"]


def test_a_barometer_that_is_the_only_one_left_comes_back_with_no_step_in_the_height(vehicle):
    hover = Hover(
        vehicle,
        baro=lambda it: replace(it, altitude_m=it.altitude_m + 10.0 * (it.t_s > 4.0)),
        range=lambda it: it if it.t_s < 6.0 else None,
    )
    assert hover.said == ["barometer disagrees: set aside", "barometer is in use again"]
    assert hover.estimates[-1].vertical_valid and hover.moved_m < 0.6


def test_an_echo_is_set_aside_for_as_long_as_it_lasts(vehicle):
    hover = Hover(vehicle, range=lambda it: replace(it, range_m=0.4) if 4.0 < it.t_s < 8.0 else it)
    assert hover.said == ["range disagrees: set aside", "range is in use again"]
    assert min(each.height_m for each in hover.estimates[750:]) > 4.6


def test_one_stray_return_at_a_former_grounds_level_does_not_hide_the_ground_below(vehicle):
    def onto_a_roof(sample):
        nearer_m = np.interp(sample.t_s, (4.0, 4.01, 5.0, 7.0), (0.0, 2.4, 2.4, 2.6))
        return replace(sample, range_m=3.85 if round(sample.t_s * 50) == 400 else sample.range_m - nearer_m)

    hover = Hover(vehicle, height_m=4.0, range=onto_a_roof)
    assert hover.navigator.has_range and not hover.said
    assert hover.estimates[-1].height_m == pytest.approx(1.4, abs=0.06)


@pytest.mark.parametrize(("stair_m", "creep_mps"), [(0.1, 0.0), (0.0, 1.5)])
def test_a_range_that_creeps_casts_doubt_on_the_climb_rate_and_a_low_stair_does_not(
    vehicle, stair_m, creep_mps
):
    def nearer(sample):
        since_s = max(sample.t_s - 4.01, 0.0)
        return replace(sample, range_m=5.0 - stair_m * bool(since_s) - creep_mps * since_s)

    hover = Hover(vehicle, 4.4, range=nearer)
    doubts = [
        each.motion[5, 5] ** 0.5 for each in hover.records if type(each) is Uncertainty and each.t_s > 4.0
    ]
    assert [reset.source for reset in hover.resets] == [Aid.RANGE]
    assert (max(doubts) > 0.2) == bool(creep_mps)


@pytest.mark.parametrize("turn_s", [0.26, 0.3, 0.34])
def test_a_beam_that_circles_over_stairs_does_not_pass_for_a_climb(vehicle, turn_s):
    """The circle moves up the stairs, and back."""

    def over_stairs(sample):
        moved_m = np.interp(sample.t_s, (4.0, 6.0, 12.0, 14.0), (0.0, 2.0, 2.0, 0.0))
        north_m = moved_m + 0.7 * math.sin(math.tau * sample.t_s / turn_s)
        return replace(sample, range_m=sample.range_m - 0.17 * np.searchsorted((0.8, 1.4, 2.0), north_m))

    hover = Hover(vehicle, 16.0, range=over_stairs)
    assert hover.moved_m < 0.2 and max(abs(each.velocity_mps[2]) for each in hover.estimates[750:]) < 0.25


def stray(sample):
    return replace(sample, range_m=0.3) if round(sample.t_s * 50) % 20 == 19 else sample


def test_stray_returns_do_not_cost_the_sound_ones_their_weight(vehicle):
    def expected_m2(hover):
        innovations = [each for each in hover.records if type(each) is Innovation and each.t_s > 2.0]
        return np.mean([each.variances[0] for each in innovations if each.source is Aid.RANGE and each.fused])

    assert expected_m2(Hover(vehicle, range=stray)) < 1.2 * expected_m2(Hover(vehicle))


def test_stray_returns_do_not_pass_for_uneven_ground_and_let_a_barometers_drift_in(vehicle):
    def drifting(sample):
        return replace(sample, altitude_m=sample.altitude_m + 0.05 * sample.t_s)

    assert Hover(vehicle, range=stray, baro=drifting).moved_m < 0.1 + Hover(vehicle, baro=drifting).moved_m


def test_a_slanted_beam_whose_tilt_is_unsure_does_not_pass_for_uneven_ground(vehicle):
    """The tilt is off by 0.03 rad RMS. If that passed for stairs, the barometer would move it by 0.6 m."""
    lean_rad = math.radians(35.0)

    def leaning(imu):
        turned = np.array([math.sin(lean_rad), 0.0, 1.0 - math.cos(lean_rad)])
        return replace(imu, accel_mps2=imu.accel_mps2 + GRAVITY_MPS2 * turned)

    def slanted(sample):
        error_rad = 0.042 * math.sin(math.tau * sample.t_s / 0.1) * (sample.t_s > 3.0)
        return replace(sample, range_m=sample.range_m / math.cos(lean_rad + error_rad))

    def drifting(sample):
        return replace(sample, altitude_m=sample.altitude_m + 0.1 * max(sample.t_s - 3.0, 0.0))

    hover = Hover(vehicle, 10.0, imu=leaning, range=slanted, baro=drifting, vision=never)
    assert np.ptp([each.position_m[2] for each in hover.estimates[750:]]) < 0.35


def test_vision_that_gps_has_outvoted_is_let_back_in_when_gps_is_lost(vehicle):
    def astray(result):
        for_s = min(max(result.t_s - 4.0, 0.0), 3.0)
        return replace(result, position_m=result.position_m + np.array([for_s**2, 0.0, 0.0]))

    hover = Hover(vehicle, 9.0, vision=astray, gps=lambda fix: fix if fix.t_s < 7.0 else None)
    assert hover.said == ["vision disagrees: set aside", "vision is in use again"]
    assert hover.navigator.has_vision


def test_blind_a_gyro_bias_that_sets_in_does_not_run_the_tilt_away(vehicle):
    """Alone, it would turn the estimate by 34 degrees."""
    biased = lambda imu: replace(imu, gyro_rad_s=imu.gyro_rad_s + np.array([0.01, 0, 0]) * (imu.t_s > 4.0))  # noqa: E731
    hover = Hover(vehicle, 64.0, gps=never, vision=never, imu=biased)
    assert max(tilt_rad(each.world_from_body) for each in hover.estimates[750:]) < math.radians(3.0)
    assert not hover.estimates[-1].horizontal_valid and hover.navigator.can_brake


@pytest.mark.parametrize("every", [5, 10])
def test_gps_at_2_hz_and_at_1_hz_is_fused(vehicle, every):
    hover = Hover(vehicle, gps=lambda fix: None if round(10 * fix.t_s) % every else fix)
    fixes = [each for each in hover.records if type(each) is Innovation and each.source is Aid.GPS_VELOCITY]
    assert sum(each.fused for each in fixes) >= 120 / every - 2


def test_an_accelerometer_that_shifts_along_the_thrust_leaves_no_false_climb(vehicle):
    def shifted(imu):
        return replace(imu, accel_mps2=imu.accel_mps2 + np.array([0.0, 0.0, 1.0]) * (imu.t_s > 6.0))

    hover = Hover(vehicle, 30.0, imu=shifted, range=never)
    assert abs(np.mean([each.velocity_mps[2] for each in hover.estimates[-500:]])) < 0.1


def test_a_gap_in_the_imus_samples_is_not_blamed_on_gps(vehicle):
    """The vehicle flies at 10 m/s."""
    navigator = Navigator(CompanionConfig(vehicle=vehicle), journal=(journal := Journal()))
    for tick in (*range(1500), *range(1750, 2250)):
        t_s, north = 0.004 * tick, np.array([10.0, 0.0, 0.0])
        estimate = navigator.update(ImuSample(t_s, STILL, np.array([0, 0, -GRAVITY_MPS2])), STILL, False)
        if tick % 25 == 0:
            navigator.add_gps(GpsSample(t_s, *HOME.to_global(10.0 * t_s, 0.0), 10.0, 0.0, 0.5))
        if tick % 5 == 0 and tick > 250:
            navigator.add_vision(VisionResult(t_s, True, 1, north * t_s, north, LEVEL, 0.02, 50, 0.0, 1.0))
    assert estimate.position_m[0] == pytest.approx(10.0 * t_s, abs=1.0) and not journal.events


@pytest.mark.parametrize(
    ("stance", "error_rad"), [(Stance.FLYING, (0.3, 0, 0)), (Stance.LANDED, (0, 0, 3.0))]
)
def test_with_nothing_better_the_autopilot_puts_a_wrong_attitude_right(vehicle, stance, error_rad):
    navigator = Navigator(CompanionConfig(vehicle=vehicle))
    navigator.stance = stance
    for tick in range(4000):
        imu = ImuSample(0.004 * tick, STILL, np.array([0, 0, -GRAVITY_MPS2]))
        estimate = navigator.update(imu, STILL, False)
        if tick % 12 == 0:
            navigator.add_autopilot_attitude(AutopilotAttitude(imu.t_s, LEVEL))
        if tick == 2500:
            navigator.filter.state[ATTITUDE:] = quat_exp(np.array(error_rad, float))
    assert np.linalg.norm(quat_log(estimate.world_from_body)) < 0.06


def test_on_the_ground_a_gyros_bias_does_not_lead_the_heading_from_the_compass(vehicle):
    navigator, bias_rad_s = Navigator(CompanionConfig(vehicle=vehicle)), np.array([0.0, 0.0, 0.03])
    navigator.stance = Stance.AT_ORIGIN
    for tick in range(1000):
        imu = ImuSample(0.004 * tick, bias_rad_s, np.array([0, 0, -GRAVITY_MPS2]))
        estimate = navigator.update(imu, bias_rad_s, False)
        if tick % 12 == 0:
            navigator.add_autopilot_attitude(AutopilotAttitude(imu.t_s, LEVEL))
    assert abs(quat_log(estimate.world_from_body)[2]) < 0.03


def test_a_start_in_the_air_takes_the_first_range_as_the_ground_and_not_as_a_climb(vehicle):
    hover = Hover(vehicle, 4.0, baro=never)
    assert max(abs(each.velocity_mps[2]) for each in hover.estimates[125:]) < 0.2
    assert hover.estimates[125].height_m == pytest.approx(5.0, abs=0.1)


def test_a_take_off_that_is_announced_late_is_followed_from_its_start(vehicle):
    navigator = Navigator(CompanionConfig(vehicle=vehicle))
    for tick in range(1000):
        t_s = 0.004 * tick
        navigator.stance = Stance.AT_ORIGIN if t_s < 3.7 else Stance.FLYING
        force_mps2 = np.array([0.0, 0.0, -GRAVITY_MPS2 - 5.0 * (t_s >= 3.0)])
        estimate = navigator.update(ImuSample(t_s, STILL, force_mps2), STILL, False)
    assert estimate.velocity_mps[2] == pytest.approx(-5.0, abs=0.4)


def test_gps_puts_right_most_of_a_climb_that_a_crooked_camera_sees_as_going_sideways(vehicle):
    def north_m(crooked_rad):
        seen_mps = 2.0 * np.array([crooked_rad, 0.0, -1.0])
        hover = Hover(
            vehicle,
            seconds=4.0,
            range=lambda sample: replace(sample, range_m=sample.range_m + 2.0 * sample.t_s),
            baro=lambda sample: replace(sample, altitude_m=sample.altitude_m + 2.0 * sample.t_s),
            vision=lambda seen: replace(seen, position_m=seen.position_m + seen.t_s * seen_mps),
        )
        return hover.estimates[-1].position_m[0]

    assert north_m(0.035) - north_m(0.0) < 0.3 * 0.035 * 8.0
