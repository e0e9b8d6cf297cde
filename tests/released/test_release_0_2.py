"""What the second release, commit 4d27585, offered and stored.

It wrote the log and the summary in `0.2/`. Each line of `names.txt` is one of its modules, with its names.
"""

import importlib.util
import json
import shutil
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from mcap.reader import make_reader

from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.config import CompanionConfig
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from sitl.assessment import report
from sitl.assessment.envelope import envelope
from sitl.assessment.forecast import forecast
from sitl.assessment.risk_files import write_risk
from tests.sitl.assessment.made_up import plan, rows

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
    page = write_report(tmp_path).read_text()
    assert "the motor fails" in page and "to detect" in page


def test_a_program_that_judges_its_own_flights_gets_its_files(tmp_path, vehicle):
    config, flown = CompanionConfig(vehicle=vehicle), rows()
    found = envelope(config, flown)
    parts, more = write_risk(tmp_path, forecast(config, found, plan((30, 0, 20)), 1200.0), "a.plan")
    report.write_assessment(tmp_path, found, flown, parts, more)
    stored = json.loads((tmp_path / "assessment.json").read_text())
    assert (stored["version"], stored["verdict"], stored["stretches"][0]["safe"]) == (1, "lands", True)
    assert [band["speed_mps"] for band in stored["bands"]] == [3.0, 6.0, 8.0]
    assert json.loads(json.dumps(asdict(found)))["landed"] == stored["landed"]
    assert "payload to spare" in dict(report.figures(found)) and len(report.band_rows(found)[0]) == 4
