"""The benchmarks."""

from results.figures import column, median, share, table
from results.store import Row, Store

_LIVE = (  # a title, the figure's name, and its digits
    ("the echo, as a share of a core", "echo_cpu_s_per_flight_s", 3),
    ("the control process, times the echo", "control_cpu_vs_echo", 1),
    ("all processes, times the echo", "live_cpu_vs_echo", 1),
    ("all processes, as a share of a core", "live_cpu_s_per_flight_s", 2),
    (
        "the time within which 99 % of commands leave, as a share of the 4 ms period",
        "tick_p99_share_of_period",
        3,
    ),
    ("memory, in MB", "memory_mb", 0),
)


def real_time(store: Store) -> str:
    runs = store["speed"]
    rows = [
        (title, *(median(column(runs, prefix + key), digits=digits) for prefix in ("", "events_")))
        for title, key, digits in _LIVE
    ]
    rows.append(
        (
            "an image's cost, times OpenCV's warp and tracking, or times dv-processing's event frame",
            *(median(column(runs, key)) for key in ("frame_cost_vs_opencv", "event_frame_cost_vs_dv")),
        )
    )
    return table((_on(runs), "frames", "events"), rows)


def slowed(store: Store) -> str:
    runs = store["slow-computer"]

    def of_all(key: str) -> str:
        return share(n < run[key] for run in runs for n in range(int(run["flights"])))

    return table(
        (f"{_on(runs)}, slowed", ""),
        (
            ("lands", of_all("landed")),
            (
                "recoveries in which no IMU sample is [left out](architecture.md#processes)",
                of_all("recoveries_with_none_left_out"),
            ),
            (
                "the control loop, as a share of a core, in a run's median flight",
                median(column(runs, "control_load_median"), digits=2),
            ),
            ("the odometry and the log, likewise", median(column(runs, "sidecar_load_median"), digits=2)),
        ),
    )


def simulator(store: Store) -> str:
    runs = store["simulator-speed"]
    rows = (
        (name, *(median(run[name][key] for run in runs) for key in ("times_real_time", "own_ms_per_s")))
        for name in runs[0]
        if name != "computer"
    )
    return table((_on(runs), "times real time", "ms of its own for each simulated second"), rows)


def _on(runs: list[Row]) -> str:
    return "on " + " and ".join(sorted({run["computer"] for run in runs}))
