import pytest

from firm_xr.storage import _fetching


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(_fetching, "FIRST_WAIT_SECONDS", 0.001)
