import logging
import urllib.request
from uuid import uuid4

import pytest

from firm_xr.storage import _fetching
from tests.web_server import serving


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(_fetching, "FIRST_WAIT_SECONDS", 0.001)


@pytest.fixture
def web(tmp_path):
    with serving(tmp_path) as server:
        yield server


@pytest.fixture(scope="package")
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
