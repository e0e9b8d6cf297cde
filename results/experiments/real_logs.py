"""What the ground tools find in the public recordings of real vehicles."""

import tempfile
from pathlib import Path

from companion.analysis.calibrate import calibrate
from companion.analysis.replay import replay
from companion.analysis.screen import screen_log
from companion.config.files import load_config
from results.experiment import ROOT, Experiment
from sitl.campaigns.batch import Result
from spinhold.errors import InputError

_DATA = ROOT.parent / "shared/data"
_SPINS = "spin-outdoor", "spin-long", "spin-gyro-saturated"
_UPRIGHT = "touchdown", "saturated-hover"


def spins() -> Experiment:
    how = "`spinhold replay` and `spinhold calibrate` on [three real spins](logs.md#three-spinning-flights)"
    return Experiment("real-spins", how, analyse_spin, lambda store: {name: name for name in _SPINS})


def upright() -> Experiment:
    how = "`spinhold screen` on [two real upright flights](logs.md#two-upright-flights)"
    return Experiment("real-upright", how, screen, lambda store: {name: name for name in _UPRIGHT})


def analyse_spin(name: str) -> Result:
    log = _DATA / f"ulog/{name}.ulg"
    with tempfile.TemporaryDirectory() as folder:
        summary = replay(log, Path(folder), None)
    fitted = calibrate(log).values
    tilts = (f"{each}_tilt_rms_deg" for each in ("corrected", "standard", "fused"))
    arm = "lever_arm_across_m", "lever_arm_across_sigma_m", "imu_position_m", "imu_position_sigma_m"
    return (
        {"log": name}
        | {key: summary[key] for key in ("spin_rad_s", "gyro_saturated_s", "vibration", *tilts)}
        | {key: fitted[key] for key in arm}
    )


def screen(name: str) -> Result:
    found = screen_log(_DATA / f"everyday/{name}.ulg", load_config(_DATA / "everyday/config.yaml"))
    if found.skipped:
        raise InputError(found.skipped)
    return {
        "log": name,
        "judged_s": found.judged_s,
        "takeovers": len(found.takeovers),
        "closest": found.closest,
    }
