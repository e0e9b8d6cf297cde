import json
from collections import Counter

import numpy as np
import pytest

from companion.analysis.trajectory import estimate_row
from sitl.campaigns.study import compare_filters, plan_study, run_study, run_trials
from sitl.campaigns.study_figures import write_study_report
from sitl.scenario import load_scenario
from spinhold.errors import InputError
from tests.kinematics import RelaxedHover


def test_the_plan_is_the_papers_and_every_flight_is_a_valid_scenario():
    trials = plan_study(1000, 5, 15.0).values()
    assert Counter(trial.experiment for trial in trials) == {
        "hover": 50,
        "paper": 10,
        "square": 2,
        "out-and-back": 1,
    }
    scenarios = [load_scenario(None, trial.flight.keys) for trial in trials]
    assert {scenario.keys.failure.motor for scenario in scenarios} == {1, 3}
    assert scenarios[-1].config.guidance.setpoints_m[1] == (4, 0, 0)
    assert sum(trial.pictured for trial in trials) == 4


@pytest.mark.parametrize("options", [{"seeds": 0}, {"duration_s": 2.0}, {"duration_s": float("nan")}])
def test_a_study_that_could_score_nothing_is_refused(tmp_path, options):
    with pytest.raises(InputError, match="should"):
        run_study(tmp_path, 0, **options)


def test_only_the_standard_filter_is_misled_by_a_spin():
    motion, lever_m = RelaxedHover(failure_s=0.5), (0.01, 0.005, 0.002)
    imu = [sample for sample, _ in motion.stream(5.0, np.random.default_rng(0), lever_m)]
    imu[0].accel_mps2 = motion.specific_force_mps2(0.0, np.array(lever_m))  # it starts with the motors off
    truth = np.array([estimate_row(motion.truth(sample.t_s)) for sample in imu])
    result = compare_filters(imu, truth, lever_m, 0.5)
    assert result["standard"]["rms_deg"][-1] > 2 * result["corrected"]["rms_deg"][-1]


def test_a_blind_or_crashed_hover_adds_no_error_figure_and_is_not_hidden(tmp_path):
    def hover(outcome, rmse_m, **more):
        fixed = {"name": "a", "experiment": "hover", "camera": "frames", "light_lux": 50, "command": ""}
        return fixed | {"outcome": outcome, "tracking_rmse_m": rmse_m} | more

    rows = [
        hover("holding", 0.2),
        hover("landed", 0.01, vision_lost_s=1.0),
        hover("crashed", 0.02),
        hover("error", None, error="out of memory"),
    ]
    text = write_study_report(rows, tmp_path).read_text()
    assert (
        "<td>1 held; 1 vision lost, landed; 1 crashed; 1 error</td><td>0.200 m</td><td>0.200 m</td>" in text
    )
    assert "out of memory" in text


@pytest.mark.regression
def test_one_trial_flies_draws_and_resumes(tmp_path):
    name = "hover-frames-500-0"
    trials = {name: plan_study(0, 1, 6.0)[name]}
    run_trials(trials, tmp_path, {}, workers=1)
    (row,) = json.loads((tmp_path / "study.json").read_text())["flights"]
    assert (row["outcome"], row["vision_lost_s"]) == ("holding", None)
    for picture in ("hover.png", "filters-by-gain.png", row["image"]):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    journal = (tmp_path / "journal.jsonl").read_bytes()
    run_trials(trials, tmp_path, {}, workers=1)
    assert (tmp_path / "journal.jsonl").read_bytes() == journal
