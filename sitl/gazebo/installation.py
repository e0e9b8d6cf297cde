"""Finds Gazebo, and what a PX4 build must have for it."""

import os
import shutil
from pathlib import Path

from sitl.autopilots.px4_process import build_folder
from spinhold.errors import InputError


def gazebo_python() -> Path:
    """The Python beside `gz`, which has its bindings both in a conda environment and in Ubuntu."""
    found = shutil.which("gz")
    python = Path(os.environ.get("GZ_PYTHON") or (Path(found).with_name("python3") if found else ""))
    if not python.is_file():
        raise InputError("physics: gazebo needs Gazebo Harmonic's `gz` on the PATH; see docs/gazebo.md")
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        raise InputError("physics: gazebo needs `unshare` and `nsenter`, from util-linux")
    return python


def models_folder() -> Path:
    build = build_folder()
    if not (build / "bin/px4-gz_bridge").exists():
        raise InputError(f"{build}: this PX4 has no gz_bridge; build it with Gazebo installed")
    folder = build.parents[1] / "Tools/simulation/gz/models"
    if not (folder / "x500/model.sdf").is_file():
        raise InputError(f"{folder}: PX4's Gazebo models are not here; fetch that submodule")
    return folder
