"""How well the vehicle knows where it is, and how that compares with the paper."""

from matplotlib.figure import Figure

from companion.analysis import page
from results.figures import arrives_upright, column, landed, landings, mean, median, share, table
from results.store import Row, Store
from sitl.campaigns.study import LIGHTS_LUX
from sitl.campaigns.study_figures import CAMERAS

_STAYS_M, _OVER_THE_WIND_MPS = 1.0, 2.0


def sensor_faults(store: Store) -> str:
    moves_m = column(store["gps-jump"], "moved_after_fault_m")
    stays = share(moved is not None and moved < _STAYS_M for moved in moves_m)
    again = share(landed(row) and not row["position_lost_s"] for row in store["camera-stop"])
    return table(
        ("in the spin, on frames", "result"),
        (
            ("GPS jumps by 15 m", f"{stays} move under {_STAYS_M:g} m in the next 5 s"),
            ("the barometer drifts by 10 m", f"{landings(store['baro-drift'])} land"),
            (
                "the camera's stamps come in 4 ms steps, with no GPS",
                f"{landings(store['stepped-stamps'])} land",
            ),
            ("the camera stops for 3 s, with no GPS", f"{again} hold again, and land"),
        ),
    )


def blind(store: Store) -> str:
    def figures(rows: list[Row]) -> list[str]:
        upright = (arrives_upright(row, row["wind.speed_mps"] + _OVER_THE_WIND_MPS) for row in rows)
        return [share(upright), landings(rows), median(column(rows, "drift_m"), "m", 0)]

    header = f"touch down upright, at under {_OVER_THE_WIND_MPS:g} m/s more than the wind's speed"
    rows = ("30 m", *figures(store["blind"])), ("120 m", *figures(store["blind-from-120-m"]))
    return table(("with no camera or GPS, from", header, "land", "drift"), rows)


def consistency(store: Store) -> str:
    names = "tilt", "velocity", "height"
    return table(
        ("", *names), [("mean NEES", *(mean(column(store["fleet"], f"{name}_nees")) for name in names))]
    )


def laws(store: Store) -> str:
    rows = (
        (
            f"{camera}, on {board}",
            *(cell for law in ("paper", "hover") for cell in _held(_of(store[name], law, camera))),
        )
        for name, board in (("hovers", "the built-in board"), ("hovers-px4", "PX4 SITL v1.16"))
        for camera in CAMERAS
    )
    return table(("", "the paper's law holds", "its RMS error", "ours holds", "its RMS error"), rows)


def by_light(store: Store) -> str:
    rows = (
        (lux, *(cell for camera in CAMERAS for cell in _held(_at(store, camera, lux)))) for lux in LIGHTS_LUX
    )
    return table(("lux", "frames hold", "RMS error", "events hold", "RMS error"), rows)


def darker(store: Store) -> str:
    rows = (
        (lux, *_held(store[name]), share(row["outcome"] == "crashed" for row in store[name]))
        for name, lux in (("dusk", 5), ("dark", 2))
    )
    return table(("lux", "frames hold", "RMS error", "crash"), rows)


def light_picture(store: Store) -> Figure:
    drawing, (axes,) = page.new_figure(6.0, 3.0)
    for camera, shift in zip(CAMERAS, (0.95, 1.05), strict=True):
        held = [row for lux in LIGHTS_LUX for row in _at(store, camera, lux) if _holds(row)]
        lights_lux = [shift * row["light_lux"] for row in held]
        axes.semilogx(lights_lux, [row["tracking_rmse_m"] for row in held], "o", alpha=0.7, label=camera)
    axes.set(xlabel="light (lux)", ylabel="RMS error of each hover (m)", ylim=(0, None))
    axes.set_xticks(LIGHTS_LUX, map(str, LIGHTS_LUX))
    axes.legend(frameon=False)
    return drawing


def _of(rows: list[Row], experiment: str, camera: str) -> list[Row]:
    return [row for row in rows if (row["experiment"], row["camera"]) == (experiment, camera)]


def _at(store: Store, camera: str, lux: int) -> list[Row]:
    return [row for row in _of(store["study"], "hover", camera) if row["light_lux"] == lux]


def _holds(row: Row) -> bool:
    return row["outcome"] == "holding" and row["tracking_rmse_m"] is not None and row["descent_s"] is None


def _held(rows: list[Row]) -> tuple[str, str]:
    return share(map(_holds, rows)), median(column(filter(_holds, rows), "tracking_rmse_m"), "m", 2)
