import pytest

from tests.flights import flying


def pytest_collection_modifyitems(items):
    """Of the scenario files, `make test` flies those in `quick/`, on the built-in board."""
    for item in items:
        if item.get_closest_marker("scenario") and (
            item.path.parent.name == "long" or item.get_closest_marker("px4")
        ):
            item.add_marker("regression")


@pytest.fixture(autouse=True)
def _keep_failed_flights(tmp_path, monkeypatch):
    monkeypatch.setattr(flying, "evidence", tmp_path)
