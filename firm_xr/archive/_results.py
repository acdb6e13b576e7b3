"""Open and write a results file: NetCDF, with the sums that a job made.

Summaries, comparisons and the report all start from one. docs/reference/formats.md lists its
variables.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from firm_xr._errors import InputError
from firm_xr._files import atomically
from firm_xr.checks import Finding
from firm_xr.options import Advice
from firm_xr.readers import (
    RESULTS_MARK,
    load_netcdf,
    open_netcdf,
    unreadable_file_error,
    write_netcdf,
)
from firm_xr.service import Service

# Each version has only added variables and attributes, so the older ones need no migration.
RESULTS_VERSION = 4
Results = xr.Dataset | str | os.PathLike[str]


def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """A results file, loaded into memory.

    `score` is the mean by `system` and `lead`. The rest are sums that add up: see
    `firm_xr.archive.summarize` for other means, and the manual for the format.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} is not found.")
    if not _is_results(Path(path)):
        raise InputError(
            f"{path} is not a firm-xr results file. Make one with `firm-xr score -o`.",
            advice=[Advice("job", "output")],
        )
    try:
        results = as_results(load_netcdf(Path(path), decode_timedelta=False))
    except (OSError, RuntimeError) as error:
        raise unreadable_file_error(path, error) from None
    # Counts are stored in 32 bits where they fit, but their sums may not.
    counts = [name for name, array in results.data_vars.items() if array.dtype == np.int32]
    return results.assign({name: results[name].astype(np.int64) for name in counts})


def as_results(results: Results) -> xr.Dataset:
    """Results from a path or a Dataset, checked to be of a version that this release reads."""
    if isinstance(results, str | os.PathLike):
        return open_results(results)
    version = getattr(results, "attrs", {}).get(RESULTS_MARK)
    if version is None:
        raise InputError("results must be a results file, or come from fx.run or fx.open_results.")
    if version not in range(1, RESULTS_VERSION + 1):
        raise InputError(
            f"The results have format version {version}, and this release reads 1 to "
            f"{RESULTS_VERSION}. Upgrade firm-xr."
        )
    return results


def service_of(results: Results) -> Service:
    """The service that the results were scored with."""
    return Service.from_dict(json.loads(as_results(results).service_definition.item()))


def findings_of(results: xr.Dataset) -> list[Finding]:
    """What the check of the input found. Version 1 recorded none."""
    return [Finding(**data) for data in json.loads(results.attrs.get("findings", "[]"))]


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but earlier results."""
    if path.exists() and not _is_results(path):
        raise InputError(
            f"{path} exists and is not a results file, so it is not replaced. Choose another "
            "output."
        )


def write_results(results: xr.Dataset, path: Path) -> None:
    check_replaceable(path)
    encoding: dict[Any, Any] = {}
    for name, array in results.data_vars.items():
        if array.dtype.kind in "if" and array.size > 1000:
            encoding[name] = {"zlib": True, "complevel": 1}
            if array.dtype == np.int64 and array.max() < 2**31:  # half the bytes to compress
                encoding[name]["dtype"] = "int32"
    with atomically(path) as temporary:
        write_netcdf(results, temporary, encoding)


def _is_results(path: Path) -> bool:
    try:
        with open_netcdf(path) as file:
            return RESULTS_MARK in file.attrs
    except OSError:
        return False
