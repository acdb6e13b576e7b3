"""Settings shared by the tests and by the examples in docstrings and docs."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import firm_xr as fx

collect_ignore = ["docs/conf.py"]  # it needs Sphinx, which the tests do not

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples(request):
    """Examples run in an empty folder. Docstrings need not import; the docs must."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        if request.node.path.suffix == ".py":
            request.node.dtest.globs.update(fx=fx, np=np, xr=xr)
