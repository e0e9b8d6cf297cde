"""The tables of docs/logs.md. Each figure is of one recording, so it has no interval."""

from collections.abc import Iterable

from results.figures import side_by_side
from results.store import Row, Store


def spins(store: Store) -> str:
    return side_by_side({f"`{row['log']}`": _of_spin(row) for row in store["real-spins"]})


def upright(store: Store) -> str:
    return side_by_side(
        {
            f"`{row['log']}`": {
                "time that `screen` judges": f"{row['judged_s']:.0f} s",
                "takeovers": str(row["takeovers"]),
                "`closest`, where 1 is a takeover": f"{row['closest']:.2f}",
            }
            for row in store["real-upright"]
        }
    )


def _of_spin(row: Row) -> dict[str, str]:
    clipped = ", ".join(f"from {start:.2f} to {end:.2f} s" for start, end in row["gyro_saturated_s"])
    across_mm = 1e3 * row["lever_arm_across_m"], 1e3 * row["lever_arm_across_sigma_m"]
    z_mm = 1e3 * row["imu_position_m"][2], 1e3 * row["imu_position_sigma_m"][2]
    return {
        "spin, rad/s": f"beyond the gyro's range {clipped}" if clipped else f"{row['spin_rad_s']:.1f}",
        "tilt error, corrected filter on the IMU alone": f"{row['corrected_tilt_rms_deg']:.1f}°",
        "tilt error, standard filter on the IMU alone": f"{row['standard_tilt_rms_deg']:.1f}°",
        "tilt error, the whole estimator with GPS": f"{row['fused_tilt_rms_deg']:.1f}°",
        "lever arm across the spin axis, mm": "{:.1f} ± {:.1f}".format(*across_mm),
        "lever arm's z, mm": "{:.0f} ± {:.0f}".format(*z_mm),
        "gyro vibration in x, y, z, rad/s": _listed(row["vibration"]["gyro_rad_s"], 2),
        "accelerometer vibration, m/s²": _listed(row["vibration"]["accel_mps2"], 1),
    }


def _listed(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
