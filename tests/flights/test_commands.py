"""The commands as users run them: a flight's files, and the bench commands against a board on the ground."""

import json
import re
import select
import subprocess
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from companion.analysis.calibrate import calibrate
from companion.analysis.out_folder import prepare_folder
from companion.analysis.replay import replay
from companion.config.files import load_config
from sitl.assessment.records import read_records
from sitl.flight import fly, open_flight
from sitl.hosts.cables import TimedCable
from sitl.hosts.onboard import Record
from sitl.scoring.animation import write_animation
from spinhold.errors import InputError
from tests.flights.flying import SEED, board_values, command, run, scenario, wait

HEADER = "t,x,y,z,vx,vy,vz,qw,qx,qy,qz,p,q,r"


def test_a_flight_writes_files_that_replay_and_calibrate(tmp_path):
    words = "--set task=hover --set duration_s=10 --set failure.motor=4 --seed"
    done = run("sitl.cli", "fly", *words.split(), SEED, "--out", tmp_path)
    assert done.returncode == 0 and str(tmp_path / "report.html") in done.stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["outcome"], summary["detected_motor"], summary["touchdown_speed_mps"]) == (
        "holding",
        4,
        None,
    )
    for name in ("truth.csv", "estimate.csv"):
        lines = (tmp_path / name).read_text().splitlines()
        assert lines[0] == HEADER and len(lines) > 50 * summary["flight_s"]
    assert "holding" in (tmp_path / "report.html").read_text().lower()

    again = replay(tmp_path / "flight.mcap", tmp_path / "again")
    assert again["decisions_reproduced"] == again["decisions_compared"] > 4000

    found, planted = calibrate(tmp_path / "flight.mcap").values, summary["planted"]
    miss_m = np.cross(np.subtract(found["imu_position_m"], planted["imu_position_m"]), found["spin_axis"])
    assert np.linalg.norm(miss_m) < 0.002
    assert found["time_offset_s"] == pytest.approx(planted["time_offset_s"], abs=3e-4)


def test_a_crash_exits_with_3(tmp_path):
    done = run("sitl.cli", "fly", "--set", "companion_on=false", "--out", tmp_path)
    assert done.returncode == 3 and done.stdout.startswith("crashed")


def test_bad_input_is_one_line(tmp_path):
    done = run("sitl.cli", "fly", "--set", "failure.moter=2", "--out", tmp_path)
    assert (done.returncode, done.stderr) == (
        1,
        "error: --set: failure.moter: unknown key; did you mean motor?\n",
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sitl.cli fly --set plan=a.plan", "plan: it needs task mission"),
        ("sitl.cli bench --soak-minutes 0.05", "--soak-minutes: should be 0, or 0.2 or more"),
        ("companion.cli params apply --config absent.yaml --file a.params", "--file: `apply` takes none"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused_at_once(line, cause):
    done = run(*line.split())
    assert done.returncode == 1 and cause in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("name", ["flight.mcap", "journal.jsonl"])
def test_a_real_log_or_a_campaign_is_never_flown_over(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match="choose another --out"):
        fly(scenario("companion_on=false"), SEED, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_replay_or_a_flight_cut_short_leaves_nothing_in_the_next_flights_folder(tmp_path):
    prepare_folder(tmp_path)
    for name in ("flight.mcap", "estimate.csv", "onboard.csv"):
        (tmp_path / name).write_text("old")
    for _ in range(2):
        with open_flight(scenario("camera.kind=none"), SEED, out=tmp_path):
            pass
    assert sorted(path.name for path in tmp_path.iterdir()) == [".spinhold", "flight.mcap", "truth.csv"]


class Bench:
    """A board on the ground, with its companion link on a loopback port."""

    def __init__(self, flight, folder):
        self.record, self.flight, self._cable = Record(), flight, TimedCable()
        self.close, self.watch = self._cable.close, lambda: None
        self.config = folder / "config.yaml"
        self.config.write_text(
            f"vehicle: paper\nlink: {{url: '{self._cable.url}'}}\nbackup_file: originals.json\n"
        )
        flight.world.onboard = self

    def run(self, arrivals, until_s):
        for _, data in arrivals:
            self._cable.write(data)
        heard = []
        self.watch()
        while select.select([self._cable], [], [], 0)[0]:
            heard.append((until_s, self._cable.read()[1]))
        return heard

    def spinhold(self, *words, typed=""):
        line = command("companion.cli", *words, "--config", self.config)
        with subprocess.Popen(
            line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process:
            process.stdin.write(typed)
            process.stdin.close()
            wait(self.flight, 120.0, lambda: process.poll() is not None)
            return process.wait(), process.stdout.read()

    def set(self, name, value):
        self.flight.world.station.parameters.write(name, value, self.flight.world.t_s)
        wait(self.flight, 0.5)


@pytest.fixture
def bench(autopilot, tmp_path):
    with open_flight(scenario("companion_on=false"), SEED, autopilot, realtime=True) as flight:
        wait(flight, 1.0)
        yield Bench(flight, tmp_path)


@pytest.mark.regression
@pytest.mark.realtime
def test_check_passes_a_good_board_and_names_what_is_wrong_with_a_bad_one(bench):
    wait(bench.flight, 3.0)
    status, output = bench.spinhold("check")
    assert status == 0 and "Fit to fly." in output, output
    bench.set("MC_BAT_SCALE_EN", 1)
    bench.set("CA_ROTOR2_PX", -0.3)
    status, output = bench.spinhold("check")
    assert status == 1 and "FAIL  MC_BAT_SCALE_EN is 1" in output and "motor 3 differs" in output


def test_params_compares_applies_with_a_backup_and_restores(bench):
    wait(bench.flight, 2.0)
    bench.set("CA_R1_SLEW", 0.5)
    status, output = bench.spinhold("params", "compare")
    assert status == 1 and "CA_R1_SLEW is 0.5, should be 0" in output
    assert bench.spinhold("params", "apply")[0] == 0
    assert board_values(bench.flight, "CA_R1_SLEW") == [0.0]
    assert bench.spinhold("params", "restore")[0] == 0
    assert board_values(bench.flight, "CA_R1_SLEW") == [0.5]
    (untyped := bench.config.with_name("mavproxy.parm")).write_text("NAV_RCL_ACT 3.000000\n")
    assert bench.spinhold("params", "restore", "--file", untyped)[0] == 0
    assert board_values(bench.flight, "NAV_RCL_ACT") == [3]


def test_params_apply_never_turns_flight_termination_off(bench):
    wait(bench.flight, 2.0)
    bench.set("CBRK_FLIGHTTERM", 0)
    bench.set("FD_FAIL_R_TTRI", 0.1)
    status, output = bench.spinhold("params", "apply")
    assert status == 0 and "left as it is: CBRK_FLIGHTTERM is 0" in output
    names = "CBRK_FLIGHTTERM", "FD_FAIL_R_TTRI"
    assert board_values(bench.flight, *names) == pytest.approx([0, 0.1])
    bench.config.write_text(bench.config.read_text() + "\nprotection: {parachute: {min_height_m: 15}}\n")
    assert bench.spinhold("params", "apply")[0] == 0
    assert board_values(bench.flight, *names) == pytest.approx([0, 0.3])


@pytest.mark.regression
def test_params_apply_leaves_a_geometry_that_disagrees_and_says_which_is_likelier_wrong(bench):
    wait(bench.flight, 2.0)
    for n, moment in enumerate((-0.05, -0.05, 0.05, 0.05)):
        bench.set(f"CA_ROTOR{n}_KM", moment)
    status, output = bench.spinhold("params", "apply")
    assert status == 1 and "motor 1 differs on the board. The vehicle's file is likelier wrong" in output
    bench.set("CA_ROTOR0_KM", 0.05)
    assert "The board is likelier wrong" in bench.spinhold("params", "apply")[1]
    assert board_values(bench.flight, "CA_ROTOR1_KM") == pytest.approx([-0.05])


@pytest.mark.regression
@pytest.mark.realtime
def test_the_bench_test_drives_each_motor_only_after_a_yes_and_ends_disarmed(bench):
    world, fastest = bench.flight.world, []
    world.plant.propeller_share[:] = 0.0
    bench.watch = lambda: np.ptp(world.outputs) > 0.1 and fastest.append(world.outputs.argmax() + 1)
    wait(bench.flight, 8.0)
    status, output = bench.spinhold("check", "--bench")
    assert status == 1 and "not confirmed" in output and not fastest
    status, output = bench.spinhold("check", "--bench", typed="yes\n")
    print(output)
    assert status == 0 and not world.armed and list(dict.fromkeys(fastest)) == [1, 2, 3, 4], output
    delay_ms, error, gap_ms = (
        float(re.search(rf"{word}[^:\d]*: ([\d.]+)", output)[1])
        for word in ("delay from", "output error", "longest gap")
    )
    assert 4 < delay_ms < 30 and error < 0.02 and gap_ms > 3
    (record,) = read_records([], load_config(bench.config), bench.config)
    assert record.result.startswith("Passed on") and record.same_vehicle


def test_check_with_no_board_still_judges_the_airframe(tmp_path):
    with closing(TimedCable()) as silent:
        (tmp_path / "c.yaml").write_text(f"vehicle: paper\nlink: {{url: '{silent.url}'}}\n")
        done = run("companion.cli", "check", "--config", tmp_path / "c.yaml")
    assert done.returncode == 1 and "FAIL  no board" in done.stdout
    assert "without motor 4: spins at 2" in done.stdout and "thrust margin" in done.stdout


def test_a_failure_is_animated(tmp_path):
    fly(scenario("companion_on=false failure.after_s=0.5"), SEED, out=tmp_path)
    write_animation(tmp_path, tmp_path / "flight.gif")
    with Image.open(tmp_path / "flight.gif") as film:
        assert film.n_frames > 30
