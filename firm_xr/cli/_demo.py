"""A synthetic archive and its job file, as a template for a real one."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from firm_xr import synthetic
from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.synthetic import rain_messages

_JOB = """\
# A firm-xr job on synthetic data. Paths are relative to this file.
# Run it with: firm-xr score job.toml
format_version = 2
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
_WARNINGS_JOB = """\
# A firm-xr job on synthetic issued warnings. Run it with: firm-xr score warnings.toml
format_version = 2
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


def write_demo(folder: Path) -> Path:
    """The path of the job file. What an earlier demo left, or its user edited, stays as it is."""
    job = folder / "job.toml"
    is_demo = job.is_file() and job.read_bytes().startswith(_JOB.partition("\n")[0].encode())
    ours: tuple[str, ...] = ("job.toml", "results.nc", "report.html", "forecasts", "observations")
    ours += ("warnings.toml", "warnings.nc", "warnings.html", "alerts")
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
    texts: dict[str, str] = defaultdict(str)
    for sent, message in sorted(rain_messages(data.official.sel(percentile=75))):
        texts[f"alerts/synthetic-{sent.astype('M8[M]')}.xml"] += message
    texts = {name: f"<alerts>\n{text}</alerts>\n" for name, text in texts.items()}
    (folder / "alerts").mkdir(exist_ok=True)
    for name, text in (texts | {"warnings.toml": _WARNINGS_JOB}).items():
        if not (path := folder / name).exists():
            with atomically(path) as temporary:
                temporary.write_text(text, encoding="utf-8")
    return job
