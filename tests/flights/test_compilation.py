import subprocess
import sys

import pytest

# In a process of its own, since other tests have loaded every kernel into this one.
PROGRAM = """
import sys
from numba.core.dispatcher import Dispatcher
from tests.flights.flying import aloft, scenario
from companion.startup import prepare_process

words = f"task=land camera.kind={sys.argv[1]} altitude_m=8 companion.detection.hold_back_s=0.15"
prepare_process(scenario(words).config)
compile_for_args = Dispatcher._compile_for_args

def spy(self, *arguments, **keywords):
    if "sitl" not in sys._getframe(1).f_globals["__name__"]:
        print(self.py_func.__name__)
    return compile_for_args(self, *arguments, **keywords)

Dispatcher._compile_for_args = spy
with aloft(words) as flight:
    flight.run(flight.script.fly())
    flight.run(flight.script.finish())
    print("armed" if flight.world.armed else "down")
"""


@pytest.mark.parametrize("camera", ["frames", pytest.param("events", marks=pytest.mark.regression)])
def test_nothing_compiles_after_ready(camera, pytestconfig):
    line = [sys.executable, "-c", PROGRAM, camera]
    done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
    assert done.stdout.split() == ["down"], done.stderr
