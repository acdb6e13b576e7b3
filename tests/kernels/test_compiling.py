"""When the loops are compiled, and where they are kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import firm_xr

SCRIPT = """
import sys, numpy as np, xarray as xr, firm_xr as fx
fcst = xr.DataArray(np.tile([60.0, 10, np.nan, 0], int(sys.argv[1])))
obs = xr.DataArray(np.tile([10.0, 120, 0, 0], int(sys.argv[1])))
score = fx.score(fcst, obs, fx.Service([50, 100], [1, 4], 0.75))
print(round(float(score), 9), "numba" in sys.modules)
"""


def run(repeats, folder, **environment):
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT, str(repeats)]
    return subprocess.check_output(command, cwd=folder, env=settings, text=True).split()


def test_it_works_where_nothing_can_be_cached(tmp_path):
    # Permissions do not stop root, but a file in the place of each cache folder does.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(firm_xr.__file__).parent, tmp_path / "firm_xr", ignore=ignore)
    (tmp_path / "firm_xr" / "kernels" / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    assert run(300_000, tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home)) == [
        "1.333333333",
        "True",
    ]
    assert not list(tmp_path.rglob("*.nbi"))
