"""The built-in board against a trace that `sitl.testing.trace` recorded from PX4 SITL v1.16.0."""

import json
from pathlib import Path

import numpy as np

from sitl.autopilots.px4_process import build_version
from sitl.testing.trace import record_trace

RECORDED = json.loads(Path(__file__).with_name("px4-v1.16.0-trace.json").read_text())


def test_the_board_gives_the_recorded_outputs(autopilot):
    trace = record_trace(autopilot)
    assert trace["setpoints"] == RECORDED["setpoints"]
    expected = dict(RECORDED["outputs"])
    if autopilot == "px4" and (build_version() or (1, 16)) < (1, 16):  # it keeps the airmode that it armed in
        expected |= {phase: expected["airmode 0"] for phase in expected if phase.startswith("airmode")}
    for phase, outputs in expected.items():
        np.testing.assert_allclose(trace["outputs"][phase], outputs, atol=0.0025, err_msg=phase)


def test_the_trace_tells_the_airmodes_and_the_trap_apart():
    first, trapped, second, quick = map(np.array, RECORDED["outputs"].values())
    assert min(np.abs(a - b).max() for a, b in ((first, trapped), (trapped, second), (first, second))) > 0.1
    assert np.array_equal(quick[1], quick[3]) and not np.array_equal(quick[3], quick[4])
