"""What the second release, commit 4d27585, offered and stored.

It wrote the log and the summary in `0.2/`. Each line of `names.txt` is one of its modules, with its names.
"""

import importlib.util
import shutil
from collections import Counter
from pathlib import Path

from mcap.reader import make_reader

from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.logs.readers import read_recording
from companion.logs.recording import Recording

STORED = Path(__file__).with_name("0.2")


def test_every_public_name_is_still_where_it_was():
    missing = []
    for line in (STORED / "names.txt").read_text().splitlines():
        path, *names = line.split()
        if path != "companion.vision.ceres_solver" or importlib.util.find_spec("pyceres"):
            module = importlib.import_module(path)
            missing += [f"{path}.{name}" for name in names if not hasattr(module, name)]
    assert not missing


def test_its_flight_log_opens_whole_and_its_configuration_acts(tmp_path):
    recording = Recording(STORED / "flight.mcap")
    counts = Counter(type(item).__name__ for item in read_recording(recording))
    with recording.path.open("rb") as file:
        assert counts.total() == make_reader(file).get_summary().statistics.message_count
    assert counts["Event"] and counts["ModelState"] and recording.config.protection.mode == "act"
    summary = replay(recording.path, tmp_path)
    assert (summary["problems"], summary["detected_motor"]) == ([], 1) and summary["takeover_s"]


def test_its_flight_folder_gets_a_report(tmp_path):
    for name in ("flight.mcap", "summary.json"):
        shutil.copy(STORED / name, tmp_path)
    report = write_report(tmp_path).read_text()
    assert "the motor fails" in report and "to detect" in report
