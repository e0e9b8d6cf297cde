from collections import Counter

from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from sitl.flight import fly
from tests.flights.flying import SEED, scenario


def test_a_slow_computer_is_charged_for_both_processes_and_its_log_is_whole(tmp_path):
    """How slow depends on this machine, so the factor is small. The benchmark flies at eight times."""
    summary = fly(scenario("task=land cpu_slowdown=0.1"), SEED, out=tmp_path)
    assert summary.outcome == "landed" and summary.control_load > 0 and summary.sidecar_load > 0
    kinds = Counter(type(item).__name__ for item in read_recording(Recording(tmp_path / "flight.mcap")))
    assert kinds["ImuSample"] == kinds["Decision"] > 240 * (summary.flight_s - 2) and kinds["Frame"] > 100
