"""Run the benchmarks and print their table: python -m benchmarks [NAME...]"""

from __future__ import annotations

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

from benchmarks._measure import HEADER, line

SUITES = (
    "values",
    "cliffs",
    "ensembles",
    "kinds",
    "studies",
    "startup",
    "archives",
    "layouts",
    "tables",
    "grib",
    "remote",
    "grids",
    "warnings",
    "events",
    "cluster",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"Unknown benchmarks {sorted(unknown)}; choose from {SUITES}.")
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("numpy", "numba", "xarray", "dask", "scores")
    )
    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"{machine}, Python {platform.python_version()}, {packages}")
    print(f"\n{HEADER}")
    missed = 0
    for name in names or SUITES:
        for row in import_module(f"benchmarks.{name}").run():
            print(line(row), flush=True)
            missed += not row.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
