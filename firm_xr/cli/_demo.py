"""`firm-xr demo`: write a synthetic archive with job files to copy, score it, and report on it."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import xarray as xr

from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.archive import read_job, run_job, summarize, worst_cases
from firm_xr.cli._printing import print_result, tell
from firm_xr.cli._run_summary import PARTS, print_verdict
from firm_xr.readers import write_netcdf
from firm_xr.report import write_report
from firm_xr.synthetic import demo_rainfall, rain_messages

_JOB = """\
# A firm-xr job on synthetic data. Paths are relative to this file.
# Run it with: firm-xr score job.toml
format_version = 4
output = "results.nc"
by = ["region"]          # a coordinate, "districts.geojson:NAME" or "time.season"
# start = 2019-04-01     # the range of valid times
# end = 2021-03-31
# last = "90d"           # or the period up to the newest observation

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
_WARNINGS_JOB = """\
# A firm-xr job on synthetic issued warnings. Run it with: firm-xr score warnings.toml
format_version = 4
output = "warnings.nc"
start = 2019-04-01       # what the archive of messages covers
end = 2021-03-31

[service]
thresholds = [50, 100]
threshold_weights = [1, 4]
alpha = 0.75
units = "mm"

[observations]
paths = "observations/synthetic.nc"
period = "24h"

[forecasts."synthetic automated"]
paths = "forecasts/automated"

[forecasts."synthetic warnings"]
kind = "warnings"
paths = "alerts"
hazard = "rain"
levels = { yellow = 1, orange = 2 }
# leads = ["24h", "48h"]        # by default those of the other systems
# areas = "zones.geojson:CODE"  # by default the messages' codes are station ids
"""


# Everything that the demo writes into its folder.
_DEMO_FILES = (
    "job.toml",
    "results.nc",
    "report.html",
    "forecasts",
    "observations",
    "warnings.toml",
    "warnings.nc",
    "warnings.html",
    "alerts",
)


def run_demo(folder: Path) -> None:
    tell(f"Scoring a synthetic archive in {folder}. The first run also compiles the kernels.")
    path = write_demo(folder)
    results = run_job(read_job(path), progress=True)
    write_report(results, folder / "report.html", title="Synthetic heavy-rain warnings")
    issued = run_job(read_job(folder / "warnings.toml"), progress=True)
    write_report(issued, folder / "warnings.html", title="Synthetic issued warnings")

    print("Synthetic data: two imaginary systems at 110 invented stations, over 731 days.\n")
    summary = summarize(results, preserve_dims=[]).sum("threshold", keep_attrs=True)
    title = "Mean FIRM scores of heavy-rain warnings: lower is better"
    print_result(summary, ["score", *PARTS], "table", title, is_brief=True)
    print_verdict(results)
    worst_day = worst_cases(results).valid_time.iloc[0]
    tell("")
    tell(f"Open {folder / 'report.html'} in a browser, for where it loses and what to change.")
    tell(f"Open {folder / 'warnings.html'} for the same on issued warnings, from CAP messages.")
    tell(f"Draw the worst miss with `firm-xr show {path} --time {worst_day:%Y-%m-%d}`.")
    tell(f"To score your own files, edit a copy of {path} and run `firm-xr score` on it.")


def write_demo(folder: Path) -> Path:
    """Write the inputs, and return the job file's path. Files that are already there are kept."""
    job = folder / "job.toml"
    first_line = _JOB.partition("\n")[0].encode()
    is_earlier_demo = job.is_file() and job.read_bytes().startswith(first_line)
    taken = [name for name in _DEMO_FILES if (folder / name).exists()]
    if taken and not is_earlier_demo:
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder for the demo.")
    _write_new_text(job, _JOB)
    data = demo_rainfall()
    _write_new_rainfall(folder / "observations/synthetic.nc", data.obs, data.attrs)
    for system in ("automated", "official"):
        for year, part in data[system].groupby("valid_time.year"):
            _write_new_rainfall(
                folder / f"forecasts/{system}/synthetic-{year}.nc", part, data.attrs
            )
    messages_by_month: dict[str, str] = defaultdict(str)
    for sent, message in sorted(rain_messages(data.official.sel(percentile=75))):
        messages_by_month[str(sent.astype("M8[M]"))] += message
    for month, messages in messages_by_month.items():
        _write_new_text(
            folder / f"alerts/synthetic-{month}.xml", f"<alerts>\n{messages}</alerts>\n"
        )
    _write_new_text(folder / "warnings.toml", _WARNINGS_JOB)
    return job


def _write_new_rainfall(path: Path, array: xr.DataArray, attrs: dict[str, str]) -> None:
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset = array.to_dataset(name="rainfall").assign_attrs(attrs)
    with atomically(path) as temporary:
        write_netcdf(dataset, temporary, {"rainfall": {"zlib": True}})


def _write_new_text(path: Path, text: str) -> None:
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
