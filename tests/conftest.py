import os
from pathlib import Path

import dask
import pytest
import xarray as xr

from firm_xr.archive import _run
from firm_xr.cli import _commands
from firm_xr.sources import _open_archive
from tests import offline
from tests.advice_audit import audited_catalogue, audited_job
from tests.archive.support import forecast, observed, save
from tests.support import open_heatwave

offline.begin()


@pytest.fixture(autouse=True)
def _stays_on_this_machine():
    yield
    offline.fail_if_tried()


@pytest.fixture(autouse=True)
def _advice_is_followed(monkeypatch):
    run_job = audited_job(_run.run_job)
    monkeypatch.setattr(_run, "run_job", run_job)
    monkeypatch.setattr(_commands, "run_job", run_job)
    monkeypatch.setattr(
        _open_archive, "catalogue_of", audited_catalogue(_open_archive.catalogue_of)
    )


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FIRM_XR_TEST_DATA", default)).resolve()
    if not folder.is_dir():
        pytest.skip(
            f"no real data at {folder}: see docs/development/testing.md and set FIRM_XR_TEST_DATA"
        )
    return folder


@pytest.fixture(scope="session")
def heatwave(data):
    return open_heatwave(data, "fcst_20*.nc"), open_heatwave(data, "obs_*.nc")


@pytest.fixture(scope="session")
def frankfurt(data):
    return xr.load_dataset(data / "frankfurt" / "frankfurt.nc")


@pytest.fixture(scope="session")
def radar(data):
    grids = [xr.load_dataset(path) for path in sorted(data.glob("radar/*.nc"))]
    return xr.concat([g.set_coords("valid_time").precipitation for g in grids], "valid_time")


@pytest.fixture
def no_compute():
    """A context in which computing any dask array fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("a dask array was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def obs_file(tmp_path):
    return save(tmp_path / "obs", observed())


@pytest.fixture
def fcst_file(tmp_path):
    return save(tmp_path / "fcst", forecast())
