"""`spinhold init` on an owner's whole folder of logs."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.setup.guesses import Number, guess
from companion.setup.pooling import Shown, adopt
from spinhold.errors import InputError
from spinhold.samples import BaroSample, ImuSample, MotorOutputs
from tests.companion.setup.default_logs import covers, figures, fly, write_default_ulog

X500 = 2.0, 0.5, 10.0


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return fly(tmp_path_factory.mktemp("logs") / "light.ulg", "x500", 500, duration_s=20)


def reread(path):
    items = list(read_recording(recording := Recording(path)))
    return items, recording.parameters


def without_propellers(sway_rad_s):
    """The throttle is run up and down. In a hand, it sways."""
    rng = np.random.default_rng(0)
    for t_s in np.arange(1.0, 31.0, 0.005):
        sway = sway_rad_s * np.array([math.sin(3.0 * t_s), math.sin(4.7 * t_s), 0.0])
        yield ImuSample(
            t_s, sway + rng.normal(0.0, 0.01, 3), np.array([0, 0, -9.81]) + rng.normal(0.0, 0.3, 3)
        )
        throttle = (t_s > 3.0) * (0.45 + 0.1 * math.sin(t_s))
        yield MotorOutputs(t_s, (throttle + 0.1 * sway[0] * np.array([1, -1, -1, 1])).clip(0.0, 1.0))
        yield BaroSample(t_s, 400.0 + rng.normal(0.0, 0.15))


def test_a_gentle_default_log_gives_figures_that_cover_the_truth(flown):
    found, output = figures(flown.sizes, flown.log)
    assert found["version"] == 1 and "To narrow" in output
    assert all(
        covers(found[key], true) and found[key]["deviation"] < 0.3 * true for key, true in flown.truth.items()
    )


@pytest.mark.parametrize("sway_rad_s", [0.0, 0.3])
def test_a_run_with_no_propellers_is_set_aside(flown, tmp_path, sway_rad_s):
    bench = write_default_ulog(tmp_path / "bench.ulg", without_propellers(sway_rad_s), reread(flown.log)[1])
    found, output = figures(X500, bench)
    assert "as with no propellers" in output and found["thrust_to_weight"]["value"] == pytest.approx(3.0)


def test_in_a_folder_another_load_and_a_broken_file_are_named_and_change_nothing(flown, tmp_path):
    items, values = reread(flown.log)
    heavy = [
        replace(item, outputs=1.6 * item.outputs) if type(item) is MotorOutputs else item for item in items
    ]
    write_default_ulog(tmp_path / "0-heavy.ulg", heavy, values)
    (tmp_path / "broken.ulg").write_bytes(b"not a log")
    for name in ("a.ulg", "b.ulg"):
        (tmp_path / name).write_bytes(flown.log.read_bytes())
    (alone, _), (found, output) = figures(flown.sizes, flown.log), figures(flown.sizes, tmp_path)
    assert "0-heavy.ulg, which is at another load" in output and "broken.ulg: byte 0" in output
    assert found["max_thrust_n"]["value"] == pytest.approx(alone["max_thrust_n"]["value"])
    with pytest.raises(InputError, match="byte 0"):
        figures(X500, tmp_path / "broken.ulg")


def pooled_inertia(*numbers):
    draft, thrust = guess(*X500, {}, ""), {"max_thrust_n": Number(12.0, 0.05, "")}
    adopt(
        draft, [Shown(Path(), 0.5, 0.7, True, thrust | {"inertia_x": Number(*each, "")}) for each in numbers]
    )
    return draft.numbers["inertia_x"]


def test_the_deviation_covers_logs_that_disagree_and_a_sure_log_outweighs_a_poor_one():
    values = 0.052, 0.034, 0.022
    spread = pooled_inertia(*((value, 0.1) for value in values))
    assert all(abs(math.log(value / spread.value)) < 2.0 * spread.sigma for value in values)
    assert pooled_inertia((0.022, 0.08), (0.04, 0.6)).value == pytest.approx(0.022, rel=0.06)
    assert pooled_inertia((0.09, 1.0)).value == pytest.approx(0.029, rel=0.2)  # by the geometry


def test_the_two_halves_of_a_real_log_agree(shared_data, tmp_path):
    items, values = reread(shared_data / "ulog/healthy-fmu-v6c.ulg")
    middle_s = np.median(
        [item.t_s for item in items if type(item) is MotorOutputs and item.outputs.mean() > 0.3]
    )
    halves = (
        write_default_ulog(
            tmp_path / f"{late}.ulg", [item for item in items if (item.t_s > middle_s) == late], values
        )
        for late in (False, True)
    )
    (first, told), (second, also_told) = (figures(X500, half) for half in halves)
    print(first, second)
    assert "Set aside" not in told + also_told
    for key in first.keys() - {"version"}:
        assert abs(first[key]["value"] - second[key]["value"]) < min(
            first[key]["deviation"], second[key]["deviation"]
        )
