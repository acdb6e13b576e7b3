import logging
import urllib.request
from uuid import uuid4

import dask
import pytest
import xarray as xr

from firm_xr.archive import _run
from firm_xr.cli import _commands
from firm_xr.sources import _open_archive
from tests import offline
from tests.advice_audit import audited_catalogue, audited_job
from tests.archive.support import forecast, observed, save
from tests.support import open_heatwave, real_data_folder
from tests.web_server import serving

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
    folder = real_data_folder()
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


@pytest.fixture
def web(tmp_path):
    with serving(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def upload(s3_endpoint, tmp_path, monkeypatch):
    """A function that copies the test's folder to a bucket, which s3:// and gs:// both reach."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    monkeypatch.setenv("GOOGLE_BASE_URL", s3_endpoint)
    usual_name = uuid4().hex

    def upload(bucket=usual_name, folder=tmp_path, access="public-read"):
        files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
        for key, path in {"": None, **files}.items():
            headers = {
                "x-amz-acl": access,
                "Content-Type": "application/octet-stream",
                "Authorization": "AWS dummy:dummy",
            }
            url = f"{s3_endpoint}/{bucket}/{key}".rstrip("/")
            request = urllib.request.Request(
                url, path.read_bytes() if path else b"", headers, method="PUT"
            )
            urllib.request.urlopen(request).close()
        return bucket

    return upload
