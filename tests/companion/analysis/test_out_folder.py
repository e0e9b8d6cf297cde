import pytest

from companion.analysis.out_folder import prepare_folder
from companion.analysis.trajectory import write_trajectory
from spinhold.errors import InputError


def test_the_last_flights_truth_is_cleared_in_both_formats(tmp_path):
    prepare_folder(tmp_path)
    write_trajectory(tmp_path / "truth.csv", [])
    prepare_folder(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".spinhold"]


def test_a_users_own_truth_is_never_flown_over(tmp_path):
    (tmp_path / "truth.tum").write_text("from motion capture")
    with pytest.raises(InputError, match=r"truth\.tum: not ours"):
        prepare_folder(tmp_path)
