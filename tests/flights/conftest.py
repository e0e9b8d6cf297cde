import pytest

from tests.flights import flying


@pytest.fixture(autouse=True)
def _keep_failed_flights(tmp_path, monkeypatch):
    monkeypatch.setattr(flying, "evidence", tmp_path)
