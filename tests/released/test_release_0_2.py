"""What the second release, commit 4d27585, offered. Each line of `names.txt` is a module and its names."""

import importlib.util
from pathlib import Path

STORED = Path(__file__).with_name("0.2")


def test_every_public_name_is_still_where_it_was():
    missing = []
    for line in (STORED / "names.txt").read_text().splitlines():
        path, *names = line.split()
        if path != "companion.vision.ceres_solver" or importlib.util.find_spec("pyceres"):
            module = importlib.import_module(path)
            missing += [f"{path}.{name}" for name in names if not hasattr(module, name)]
    assert not missing
