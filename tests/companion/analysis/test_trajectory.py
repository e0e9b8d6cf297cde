import numpy as np
import pytest
from evo.core import metrics
from evo.tools.file_interface import read_tum_trajectory_file
from hypothesis import given
from hypothesis import strategies as st

from companion.analysis.trajectory import (
    ATTITUDE,
    COLUMNS,
    POSITION,
    estimate_row,
    position_errors_m,
    read_trajectory,
    resample,
    rms,
    tilt_errors_deg,
    write_trajectory,
)
from spinhold.errors import InputError
from spinhold.rotations import quat_exp, quat_multiply
from tests.kinematics import RelaxedHover

TRUTH = np.array([estimate_row(RelaxedHover().truth(0.008 * n)) for n in range(300)])


def turned(rows, world_rotations_rad):
    rows = rows.copy()
    for row, rotation in zip(rows, world_rotations_rad, strict=True):
        row[ATTITUDE] = quat_multiply(quat_exp(rotation), row[ATTITUDE])
    return rows


def test_errors_agree_with_evo_on_our_tum_files(tmp_path):
    rng = np.random.default_rng(0)
    estimate = turned(TRUTH, rng.normal(0, 0.03, (300, 3)) * [1, 1, 0])  # evo's angle would count heading too
    estimate[:, POSITION] += rng.normal(0.05, 0.1, (300, 3))
    for name, rows in (("truth", TRUTH), ("estimate", estimate)):
        write_trajectory(tmp_path / f"{name}.csv", rows)
    ours = [read_trajectory(tmp_path / f"{name}.csv") for name in ("estimate", "truth")]
    theirs = [read_tum_trajectory_file(tmp_path / f"{name}.tum") for name in ("truth", "estimate")]
    np.testing.assert_allclose(theirs[0].orientations_quat_wxyz, TRUTH[:, ATTITUDE], atol=1e-6)
    relations = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    for errors, relation in zip((position_errors_m, tilt_errors_deg), relations, strict=True):
        ape = metrics.APE(relation)
        ape.process_data(theirs)
        assert rms(errors(*ours)) == pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse), rel=1e-4)


def test_heading_is_no_tilt_error_and_gaps_are_not_bridged():
    assert rms(tilt_errors_deg(turned(TRUTH, np.tile([0.0, 0.0, 2.0], (300, 1))), TRUTH)) < 1e-6
    rows = resample(np.delete(TRUTH, slice(100, 200), axis=0), np.array([-1.0, 0.404, 1.2, 9.0]))
    assert np.isfinite(rows[:, 1]).tolist() == [False, True, False, False]


def test_invalid_values_are_nan_in_csv_and_absent_from_tum(tmp_path):
    estimate = RelaxedHover().truth(1.0)
    estimate.horizontal_valid = False
    write_trajectory(tmp_path / "a.csv", [estimate_row(estimate)])
    (row,) = read_trajectory(tmp_path / "a.csv")
    assert [name for name, value in zip(COLUMNS, row, strict=True) if np.isnan(value)] == [
        "x",
        "y",
        "vx",
        "vy",
    ]
    assert (tmp_path / "a.tum").read_text().count("\n") == 1


@given(at=st.integers(0, 1500), junk=st.binary(max_size=30))
def test_a_damaged_table_keeps_its_other_rows(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    write_trajectory(path, TRUTH[:20])
    data = path.read_bytes()
    path.write_bytes(data[:at] + junk + data[at:])
    try:
        assert len(read_trajectory(path, [])) >= 19
    except InputError as error:
        assert at <= data.index(b"\n") and "line 1" in str(error)
