import pickle
import subprocess
import sys

import pytest

from tests.flights.flying import opened, run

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
drill = {"operator": [{"after_s": 2, "action": "drill"}], "companion.drill.enabled": True, "failure.motor": 0}
stuck = {"faults": [{"kind": "stuck", "motor": 2, "after_s": 1}], "failure.motor": 0}
for keys in ({}, drill | {"gps": "always", "duration_s": 20}, stuck | {"esc_telemetry": True}):
    with aloft(words, **keys) as flight:
        flight.run(flight.script.fly())
        flight.run(flight.script.finish())
        print("armed" if flight.world.armed else "down")
"""


@pytest.mark.regression
@pytest.mark.parametrize("camera", ["frames", "events"])
def test_nothing_compiles_after_ready(camera, pytestconfig):
    line = [sys.executable, "-c", PROGRAM, camera]
    done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
    assert done.stdout.split() == ["down"] * 3, done.stderr


# A flight reaches only some branches. This looks at every call from the control loop's Python to a kernel.
CALLED = """
import inspect
import sys
from numba.core.dispatcher import Dispatcher
import companion.runtime.app
from companion.runtime.startup import prepare_control
from tests.flights.flying import scenario

prepare_control(scenario("companion.estimation.attitude=paper").config)
parts = ("companion.runtime.app", "companion.core", "companion.control", "companion.estimation")
parts += ("companion.supervision", "companion.guidance", "companion.model", "mavlink_bridge")
parts += ("companion.tick", "companion.runtime.step")
elsewhere = ("Knowledge.begin_spin", "Navigator.update", "Vibration.steady")  # for other programs, and vision
for names in [vars(module) for name, module in sys.modules.items() if name.startswith(parts)]:
    own = [item for item in names.values() if getattr(item, "__module__", "") == names["__name__"]]
    members = [member for item in own if inspect.isclass(item) for member in vars(item).values()]
    for function in filter(inspect.isfunction, [getattr(item, "fget", item) for item in own + members]):
        is_pythons = function.__qualname__ not in elsewhere and not hasattr(function, "is_shared")
        for name in function.__code__.co_names if is_pythons else ():
            if isinstance(names.get(name), Dispatcher):
                print("ready" if names[name].signatures else name)
"""


def test_the_rehearsal_reaches_every_kernel_that_the_control_loop_calls(pytestconfig):
    line = [sys.executable, "-c", CALLED]
    done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
    assert set(done.stdout.split()) == {"ready"} and done.returncode == 0, done.stderr


# The control loop and the sidecar warm up apart, so neither may rely on what the other compiled.
HALF = """
import pickle
import sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from companion.runtime.app import Companion
from companion.runtime.startup import prepare_control, prepare_vision
from companion.runtime.vision_pipeline import VisionPipeline

config, steps, items = pickle.loads(Path(sys.argv[2]).read_bytes())
is_control = sys.argv[1] == "control"
(prepare_control if is_control else prepare_vision)(config)
part = Companion(config, lambda item: None, None) if is_control else VisionPipeline(config, lambda item: None)
compile_for_args = Dispatcher._compile_for_args
Dispatcher._compile_for_args = lambda self, *rest: print(self) or compile_for_args(self, *rest)
for method, *arguments in steps if is_control else ():
    getattr(part, method)(*arguments)
for item in () if is_control else items:
    kind = type(item).__name__
    if kind == "ImuSample":
        imu = item
    elif kind == "Decision":
        part.add_imu(imu, item.estimate)
    elif kind == "Frame":
        part.process(item)
print("done" if not is_control or any("landed" in text for _, text in part.said) else "it did not fly")
"""


@pytest.mark.regression
def test_control_and_vision_each_compile_their_own(tmp_path, pytestconfig):
    steps, items = [], []
    with opened("task=land") as flight:
        companion = flight.start_companion(items.append).companion
        for name in ("receive", "poll", "add_vision"):
            call = getattr(companion, name)
            vars(companion)[name] = lambda *told, name=name, call=call: (
                steps.append((name, *told)) or call(*told)
            )
        flight.run(flight.script.run())
        config = flight.config.model_copy(update={"backup_file": str(tmp_path / "backup.json")})
    (tmp_path / "flight").write_bytes(pickle.dumps((config, steps, items)))
    for half in ("control", "vision"):
        line = [sys.executable, "-c", HALF, half, tmp_path / "flight"]
        done = subprocess.run(line, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
        assert done.stdout.split() == ["done"], done.stderr


def test_a_start_after_the_compile_command_compiles_nothing(pytestconfig):
    assert run("companion.cli", "compile").stdout.splitlines()[-1] == "compiled"
    program = """
from numba.core import compiler
from companion.runtime.startup import prepare_process
from tests.flights.flying import scenario

compiler.compile_extra = None
for kind in ("frames", "events"):
    prepare_process(scenario(f"vehicle=large camera.kind={kind}").config)
"""
    done = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        cwd=pytestconfig.rootpath,
        check=False,
    )
    assert done.returncode == 0, done.stderr
