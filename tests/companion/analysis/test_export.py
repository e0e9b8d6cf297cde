import csv
import json
import math
import shutil
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from pyarrow import parquet
from scipy.spatial.transform import Rotation

from companion.analysis.export import table
from companion.analysis.export.files import export
from sitl.flight import open_flight
from sitl.world import DEFAULT_HOME
from spinhold.errors import InputError
from spinhold.geodesy import Origin
from tests.flights.flying import run, scenario


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    with open_flight(
        scenario("task=land camera.kind=none gps=always failure.motor=3 speed_mps=3"), 2, out=folder
    ) as flight:
        flight.run(flight.script.run())
        return folder, flight.conclude()


def read_csv(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {
        name: np.array([row[name] if name == "phase" else float(row[name] or "nan") for row in rows])
        for name in rows[0]
    }


def test_truth_estimate_thrusts_and_evidence_share_one_clock(flown, tmp_path):
    folder, summary = flown
    assert run("companion.cli", "export", folder, "--out", tmp_path / "flight.csv").returncode == 0
    columns = read_csv(tmp_path / "flight.csv")
    t_s, spins = columns["t_s"], columns["phase"] == "landing"
    assert (np.diff(t_s) > 0).all() and spins.sum() > 100
    assert t_s[columns["failed_motor"] == 3][0] == pytest.approx(summary.detected_s, abs=0.02)
    before = (t_s > summary.failure_s) & (columns["phase"] == "standby")
    assert 3 in columns["evidence_motor"][before] and np.isnan(columns["reference_down_m"][before]).all()
    turning = (t_s > summary.failure_s) & (t_s < summary.failure_s + 0.5)
    assert np.abs(columns["gyro_x_rad_s"] - columns["truth_p_rad_s"])[turning].mean() < 0.15
    aloft = spins & (t_s < summary.contact_s)
    for gap, most in (("estimate_down_m", 0.3), ("reference_down_m", 0.6)):
        assert np.abs(columns[gap] - columns["truth_down_m"])[aloft].max() < most
    assert np.median(np.abs(columns["commanded_thrust_1_n"] - columns["output_thrust_1_n"])[aloft]) < 0.3


def test_parquet_has_the_same_table_in_however_many_parts(flown, tmp_path, monkeypatch):
    export(flown[0], tmp_path / "flight.csv")
    monkeypatch.setattr(table, "_PART_ROWS", 700)
    export(flown[0], tmp_path / "flight.PARQUET")
    stored = parquet.read_table(tmp_path / "flight.PARQUET")
    for name, values in read_csv(tmp_path / "flight.csv").items():
        found = stored[name].to_numpy()
        assert list(found) == list(values) if name == "phase" else np.allclose(found, values, equal_nan=True)


def test_the_mcap_has_foxgloves_schemas_with_z_upward(flown, tmp_path):
    export(flown[0], tmp_path / "drawn.mcap")
    topics, schemas = defaultdict(dict), {}
    with (tmp_path / "drawn.mcap").open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            schemas[channel.topic] = schema.name
            topics[channel.topic][message.log_time] = json.loads(message.data, parse_constant=pytest.fail)
    assert {schemas[f"/{name}/pose"] for name in ("truth", "estimate", "reference")} == {
        "foxglove.PoseInFrame"
    }
    assert {schemas[f"/{name}/fix"] for name in ("truth", "estimate", "gps")} == {"foxglove.LocationFix"}
    time_ns = min(time_ns for time_ns in topics["/truth/pose"] if time_ns > 1e9 * (flown[1].failure_s + 0.2))
    row, pose = topics["/flight"][time_ns], topics["/truth/pose"][time_ns]["pose"]
    assert list(pose["position"].values()) == [
        row["truth_east_m"],
        row["truth_north_m"],
        -row["truth_down_m"],
    ]
    ours = Rotation.from_quat([row[f"truth_q{axis}"] for axis in "xyzw"]).as_matrix()
    drawn = Rotation.from_quat([pose["orientation"][axis] for axis in "xyzw"]).as_matrix()
    assert np.allclose(drawn, np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ ours @ np.diag([1, -1, -1]))
    time_ns, fix = max(topics["/truth/fix"].items())
    row, place_m = (
        topics["/flight"][time_ns],
        Origin(*DEFAULT_HOME[:2]).to_local(fix["latitude"], fix["longitude"]),
    )
    assert math.dist(place_m, (row["truth_north_m"], row["truth_east_m"])) < 1.0 < math.hypot(*place_m)


def test_a_log_alone_has_no_truth_and_a_truth_alone_has_no_estimate(flown, tmp_path):
    export(flown[0] / "flight.mcap", tmp_path / "log.csv")
    shutil.copy(flown[0] / "truth.csv", tmp_path)
    export(tmp_path, tmp_path / "alone.csv")
    for name, known, unknown in (("log", "estimate", "truth"), ("alone", "truth", "estimate")):
        columns = read_csv(tmp_path / f"{name}.csv")
        assert np.nanmin(columns[f"{known}_down_m"]) < -2.5 and np.isnan(columns[f"{unknown}_down_m"]).all()


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_the_logs_of_earlier_releases_export(release, pytestconfig, tmp_path):
    log = pytestconfig.rootpath / "tests/released" / release / "flight.mcap"
    export(log, tmp_path / "old.csv")
    assert "recovering" in read_csv(tmp_path / "old.csv")["phase"]


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        (".", "flight.xlsx", "should end in one of .csv, .parquet, .mcap"),
        (".", "flight.mcap", "a flight's own file"),
        (".", "truth.csv", "a flight's own file"),
        ("absent.mcap", "new.csv", "absent.mcap: No such file"),
        ("summary.json", "new.csv", "summary.json: byte 0: not"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(flown, source, name, cause):
    before = {path: path.stat().st_size for path in flown[0].iterdir()}
    with pytest.raises(InputError, match=cause):
        export(flown[0] / source, flown[0] / name)
    assert before == {path: path.stat().st_size for path in flown[0].iterdir()}
