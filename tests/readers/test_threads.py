"""A crash in netCDF-C would end the test run, so this has an interpreter of its own."""

import subprocess
import sys

from tests.archive.support import by_lead, job

PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, xarray as xr, firm_xr as fx

job, expected = {job}, {expected}
held = [xr.open_dataset(path, cache=False) for path in (job["forecasts"]["a"], job["observations"])]
total = held[1].rain.sum().item()

def work(n):
    fx.run(job | dict(output=f"{{n}}.nc"))
    assert np.allclose(fx.open_results(f"{{n}}.nc").score[0], expected)
    assert np.isclose(fx.open_archive(job["observations"]).sum(), total)
    assert held[1].rain.sum() == total

work("alone")
results = xr.open_dataset("alone.nc")
fx.open_results("alone.nc"), fx.open_results("alone.nc"), results.load()
list(ThreadPoolExecutor(4).map(work, range(12)))
"""


def test_threads_and_files_that_are_held_open(tmp_path, fcst_file, obs_file):
    settings = job(str(fcst_file / "999.nc"), str(obs_file / "999.nc"))
    program = PROGRAM.format(job=settings, expected=by_lead().tolist())
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=300)
