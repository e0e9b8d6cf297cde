"""An edit to anything that a kernel imports must compile that kernel again."""

import os
import subprocess
import sys

import pytest

from spinhold.imports import sources

FORMS = {
    "from own.parts.gain import GAIN": "GAIN",
    "from own.parts import gain": "gain.GAIN",
    "from own.parts import (\n    other,\n    gain as g,\n)": "g.GAIN",
    "import own.parts.gain": "own.parts.gain.GAIN",
    "import math, own.parts.gain as g": "g.GAIN",
    "from .parts import gain": "gain.GAIN",
    "from .parts.gain import *": "GAIN",
    "from own.front import GAIN": "GAIN",
    "from own import front": "front.GAIN",
    "try:\n    import absent\nexcept ImportError:\n    from own.parts import gain": "gain.GAIN",
    "import importlib; gain = importlib.import_module('own.parts.gain')": "gain.GAIN",
}
PROGRAM = f"""
import importlib
for n in range({len(FORMS)}):
    read = importlib.import_module(f"own.user{{n}}").read
    print(read(), sum(read.stats.cache_hits.values()))
"""


def test_a_kernel_follows_an_edit_through_every_form_of_import_and_is_otherwise_cached(tmp_path):
    files = {
        "__init__.py": "",
        "parts/__init__.py": "",
        "parts/other.py": "",
        "parts/gain.py": "GAIN = 1",
        "front/__init__.py": "from ..parts.gain import GAIN",
        "unrelated.py": "",
    }
    for n, (form, value) in enumerate(FORMS.items()):
        files[f"user{n}.py"] = (
            f"from spinhold.compiled import kernel\n{form}\n@kernel\ndef read(): return {value}"
        )
    for name, text in files.items():
        (tmp_path / "own" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "own" / name).write_text(text)

    def values_and_cache_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    assert values_and_cache_hits() == ["1 0"] * len(FORMS)
    (tmp_path / "own/unrelated.py").write_text("GAIN = 3")
    assert values_and_cache_hits() == ["1 1"] * len(FORMS)
    (tmp_path / "own/parts/gain.py").write_text("GAIN = 2")
    assert values_and_cache_hits() == ["2 0"] * len(FORMS)


@pytest.mark.parametrize(
    ("module", "file"),
    [
        ("companion.retired.propagation", "estimation/vibration.py"),
        ("companion.supervision.detector", "config/keys.py"),  # through a package's own file
        ("companion.airframe", "model/airframe.py"),  # by a released path
    ],
)
def test_our_own_kernels_sources_are_found(module, file):
    assert any(path.match(file) for path in sources(module))
