"""One flight as the console shows it: a progress bar, then the result."""

import signal
import sys
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from companion.analysis.timeline import describe_fault
from sitl.flight import fly
from sitl.scenario import Scenario
from sitl.scoring.score import Summary


def fly_and_tell(
    scenario: Scenario, seed: int, autopilot: str, out: Path, realtime: bool, as_a_test: bool = False
) -> Summary:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwind, so that PX4 and its folder go too
    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description:36}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("compiling (slow only the first time)", total=None)

        def show(stage: str, t_s: float) -> None:
            total_s = max(_expected_s(scenario), 1.05 * t_s)
            bar.update(task, description=f"{t_s:5.1f} s  {stage}", completed=t_s, total=total_s)

        summary = fly(scenario, seed, autopilot, out, realtime, show, as_a_test)
    board = "PX4 SITL" if autopilot == "px4" else "the built-in board"
    print(f"{summary.outcome} on {board}, seed {seed}" + (f": {summary.cause}" if summary.cause else ""))
    for line in _figures(summary):
        print(f"  {line}")
    for line in summary.misses:
        print(f"not as expected: {line}")
    print(f"report: {out / 'report.html'}")
    return summary


def _expected_s(scenario: Scenario) -> float:
    keys = scenario.keys
    task_s = {"square": 45.0, "hover": keys.duration_s, "land": 0.0, "mission": 60.0}.get(keys.task, 0.0)
    return 12.0 + keys.altitude_m + keys.failure.after_s + (task_s if keys.failure.motor else keys.duration_s)


def _figures(summary: Summary) -> list[str]:
    lines = []
    if len(summary.faults) > 1 or summary.failure_s is None:
        lines += [f"{entry['at_s']:.2f} s: {describe_fault(entry)}" for entry in summary.faults]
    if summary.detected_s is not None and summary.detection_delay_s is not None:
        delay_ms = 1e3 * summary.detection_delay_s
        lines.append(f"motor {summary.detected_motor} named {delay_ms:.0f} ms after the failure")
    elif summary.detected_s is not None and summary.drill_s is None:
        lines.append(
            f"motor {summary.detected_motor} named at {summary.detected_s:.2f} s, but it had not failed"
        )
    figures = (
        ("true thrust margin", summary.true_margin, "{:.2f}"),
        ("most tilt", summary.max_tilt_deg, "{:.0f} degrees"),
        ("height lost", summary.altitude_loss_m, "{:.2f} m"),
        ("spin", summary.spin_rad_s, "{:.1f} rad/s"),
        ("tracking error", summary.tracking_rmse_m, "{:.3f} m RMS"),
        ("worst setpoint", max(summary.setpoint_errors_m, default=None), "{:.3f} m"),
        ("touchdown", summary.touchdown_speed_mps, "{:.2f} m/s"),
        ("simulator behind the clock by up to", summary.lag_s, "{:.2f} s"),
    )
    return lines + [f"{name} {form.format(value)}" for name, value, form in figures if value is not None]
