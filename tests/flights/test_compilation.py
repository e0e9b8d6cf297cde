import subprocess
import sys

import pytest

from sitl.flight import fly
from tests.flights.flying import SEED, scenario

# In a process of its own, since other tests have loaded every kernel into this one.
PROGRAM = """
import sys
from numba.core.dispatcher import Dispatcher
from tests.flights.flying import aloft, scenario
from companion.runtime.startup import prepare_process

words = f"task=land camera.kind={sys.argv[1]} altitude_m=8 companion.detection.hold_back_s=0.15"
words += " companion.guidance.policy=home"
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


# A flight reaches only some branches. This looks at every call from the control loop's Python to a kernel.
CALLED = """
import inspect
import sys
from numba.core.dispatcher import Dispatcher
import companion.runtime.app
from companion.runtime.startup import prepare_control
from tests.flights.flying import scenario

prepare_control(scenario("companion.control.law=paper").config)  # the default law is always rehearsed
parts = ("companion.runtime.app", "companion.core", "companion.control", "companion.estimation")
parts += ("companion.supervision", "companion.guidance", "companion.model", "mavlink_bridge")
elsewhere = ("ComplementaryFilter.update", "Vibration.steady")  # for replay and the odometry alone
for names in [vars(module) for name, module in sys.modules.items() if name.startswith(parts)]:
    own = [item for item in names.values() if getattr(item, "__module__", "") == names["__name__"]]
    members = [member for item in own if inspect.isclass(item) for member in vars(item).values()]
    for function in filter(inspect.isfunction, [getattr(item, "fget", item) for item in own + members]):
        for name in () if function.__qualname__ in elsewhere else function.__code__.co_names:
            if isinstance(names.get(name), Dispatcher):
                print("ready" if names[name].signatures else name)
"""


def test_the_rehearsal_reaches_every_kernel_that_the_control_loop_calls(pytestconfig):
    line = [sys.executable, "-c", CALLED]
    done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
    assert set(done.stdout.split()) == {"ready"} and done.returncode == 0, done.stderr


# The control loop and the sidecar warm up apart, so neither may rely on what the other compiled.
HALF = """
import sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from companion.core import Core
from companion.logs.readers import read_recording
from companion.logs.recording import Recording
from companion.runtime.sight import Sight
from companion.runtime.startup import prepare_control, prepare_vision
from tests.flights.flying import scenario

config, is_control = scenario("task=land").config, sys.argv[1] == "control"
items = list(read_recording(Recording(Path(sys.argv[2]))))
(prepare_control if is_control else prepare_vision)(config)
part = Core(config) if is_control else Sight(config, lambda item: None)
compile_for_args = Dispatcher._compile_for_args
Dispatcher._compile_for_args = lambda self, *rest: print(self) or compile_for_args(self, *rest)
for item in items:
    kind = type(item).__name__
    if is_control:
        (part.step if kind == "ImuSample" else part.accept)(item)
    elif kind == "ImuSample":
        imu = item
    elif kind == "Decision":
        part.add_imu(imu, item.estimate)
    elif kind == "Frame":
        part.process(item)
print("done")
"""


@pytest.mark.regression
def test_control_and_vision_each_compile_their_own(tmp_path, pytestconfig):
    assert fly(scenario("task=land"), SEED, out=tmp_path).outcome == "landed"
    for half in ("control", "vision"):
        line = [sys.executable, "-c", HALF, half, tmp_path / "flight.mcap"]
        done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
        assert done.stdout.split() == ["done"], done.stderr
