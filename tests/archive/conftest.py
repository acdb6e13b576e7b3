import pytest

from tests.archive.support import forecast, observed, save


@pytest.fixture
def obs_file(tmp_path):
    return save(tmp_path / "obs", observed())


@pytest.fixture
def fcst_file(tmp_path):
    return save(tmp_path / "fcst", forecast())
