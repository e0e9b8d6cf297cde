from pathlib import Path

import pytest
from hypothesis import settings

from companion.config_file import load_vehicle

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
