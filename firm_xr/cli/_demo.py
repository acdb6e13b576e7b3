"""A synthetic archive and its job file, as a template for a real one."""

from __future__ import annotations

from pathlib import Path

from firm_xr import synthetic
from firm_xr._errors import InputError
from firm_xr._files import atomically

_JOB = """\
# A firm-xr job on synthetic data. Paths are relative to this file.
# Run it with: firm-xr score job.toml
format_version = 1
output = "results.nc"
by = ["region"]          # a coordinate, "districts.geojson:NAME" or "time.season"
# start = 2019-04-01     # the range of valid times
# end = 2021-03-31

[service]
thresholds = [50, 100]   # mildest first
threshold_weights = [1, 4]
alpha = 0.75             # warn when the probability exceeds 1 - alpha
units = "mm"
labels = ["no warning", "heavy rain", "very heavy rain"]

[observations]
paths = "observations/synthetic.nc"   # a file, a folder, a glob, or a list of these

[forecasts."synthetic automated"]
paths = "forecasts/automated"

[forecasts."synthetic official"]
paths = "forecasts/official"
# variable = "rainfall"  # needed only where `firm-xr inspect` cannot tell
# kind = "quantile"
"""


def write_demo(folder: Path) -> Path:
    """The path of the job file. What an earlier demo left, or its user edited, stays as it is."""
    job = folder / "job.toml"
    is_demo = job.is_file() and job.read_bytes().startswith(_JOB.partition("\n")[0].encode())
    ours = ("job.toml", "results.nc", "report.html", "forecasts", "observations")
    if not is_demo and (taken := [name for name in ours if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder for the demo.")
    folder.mkdir(parents=True, exist_ok=True)
    if not is_demo:
        job.write_text(_JOB, encoding="utf-8")
    data = synthetic.rainfall()
    files = {"observations/synthetic.nc": data.obs}
    for system in ("automated", "official"):
        for year, part in data[system].groupby("valid_time.year"):
            files[f"forecasts/{system}/synthetic-{year}.nc"] = part
    for name, array in files.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            dataset = array.to_dataset(name="rainfall").assign_attrs(data.attrs)
            with atomically(path) as temporary:
                dataset.to_netcdf(
                    temporary, engine="netcdf4", encoding={"rainfall": {"zlib": True}}
                )
    return job
