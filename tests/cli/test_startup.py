"""A process of its own skips some imports, and can still make them when a command needs one."""

import subprocess
import sys

import xarray as xr

SCRIPT = """
import sys
from firm_xr.cli import main
status = main()
print(status, [name for name in ("dask.array", "pint", "scipy.linalg") if name in sys.modules])
import dask.array, pint, scipy.linalg
"""


def test_a_plain_score_loads_only_what_it_uses(tmp_path):
    days = {"time": xr.date_range("2024-01-01", periods=2)}
    for name, values in {"fcst": [60.0, 10.0], "obs": [10.0, 10.0]}.items():
        rain = xr.DataArray(values, days, name="rain", attrs={"units": "mm"})
        rain.to_netcdf(tmp_path / f"{name}.nc")
    words = (
        "score --forecast fcst.nc --obs obs.nc --thresholds 50 --threshold-weights 1 --alpha .75"
    )
    command = [sys.executable, "-c", SCRIPT, *words.split()]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "0.125" in output
    assert output.splitlines()[-1] == "0 []"
