"""No command harms what another run is writing, or has written."""

import pytest
from typer.testing import CliRunner

from companion.analysis.replay import replay
from companion.analysis.report import write_report
from companion.cli import app as spinhold
from companion.logs.finding import find_logs
from sitl.cli import app as spinhold_sitl
from sitl.flight import fly
from spinhold.errors import InputError
from spinhold.samples import ImuSample
from tests.companion.logs.recordings import write_mcap
from tests.companion.logs.test_flight_log import EVERYTHING
from tests.flights.flying import SEED, scenario
from tests.spinhold.test_whole_files import contents, locked_by_another_run, room_for

INIT = "init --mass-kg 2 --diagonal-m 0.5 --propeller-in 10 --out {out}"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "config.yaml").write_text("vehicle: x500")
    write_mcap(tmp_path / "a.mcap", [item for item in EVERYTHING if isinstance(item, ImuSample)])
    names = {"out": tmp_path / "out", "config": tmp_path / "config.yaml", "log": tmp_path / "a.mcap"}
    return lambda app, line: CliRunner().invoke(app, line.format(**names).split())


@pytest.mark.parametrize(
    ("app", "line"),
    [
        (spinhold, INIT),
        (spinhold, "params --config {config} --out {out}"),
        (spinhold, "replay {log} --out {out}"),
        (spinhold, "report {out}"),
        (spinhold, "screen {log} --config {config} --out {out}"),
        (spinhold_sitl, "fly --out {out}"),
        (spinhold_sitl, "animate {out}"),
        (spinhold_sitl, "assess --config {config} --flights 1 --out {out}"),
        (spinhold_sitl, "campaign failures --flights 1 --out {out}"),
        (spinhold_sitl, "study --seeds 1 --out {out}"),
        (spinhold_sitl, "test square --out {out}"),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_a_folder_that_is_in_use_is_left_alone(run, tmp_path, app, line):
    with locked_by_another_run(out := tmp_path / "out"):
        assert str(run(app, line).exception) == f"{out}: another run is writing here"
    assert contents(out) == {}


def test_a_second_flight_keeps_the_first_and_a_full_disk_spoils_no_report(tmp_path):
    keys = scenario("task=land camera.kind=none gps=always")
    fly(keys, SEED, out=tmp_path)
    first = (tmp_path / "flight.mcap").read_bytes()
    fly(keys, SEED + 1, out=tmp_path)
    kept = tmp_path / ".previous/flight.mcap"
    assert kept.read_bytes() == first
    assert (tmp_path / "flight.mcap").read_bytes() != first and find_logs([tmp_path]) == [
        tmp_path / "flight.mcap"
    ]

    report = (tmp_path / "report.html").read_bytes()
    with pytest.raises(OSError, match=r"report\.html"), room_for(len(report) // 2):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_bytes() == report

    (tmp_path / "truth.csv").unlink()
    with pytest.raises(InputError, match="this would overwrite"):
        replay(kept, tmp_path)


def test_init_leaves_nothing_on_a_full_disk_and_replaces_an_empty_file(run, tmp_path):
    with room_for(600):
        error = run(spinhold, INIT).exception
    assert error.filename == str(tmp_path / "out/vehicle.yaml") and contents(tmp_path / "out") == {}
    (tmp_path / "out/vehicle.yaml").touch()
    assert run(spinhold, INIT).exit_code == 0 and "mass_kg: 2" in contents(tmp_path / "out")["vehicle.yaml"]
