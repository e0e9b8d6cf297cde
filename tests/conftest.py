import os
from pathlib import Path

import pytest
from hypothesis import settings

from companion.config.files import load_vehicle
from sitl.autopilots.px4_process import build_folder
from spinhold.errors import InputError
from tests.interpreting import interpret

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public sample files are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def vehicle():
    return load_vehicle("paper")


@pytest.fixture(scope="session")
def px4():
    try:
        build_folder()
    except InputError:
        pytest.skip("no PX4 SITL build: build px4_sitl_default, or set PX4_BUILD_DIR")
    return "px4"


@pytest.fixture
def patch_step(monkeypatch):
    """`monkeypatch.setattr` for what the compiled step holds. From then on the step runs as Python."""

    def patch(*target_and_value):
        interpret(monkeypatch)
        monkeypatch.setattr(*target_and_value)

    return patch


@pytest.fixture(params=["builtin", pytest.param("px4", marks=[pytest.mark.px4, pytest.mark.regression])])
def autopilot(request):
    return request.getfixturevalue("px4") if request.param == "px4" else "builtin"


def pytest_configure(config):
    """One variable moves the scenario files and the flights in Python to other seeds."""
    if "SPINHOLD_TEST_SEED" in os.environ:
        config.option.spinhold_seed = int(os.environ["SPINHOLD_TEST_SEED"])
