"""`spinhold-sitl bench`: takes every measurement, and prints it. docs/results.md gives the method."""

import json
import sys
from typing import Any

import numpy as np

from sitl.bench import simulator, slowed
from sitl.bench.baselines import bare_opencv_ms, compare_event_frames, compare_solvers
from sitl.bench.echo import echo_cpu_s_per_s, echo_latencies_s
from sitl.bench.live import play_live, soak
from sitl.bench.stages import WHOLE_FRAME, time_stages
from sitl.bench.tape import record_tape
from sitl.flight import fly
from sitl.physics.plant import STEP_S
from sitl.scenario import load_scenario
from spinhold.errors import InputError

_SPIN_S = {"frames": 20.0, "events": 10.0}
_BASELINE_SAMPLES = 100
_MIN_SOAK_MINUTES = 0.2
_SLOWDOWN = 6.0


def print_bench(seed: int, soak_minutes: float, as_json: bool) -> None:
    if soak_minutes and not _MIN_SOAK_MINUTES <= soak_minutes < np.inf:
        raise InputError(f"--soak-minutes: should be 0, or {_MIN_SOAK_MINUTES} or more, not {soak_minutes:g}")
    figures = _measure(seed)
    if soak_minutes:
        _tell(f"hovering for {soak_minutes:g} minutes")
        figures |= soak(seed, soak_minutes)
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    for camera, stages in figures.pop("stages_ms").items():
        print(f"{camera + ', ms':32}{'median':>8}{'p99':>8}{'worst':>8}")
        for name, spread in stages.items():
            print(f"  {name:30}" + "".join(f"{value:8.3f}" for value in spread.values()))
    for name, value in figures.items():
        print(f"{name:40}{value:8.3f}")


def print_simulator_bench(seed: int, as_json: bool) -> None:
    _tell("flying")
    speeds = simulator.measure(seed)
    if as_json:
        print(json.dumps({name: vars(speed) for name, speed in speeds.items()}, indent=2))
        return
    print(f"{'':20}{'times real time':>18}{'own ms a second':>18}")
    for name, speed in speeds.items():
        print(f"{name:20}{speed.times_real_time:18.1f}{speed.own_ms_per_s:18.1f}")


def print_slowed_bench(seed: int, as_json: bool) -> None:
    _tell(f"flying the square {slowed.SLOWDOWN:g} times slower")
    figures = slowed.measure(seed)
    lines = (f"{name:40}{value:8.3g}" for name, value in figures.items())
    print(json.dumps(figures, indent=2) if as_json else "\n".join(lines))


def _measure(seed: int) -> dict[str, Any]:
    figures: dict[str, Any] = {"stages_ms": {}}
    for camera in ("frames", "events"):
        _tell(f"recording a flight on {camera}")
        tape = record_tape(camera, seed, _SPIN_S[camera])
        _tell("timing it")
        timings, live = time_stages(tape), play_live(tape)
        stages_s = timings.stages_s | {"IMU in to command out, live": live.latencies_s}
        stages_s["a bare echo, live"] = echo_latencies_s()
        figures["stages_ms"][camera] = {name: _spread_ms(times_s) for name, times_s in stages_s.items()}
        prefix = "" if camera == "frames" else "events_"
        spinning = [step for step in tape.steps if step.until_s > tape.failure_s]
        echo = echo_cpu_s_per_s([item for step in spinning for item in step.arrivals if item[1]])
        figures |= {
            f"{prefix}echo_cpu_s_per_flight_s": echo,
            f"{prefix}control_cpu_s_per_flight_s": live.control_cpu_s_per_flight_s,
            f"{prefix}control_cpu_vs_echo": live.control_cpu_s_per_flight_s / echo,
            f"{prefix}live_cpu_vs_echo": live.cpu_s_per_flight_s / echo,
            f"{prefix}cpu_s_per_flight_s": timings.cpu_s_per_flight_s,
            f"{prefix}live_cpu_s_per_flight_s": live.cpu_s_per_flight_s,
            f"{prefix}tick_p99_share_of_period": float(np.percentile(live.latencies_s, 99)) / STEP_S,
            f"{prefix}memory_mb": live.memory_mb,
        }
        images: list[Any] = [step.image[1] for step in spinning if step.image]
        calibration = tape.config.camera.calibration
        assert calibration is not None
        if camera == "frames":
            figures |= compare_solvers(timings.windows[:: len(timings.windows) // _BASELINE_SAMPLES])
            figures["solver_speedup_vs_ceres"] = figures["ceres_ms"] / figures["solver_ms"]
            figures["frame_ms"] = 1e3 * float(np.mean(timings.stages_s[WHOLE_FRAME]))
            features = tape.config.vision.max_features
            figures["opencv_ms"] = bare_opencv_ms(images, timings.estimates, calibration, features)
            figures["frame_cost_vs_opencv"] = figures["frame_ms"] / figures["opencv_ms"]
        else:
            figures |= compare_event_frames(images[-_BASELINE_SAMPLES:], timings.estimates, calibration)
            figures["event_frame_cost_vs_dv"] = figures["event_frame_ms"] / figures["dv_frame_ms"]
    _tell(f"flying the square {_SLOWDOWN:g} times slower")
    square = fly(load_scenario(None, {"cpu_slowdown": _SLOWDOWN}), seed)
    return figures | {
        "slowed_square_landed": float(square.outcome == "landed"),
        "slowed_worst_setpoint_m": max(square.setpoint_errors_m, default=0.0),
        "slowed_control_load": square.control_load or 0.0,
        "slowed_sidecar_load": square.sidecar_load or 0.0,
    }


def _spread_ms(times_s: list[float]) -> dict[str, float]:
    values_ms = (1e3 * np.percentile(times_s, [50, 99, 100])).tolist()
    return dict(zip(("median", "p99", "worst"), values_ms, strict=True))


def _tell(doing: str) -> None:
    print(f"{doing}...", file=sys.stderr)
