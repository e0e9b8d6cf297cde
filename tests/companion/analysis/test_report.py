import json
import re

import numpy as np
import pytest

from companion.analysis.page import SCRIPT, csv_text, page
from companion.analysis.report import write_report
from companion.analysis.trajectory import estimate_row, write_trajectory
from companion.results import Decision, Phase, TrackedImage
from spinhold.errors import InputError
from tests.companion.logs.recordings import IMAGE, write_mcap
from tests.kinematics import RelaxedHover

MARKUP = '<script>alert("$\\frac$")</script>'
STATES = [RelaxedHover().truth(0.02 * n) for n in range(60)]


def write_log(folder):
    decisions = [Decision(state, Phase.FLYING, 1, np.ones(4), np.zeros(3), ()) for state in STATES]
    decisions[30].notices = (MARKUP,)
    write_mcap(folder / "flight.mcap", [*decisions, TrackedImage(1.0, IMAGE, np.array([[5.0, 5.0, 1.0]]))])


def test_a_whole_folder_gives_a_self_contained_page_in_which_text_stays_text(tmp_path):
    folder = tmp_path / "<img src=x>\udcff"
    folder.mkdir()
    write_log(folder)
    rows = np.array([estimate_row(state) for state in STATES])
    write_trajectory(folder / "truth.csv", rows)
    write_trajectory(folder / "estimate.csv", rows + 0.125 * np.eye(14)[1])
    summary = {"outcome": "crashed", "cause": MARKUP, MARKUP: [MARKUP], "failure_s": 0.5, "detected_s": 0.525}
    (folder / "summary.json").write_text(json.dumps(summary))
    html = write_report(folder).read_text()
    assert all(text in html for text in ("Crashed", "25 ms", "0.125 m", "1 features", "&lt;script&gt;"))
    assert html.count("<script") == 1 and f"<script>{SCRIPT}</script>" in html and "<img src=x" not in html
    assert re.findall(r'(?:src|href)="(.{10})', html) == ["data:image"] * 2


def test_no_line_of_the_style_ends_inside_a_declaration():
    style = re.search("<style>(.*)</style>", page("title"), re.DOTALL)[1]
    assert all(line.endswith((";", "}")) for line in style.strip().splitlines())


def test_a_real_flight_needs_only_its_log(tmp_path):
    write_log(tmp_path)
    html = write_report(tmp_path).read_text()
    assert "no ground truth" in html and "flying on three rotors" in html and html.count("<img") == 2
    assert html.count("<canvas") >= 4


@pytest.mark.parametrize(
    "summary",
    [
        "{",
        "[]",
        '{"failure_s": "soon", "outcome": [], "seed": NaN}',
        '{"notices": [[1], 2], "gyro_saturated_s": [[null, 1]]}',
    ],
)
def test_bad_files_are_named_and_the_rest_is_shown(tmp_path, summary):
    write_trajectory(tmp_path / "estimate.csv", [estimate_row(state) for state in STATES[:3]])
    with (tmp_path / "estimate.csv").open("a") as file:
        file.write("0.06,1.0,2")
    (tmp_path / "summary.json").write_text(summary)
    (tmp_path / "flight.mcap").write_bytes(b"")
    html = write_report(tmp_path).read_text()
    assert "estimate.csv: line 5" in html and "flight.mcap: " in html and "Over time" in html


def test_a_folder_with_no_flight_gets_one_line(tmp_path):
    with pytest.raises(InputError, match=r"none of summary\.json"):
        write_report(tmp_path)


@pytest.mark.parametrize("text", ["=1+1", " +1", "\t-2", "@SUM(A1)", "\r=cmd"])
def test_csv_text_is_never_a_formula(text):
    assert csv_text(text).startswith("'") and csv_text("landed") == "landed"
