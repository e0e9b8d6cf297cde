from contextlib import closing

import pytest

from companion.analysis.screen import Screened, Takeover
from companion.analysis.screen_report import write_screening
from companion.config import CompanionConfig
from companion.events import Event, Kind
from companion.logs.flight_log import FlightLog
from companion.preflight.capacity import with_payload
from companion.preflight.records import keep_bench_test
from sitl.assessment.records import read_records
from spinhold.errors import InputError

LOGS = [
    Screened("a", 5400.0, [], 0.1, trace=[(0, 0.1)]),
    Screened("b", 900.0, [Takeover(3.0, 1)], 1.0, trace=[(3, 1)]),
    Screened("c", skipped="too slow"),
]


@pytest.fixture
def config(vehicle, tmp_path):
    return CompanionConfig(vehicle=vehicle, backup_file=str(tmp_path / "state/originals.json"))


def write_drills(path, config):
    path.parent.mkdir(exist_ok=True)
    with closing(FlightLog(path, config, lossless=True)) as log:
        for event in (Event(5.0, Kind.DRILL, 2), Event(17.0, Kind.HANDED_BACK), Event(30.0, Kind.DRILL, 3)):
            log.record(event)


def test_only_a_judged_log_with_no_takeover_is_clean(config, tmp_path):
    (tmp_path / "screened").mkdir()
    write_screening(LOGS, tmp_path / "screened", config.vehicle)
    (record,) = read_records([], config, tmp_path / "config.yaml")
    assert (record.clean_h, record.same_vehicle) == (
        1.5,
        True,
    ) and "taken over in 1, and 1 could not" in record.result


def test_a_record_says_if_it_is_of_another_vehicle_or_does_not_say(config, tmp_path):
    write_screening(LOGS, tmp_path)  # as release 0.2 wrote it
    keep_bench_test(with_payload(config, 0.3), False, [])
    screened, bench = read_records([tmp_path], config, tmp_path / "config.yaml")
    assert (screened.same_vehicle, bench.same_vehicle) == (None, False) and bench.result.startswith("FAILED")


def test_drills_count_only_from_real_flights(config, tmp_path):
    write_drills(tmp_path / "logs/flight.mcap", config)
    write_drills(tmp_path / "simulated/flight.mcap", config)
    (tmp_path / "simulated/truth.csv").touch()
    results = [each.result for each in read_records([tmp_path], config, tmp_path / "config.yaml")]
    assert results == ["Motor 2 was idled: handed back after 12 s.", "Motor 3 was idled: NO END is logged."]
    with pytest.raises(InputError, match="is from the simulator"):
        read_records([tmp_path / "simulated/flight.mcap"], config, tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("screen.json", '{"version": 1, "logs": [{"judged_s": -1}]}', "logs.0.judged_s"),
        ("bench.json", '{"version": 2, "passed": true}', "version"),
        ("other.json", "[]", "neither"),
        ("cut.json", '{"version": 1, "lo', "not JSON"),
        ("flight.mcap", "not a log", "not a Spinhold log"),
    ],
)
def test_a_bad_record_gets_a_line(config, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_records([tmp_path / name], config, tmp_path)


def test_another_programs_file_nearby_only_gets_a_warning(config, tmp_path):
    (tmp_path / "bench.json").write_text('{"benchmarks": []}')
    warnings = []
    assert (
        read_records([], config, tmp_path / "config.yaml", warnings.append) == [] and "neither" in warnings[0]
    )
