import numpy as np
import pytest

from companion.vision.frame_clock import FrameClock


def errors_s(true_s, stamps_s, settled=60):
    """Less their mean, which the odometry's time offset takes."""
    clock = FrameClock()
    errors = (np.array([clock.time_of(stamp_s) for stamp_s in stamps_s.tolist()]) - true_s)[settled:]
    return errors - errors.mean()


@pytest.mark.parametrize("rate_hz", [29.97, 49.5, 59.94])
@pytest.mark.parametrize("flaw", ["steps", "jitter", "drift", "drops", "gap", "late"])
def test_the_frames_times_are_found_through_stamps_in_4_ms_steps_and_another_flaw(rate_hz, flaw):
    rng, true_s = np.random.default_rng(0), 1000.0013 + np.arange(2000) / rate_hz
    if flaw == "drift":  # 100 parts per million, as the camera warms
        true_s += 0.5e-4 * (true_s - true_s[0]) ** 2 / 600.0
    if flaw == "drops":
        true_s = true_s[rng.random(2000) > 0.3]
    if flaw == "gap":
        true_s = np.delete(true_s, np.s_[700:1000])
    noise_s = rng.normal(0.0, 0.0008, len(true_s)) * (flaw == "jitter")
    noise_s[500::100] += 0.55 / rate_hz * (flaw == "late") * (rate_hz < 40)
    stamps_s = np.floor((true_s + noise_s) / 0.004) * 0.004
    assert np.std(stamps_s - true_s) > 0.001
    assert np.std(errors := errors_s(true_s, stamps_s)) < 0.00015 and np.abs(errors).max() < 0.001


def test_exact_stamps_are_left_as_they_are():
    true_s = 1.7e9 + 0.02 * np.arange(500)
    assert np.abs(errors_s(true_s, true_s, 0)).max() < 1e-5


@pytest.mark.parametrize(("step_s", "period_s"), [(0.009, 0.02), (-500.0, 0.02), (0.0, 1 / 30), (0.0, 0.01)])
def test_a_clock_that_steps_or_a_rate_that_changes_is_followed_within_a_few_frames(step_s, period_s):
    true_s = np.concatenate([1000.0 + 0.02 * np.arange(200), 1004.0 + step_s + period_s * np.arange(200)])
    assert np.abs(errors_s(true_s, true_s, 225)).max() < 0.0003


def test_frames_that_keep_no_rate_are_never_moved_by_half_a_gap():
    true_s = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.06, 1000))
    assert np.abs(errors_s(true_s, true_s)).max() < 0.03
