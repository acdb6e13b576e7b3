"""The guard is tried by calling its check. Nothing here opens a connection."""

import subprocess
import sys

import pytest

from tests import offline


@pytest.mark.parametrize(
    ("event", "arguments"),
    [("socket.connect", (None, ("192.0.2.1", 80))), ("socket.getaddrinfo", ("host.invalid", 443))],
)
def test_another_host_is_refused_and_fails_the_test(event, arguments):
    with pytest.raises(OSError, match="may not contact"):
        offline.check(event, arguments)
    with pytest.raises(AssertionError, match="tried to contact"):
        offline.fail_if_tried()


def test_the_check_is_installed():
    with pytest.raises(OSError, match="may not contact"):
        sys.audit("socket.gethostbyname", "host.invalid")
    assert offline.tried.pop() == "host.invalid"


def test_local_files_import_nothing_for_urls(obs_file):
    code = (
        f"import sys, firm_xr as fx; fx.open_archive({str(obs_file)!r});"
        "assert not {'obstore', 'icechunk', 'firm_xr.storage._remote'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
